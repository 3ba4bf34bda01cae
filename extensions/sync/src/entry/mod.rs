//! An entry of the signed log: all the events of one command, or one change of membership.
//!
//! Its author signs exact bytes, and those bytes are what is hashed, stored and relayed.

mod check;
mod content;

pub(crate) use check::{Checked, LARGEST_COUNT, check_all, is_storable};
pub(crate) use content::{Change, Command, Content, Removal, SignedEvent, SignedRecord};
use ensue::__private::replica::Rank;
use ensue::{EventId, Timestamp, VectorClock};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::bytes::{Bytes, Digest};
use crate::keys::{Signature, digest};
use crate::{ErrorKind, NodeId, NodeKey, Result, limits};

pub(crate) const SCHEMA_VERSION: u32 = 1;
const PURPOSE: &str = "ensue entry";

/// Names one incarnation of one author. It is that chain's component in vector clocks.
pub(crate) type ChainId = Bytes<12>;
pub(crate) type Incarnation = Bytes<6>;

/// Names an entry. Two entries of a chain share a sequence only where a restored backup has forked it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Link {
    pub(crate) chain: ChainId,
    pub(crate) sequence: u64,
    pub(crate) hash: Digest,
}

/// What an entry says besides its content.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Body {
    pub(crate) schema_version: u32,
    /// For a command, the id of its first event.
    pub(crate) event_id: EventId,
    pub(crate) lamport: u64,
    pub(crate) wall_clock: Timestamp,
    pub(crate) community_id: NodeId,
    pub(crate) author: NodeId,
    pub(crate) incarnation: Incarnation,
    /// Its number in its chain, from 1.
    pub(crate) sequence: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) previous: Option<Digest>,
    /// The other entries that its author held and that none there followed yet.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) after: Vec<Link>,
    pub(crate) clock: VectorClock,
    /// The entry that gives its author the right to write it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) grant: Option<Digest>,
    pub(crate) event_type: String,
    pub(crate) data: Box<RawValue>,
}

/// An entry as it is sent and stored.
#[derive(Serialize, Deserialize)]
struct Sealed<'a> {
    #[serde(borrow)]
    event: &'a RawValue,
    signature: Signature,
}

#[derive(Debug)]
pub(crate) struct Entry {
    pub(crate) link: Link,
    pub(crate) body: Body,
    pub(crate) content: Content,
    signature: Signature,
    /// The JSON of its [`Sealed`] form.
    pub(crate) text: Box<str>,
}

pub(crate) fn chain_id(author: NodeId, incarnation: Incarnation) -> ChainId {
    ChainId::hash(&[&author.0.0, &incarnation.0])
}

impl Entry {
    pub(crate) fn sign(key: &NodeKey, body: Body, content: Content) -> Result<Self> {
        let event = serde_json::value::to_raw_value(&body).map_err(malformed)?;
        let hash = digest(PURPOSE, event.get().as_bytes());
        Self::seal(&event, key.sign_digest(hash), hash, body, content)
    }

    /// Reads an entry without checking its signature.
    pub(crate) fn parse(text: &str) -> Result<Self> {
        check_size(text.len())?;
        let Sealed { event, signature } = serde_json::from_str(text).map_err(malformed)?;
        let body = match serde_json::from_str::<Body>(event.get()) {
            Ok(body) if body.schema_version == SCHEMA_VERSION => body,
            Ok(body) => return Err(unknown_version(body.schema_version)),
            Err(error) => {
                let version = Glimpse::of(text).schema_version.filter(|version| *version != SCHEMA_VERSION);
                return Err(version.map_or_else(|| malformed(error), unknown_version));
            }
        };
        let content = Content::parse(&body).map_err(malformed)?;
        Self::seal(event, signature, digest(PURPOSE, event.get().as_bytes()), body, content)
    }

    fn seal(event: &RawValue, signature: Signature, hash: Digest, body: Body, content: Content) -> Result<Self> {
        let text = serde_json::to_string(&Sealed { event, signature }).map_err(malformed)?;
        check_size(text.len())?;
        let link = Link { chain: chain_id(body.author, body.incarnation), sequence: body.sequence, hash };
        Ok(Self { link, body, content, signature, text: text.into() })
    }

    pub(crate) fn rank(&self) -> Rank {
        Rank { lamport: self.body.lamport, id: self.body.event_id }
    }

    pub(crate) fn previous(&self) -> Option<Link> {
        self.body.previous.map(|hash| Link { hash, sequence: self.link.sequence.saturating_sub(1), ..self.link })
    }

    /// All that it directly follows.
    pub(crate) fn predecessors(&self) -> impl Iterator<Item = Link> {
        self.previous().into_iter().chain(self.body.after.iter().copied())
    }

    pub(crate) fn events(&self) -> &[SignedEvent] {
        match &self.content {
            Content::Command(command) => &command.events,
            _ => &[],
        }
    }

    pub(crate) fn record(&self) -> Option<&SignedRecord> {
        match &self.content {
            Content::Command(command) => command.record.as_ref(),
            _ => None,
        }
    }

    pub(crate) fn change(&self) -> Option<&Change> {
        match &self.content {
            Content::Membership(change) => Some(change),
            _ => None,
        }
    }
}

/// What can be told of an entry that does not parse.
#[derive(Default, Deserialize)]
struct Glimpse {
    schema_version: Option<u32>,
    event_id: Option<EventId>,
}

impl Glimpse {
    fn of(text: &str) -> Self {
        #[derive(Deserialize)]
        struct Outer {
            event: Glimpse,
        }
        serde_json::from_str::<Outer>(text).map(|outer| outer.event).unwrap_or_default()
    }
}

fn check_size(bytes: usize) -> Result<()> {
    let limit = limits::ENTRY_BYTES;
    let too_large =
        || ErrorKind::TooLarge.because(format!("the signed entry has {bytes} bytes, and the limit is {limit}"));
    if bytes > limit { Err(too_large()) } else { Ok(()) }
}

fn unknown_version(version: u32) -> crate::Error {
    ErrorKind::SchemaUnknown.because(format!("the entry has format {version}, and this release reads {SCHEMA_VERSION}"))
}

fn malformed(problem: impl std::fmt::Display) -> crate::Error {
    let problem: String = problem.to_string().chars().take(200).collect();
    ErrorKind::Malformed.because(format!("the entry is malformed: {}", problem.replace(char::is_control, " ")))
}
