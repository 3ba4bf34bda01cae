//! What an entry is about.

use std::sync::Arc;

use ensue::adapter::{CommandKey, Name};
use ensue::{EventId, SystemId};
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};

use super::{Body, Link};
use crate::NodeId;
use crate::bytes::Digest;
use crate::keys::Signature;

const COMMAND: &str = "command";
const CHANGES: [&str; 9] = [
    "community.created",
    "community.member.invited",
    "community.member.joined",
    "community.member.promoted",
    "community.member.demoted",
    "community.member.revoked",
    "community.member.retired",
    "community.cut.proposed",
    "community.cut.accepted",
];

#[derive(Debug)]
pub(crate) enum Content {
    Command(Command),
    Membership(Change),
    /// Of a later release. It is kept and relayed, since others follow it, and has no effect.
    Unknown,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Command {
    pub(crate) events: Vec<SignedEvent>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) record: Option<SignedRecord>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SignedEvent {
    pub(crate) id: EventId,
    pub(crate) actor: Arc<str>,
    pub(crate) actor_id: Arc<str>,
    pub(crate) system_id: SystemId,
    #[serde(rename = "type")]
    pub(crate) event_type: Arc<str>,
    pub(crate) revision: u32,
    pub(crate) data: Box<RawValue>,
    pub(crate) meta: Box<RawValue>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) parents: Vec<EventId>,
    pub(crate) depth: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) renames_to: Option<Arc<str>>,
}

impl SignedEvent {
    pub(crate) fn name(&self) -> Name {
        self.name_with(&self.actor_id)
    }

    pub(crate) fn name_with(&self, id: &Arc<str>) -> Name {
        Name { actor: Arc::clone(&self.actor), id: Arc::clone(id) }
    }
}

/// A caller's command id, with what a repeat is answered from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SignedRecord {
    pub(crate) actor: Arc<str>,
    pub(crate) actor_id: Arc<str>,
    pub(crate) command_id: Arc<str>,
    pub(crate) body: Box<RawValue>,
}

impl SignedRecord {
    pub(crate) fn key(&self) -> CommandKey {
        let name = Name { actor: Arc::clone(&self.actor), id: Arc::clone(&self.actor_id) };
        CommandKey { name, command_id: Arc::clone(&self.command_id) }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "event_type", content = "data")]
pub(crate) enum Change {
    /// The proof is the community's key's only signature: of the founder's id.
    #[serde(rename = "community.created")]
    Created { proof: Signature },
    #[serde(rename = "community.member.invited")]
    Invited { member: NodeId },
    #[serde(rename = "community.member.joined")]
    Joined {},
    #[serde(rename = "community.member.promoted")]
    Promoted { member: NodeId },
    #[serde(rename = "community.member.demoted")]
    Demoted(Removal),
    #[serde(rename = "community.member.revoked")]
    Revoked(Removal),
    #[serde(rename = "community.member.retired")]
    Retired(Removal),
    /// Asks every member to say that it holds all that this entry follows, so that retention can begin.
    #[serde(rename = "community.cut.proposed")]
    CutProposed {},
    #[serde(rename = "community.cut.accepted")]
    CutAccepted { cut: Digest },
}

/// Ends a member's rights at a named point of its chains, which no Lamport time can be backdated past.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Removal {
    pub(crate) member: NodeId,
    /// The last entry that stands of each of its chains.
    pub(crate) last: Vec<Link>,
    /// Its changes of membership among those, so that the roster needs no chain.
    pub(crate) seen: Vec<Digest>,
    /// The promotions that a demotion ends.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) grants: Vec<Digest>,
}

#[derive(Serialize, Deserialize)]
struct Typed {
    event_type: String,
    data: Box<RawValue>,
}

impl Content {
    pub(super) fn parse(body: &Body) -> serde_json::Result<Self> {
        if body.event_type == COMMAND {
            serde_json::from_str(body.data.get()).map(Self::Command)
        } else if CHANGES.contains(&&*body.event_type) {
            let typed = Typed { event_type: body.event_type.clone(), data: body.data.clone() };
            serde_json::from_str(&serde_json::to_string(&typed)?).map(Self::Membership)
        } else {
            Ok(Self::Unknown)
        }
    }

    /// The `event_type` and `data` of its entry.
    pub(crate) fn encode(&self) -> serde_json::Result<(String, Box<RawValue>)> {
        match self {
            Self::Command(command) => Ok((COMMAND.to_owned(), to_raw_value(command)?)),
            Self::Membership(change) => {
                let Typed { event_type, data } = serde_json::from_str(&serde_json::to_string(change)?)?;
                Ok((event_type, data))
            }
            Self::Unknown => Err(serde::ser::Error::custom("an entry of unknown type cannot be written")),
        }
    }
}
