//! How a replica keeps its own records in the event store, and what it adds to the metadata of each event.

use std::sync::Arc;

use ensue::__private::replica::{self, Rank, Stamp};
use ensue::adapter::{CommandKey, CommandRecord, Envelope, Name};
use ensue::{EventId, SystemId};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::naming::Claim;
use crate::Result;
use crate::bytes::Digest;
use crate::entry::{Entry, Link, SignedRecord};
use crate::error::corrupt;

/// The streams of a replica's own records.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shelf {
    /// Signed entries. Every write adds a row here, and is conditional on the last one.
    Entries = 1,
    /// [`Fact`]s, all of which are held in memory.
    Facts,
    /// Copies of [`Chains`](super::Chains), each the last row of its write.
    States,
    Conflicts,
    /// The command ids of entries that retention has deleted.
    Records,
    /// See [`replica::rename_marker`].
    Echo,
}

pub(crate) const ENTRY: &str = "$entry";
pub(crate) const ROW: &str = "$row";

impl Shelf {
    pub(crate) const ALL: [Self; 6] =
        [Self::Entries, Self::Facts, Self::States, Self::Conflicts, Self::Records, Self::Echo];

    pub(crate) fn stream(self) -> SystemId {
        (self as u128).into()
    }

    pub(crate) fn name(self) -> Name {
        if self == Self::Echo { replica::rename_marker() } else { replica::mark() }
    }

    pub(crate) fn holds(stream: SystemId) -> bool {
        Self::ALL.iter().any(|shelf| shelf.stream() == stream)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Fact {
    /// A signed change of membership.
    Membership(Box<RawValue>),
    Claim(Claim),
    /// One of several entries with the same command id.
    Rival {
        name: Name,
        command_id: Arc<str>,
        rank: Rank,
        entry: Link,
    },
    Verdict {
        entry: Digest,
        verdict: Verdict,
    },
}

impl Fact {
    pub(crate) fn rival(key: &CommandKey, Holder { rank, entry }: Holder) -> Self {
        Self::Rival { name: key.name.clone(), command_id: Arc::clone(&key.command_id), rank, entry }
    }
}

/// Whether a command's events count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Verdict {
    #[default]
    Counts,
    Revoked,
    /// An earlier entry has its command id.
    Repeated,
}

/// Where an actor's stream stands.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Tail {
    #[serde(skip)]
    pub(crate) version: u64,
    /// The events that none descends from, in order of id, with their depths. An event that is the only head stores none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) heads: Vec<(EventId, u64)>,
    /// It has been created more than once.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) disjoint: bool,
    /// One of its events has been void, so a writer elsewhere may have seen another state than follows from its parents.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) judged: bool,
    /// How many of its events are still to be backfilled.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) awaited: u64,
    /// The entry of the event that carries this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) entry: Option<Link>,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Tail {
    pub(crate) fn head_ids(&self) -> impl Iterator<Item = EventId> {
        self.heads.iter().map(|(id, _)| *id)
    }
}

/// The metadata of a row in an actor's stream, taken apart.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Stamped {
    /// A note has none.
    pub(crate) stamp: Option<Stamp>,
    pub(crate) tail: Tail,
    /// The metadata that its author signed.
    pub(crate) signed: String,
}

const STAMP_KEY: &str = r#"{"_replica":"#;
const TAIL_KEY: &str = r#","_sync":"#;

pub(crate) fn stamp(id: EventId, stamp: Option<&Stamp>, tail: &Tail, signed: &str) -> Result<Arc<str>> {
    let mut stored = tail.clone();
    if stamp.is_some_and(|stamp| stored.heads == [(id, stamp.depth)]) {
        stored.heads.clear();
    }
    Ok(continued(&format!("{STAMP_KEY}{}{TAIL_KEY}{}", json(&stamp)?, json(&stored)?), signed))
}

/// The start of a JSON object, followed by the members of another.
fn continued(start: &str, object: &str) -> Arc<str> {
    let rest = object.strip_prefix('{').unwrap_or("}");
    let comma = if rest.trim_start().starts_with('}') { "" } else { "," };
    [start, comma, rest].concat().into()
}

/// The entry that the stored record of a command id came with.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Holder {
    pub(crate) rank: Rank,
    pub(crate) entry: Link,
}

impl Holder {
    pub(crate) fn of(entry: &Entry) -> Self {
        Self { rank: entry.rank(), entry: entry.link }
    }

    pub(crate) fn record(self, signed: &SignedRecord) -> Result<CommandRecord> {
        let body = continued(&format!(r#"{{"_sync":{}"#, json(&self)?), signed.body.get());
        Ok(CommandRecord { key: signed.key(), body })
    }

    pub(crate) fn in_record(body: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Body {
            _sync: Holder,
        }
        parse::<Body>(body).map(|body| body._sync)
    }
}

impl Stamped {
    pub(crate) fn of(row: &Envelope) -> Result<Self> {
        #[derive(Deserialize)]
        struct Parts<'a> {
            #[serde(borrow)]
            _replica: &'a RawValue,
            #[serde(borrow)]
            _sync: &'a RawValue,
        }
        let damaged = || corrupt(format!("the event {} has no stamp", row.id));
        let parts: Parts<'_> = serde_json::from_str(&row.meta).map_err(|_| damaged())?;
        let added = STAMP_KEY.len() + parts._replica.get().len() + TAIL_KEY.len() + parts._sync.get().len();
        let rest = row.meta.get(added..).ok_or_else(damaged)?;
        let (stamp, mut tail): (Option<Stamp>, Tail) = (parse(parts._replica.get())?, parse(parts._sync.get())?);
        tail.version = row.version;
        if let Some(stamp) = stamp.as_ref().filter(|_| tail.heads.is_empty()) {
            tail.heads.push((row.id, stamp.depth));
        }
        Ok(Self { stamp, tail, signed: format!("{{{}", rest.strip_prefix(',').unwrap_or(rest)) })
    }
}

pub(crate) fn json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(corrupt)
}

pub(crate) fn parse<T: DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(corrupt)
}
