//! How a replica marks its log. Every build knows this much, so that it can refuse or export a replica's store.
//!
//! Each event in that log carries a [`Stamp`], and the replica's own records lie between the events.

use std::ops::Not;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Envelope, Name};
use crate::base::EventId;

/// The first character of the event type and the actor type of a replica's own records. Streams skip those.
pub const RESERVED: char = '$';

/// A name that only a replica's store has, which is how a runtime tells one from a plain store.
pub fn mark() -> Name {
    Name { actor: "$replica".into(), id: "log".into() }
}

/// An event's place in the order that all replicas share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Rank {
    /// Its Lamport time.
    pub lamport: u64,
    /// Its id, which breaks ties.
    pub id: EventId,
}

/// What a replica adds to an event, under `_replica`, the first key of [`Envelope::meta`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Stamp {
    /// Its Lamport time.
    pub lamport: u64,
    /// One more than the greatest depth of its parents, or 1.
    pub depth: u64,
    /// Its actor's heads when it was written.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub parents: Vec<EventId>,
    /// The business id that it gave its actor where it was written.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub renames_to: Option<Arc<str>>,
    /// It was written elsewhere.
    #[serde(skip_serializing_if = "Not::not")]
    pub foreign: bool,
    /// Its parents were not all of its actor's heads when it arrived.
    #[serde(skip_serializing_if = "Not::not")]
    pub concurrent: bool,
    /// With it, its actor has been created more than once.
    #[serde(skip_serializing_if = "Not::not")]
    pub disjoint: bool,
    /// It did not count when it arrived, as when its writer had lost the right to write.
    #[serde(skip_serializing_if = "Not::not")]
    pub void: bool,
    /// It arrived after a snapshot that already counted it.
    #[serde(skip_serializing_if = "Not::not")]
    pub backfilled: bool,
}

impl Stamp {
    /// The stamp of an event, if it has one.
    pub fn of(event: &Envelope) -> Option<Self> {
        #[derive(Deserialize)]
        struct Meta {
            _replica: Stamp,
        }
        let stamped = event.meta.starts_with(r#"{"_replica":"#).then_some(&*event.meta)?;
        serde_json::from_str::<Meta>(stamped).ok().map(|meta| meta._replica)
    }
}

/// Whether an entry of a replica's log is a note or one of the replica's own records.
pub fn is_bookkeeping(event: &Envelope) -> bool {
    event.event_type.starts_with(RESERVED)
}

/// Whether streams skip it: it is bookkeeping, or an event that did not count when it arrived.
pub(crate) fn is_hidden(event: &Envelope) -> bool {
    is_bookkeeping(event) || Stamp::of(event).is_some_and(|stamp| stamp.void)
}

/// Whether two neighbouring events can be of one command, whose events share a time and, on a replica, a Lamport time.
pub(crate) fn share_a_command(a: &Envelope, b: &Envelope) -> bool {
    let lamport = |event| Stamp::of(event).map(|stamp| stamp.lamport);
    a.created_at == b.created_at && lamport(a) == lamport(b)
}
