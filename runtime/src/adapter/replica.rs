//! What a replicated store tells the runtime. `ensue-sync` is such a store.
//!
//! A replica's log only grows, in the order of arrival. Each event in it carries a [`Stamp`], and what the replica
//! learns about an event later follows as a [`Note`] in the same stream. From these alone the runtime folds an actor,
//! so replicas that hold the same events agree, and a fold up to a position is what the replica knew then.

use std::any::Any;
use std::ops::Not;
use std::sync::Arc;

use async_trait::async_trait;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Envelope, Head, Name, StoreError};
use crate::base::{EventId, SystemId};

/// What starts the type of a [`Note`] and the actor type of a replica's own records. Streams pass over both.
pub const RESERVED: char = '$';

/// The name that a replica's store always has a holder for. A runtime refuses to write there as a plain store.
pub fn mark() -> Name {
    Name { actor: "$replica".into(), id: "log".into() }
}

/// The name whose head moves when something arrives for an actor that has had several names, since the head of a
/// former name does not.
pub fn echo() -> Name {
    Name { actor: "$replica".into(), id: "echo".into() }
}

/// The identity of actors among replicas.
#[async_trait]
pub trait Replication: Any + Send + Sync {
    /// The system id of an actor that is created now under a name with no holder, whose head is `head`.
    async fn next_stream(&self, name: &Name, head: Head) -> Result<SystemId, StoreError>;

    /// Whether the log has all its first events, which a start from a snapshot or retention may leave out.
    async fn is_whole(&self) -> Result<bool, StoreError>;

    /// Every actor that may have events under a name.
    async fn streams_under(&self, name: &Name) -> Result<Vec<SystemId>, StoreError>;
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
    /// It did not count when it arrived.
    #[serde(skip_serializing_if = "Not::not")]
    pub void: bool,
    /// It arrived after the [`Base`] that stands for it.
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

/// What a replica has learnt about an actor. It is the JSON payload of an event of type [`Note::TYPE`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Note {
    /// Some of its events stop counting, or count again.
    Void {
        /// The events.
        events: Vec<Rank>,
        /// Whether they are void from here on.
        void: bool,
    },
    /// One of its events loses the business id that it renames to, or gets it after all.
    Rename {
        /// The event.
        event: Rank,
        /// Whether it leaves the id as it was from here on.
        refused: bool,
    },
    /// A state stands for events that the log lacks.
    Base(Box<Base>),
    /// Whatever rests on the note's name must look at the actor again.
    Touch,
}

impl Note {
    /// The type of the event that holds a note.
    pub const TYPE: &str = "$note";
}

/// The state of an actor that has no sources and one name, in place of its first events.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Base {
    /// The state, as JSON text.
    pub state: String,
    /// The fingerprint of the model that folded it, in hexadecimal.
    pub fingerprint: String,
    /// How many events it stands for. Once so many are [backfilled](Stamp::backfilled), they take its place.
    pub events: u64,
    /// How many of them were applied.
    pub applied: u64,
    /// The greatest rank among them.
    pub through: Option<Rank>,
    /// The last that was applied, with its time.
    pub last_applied: Option<(EventId, Timestamp)>,
    /// It stands for whatever the stream still has up to this [version](Envelope::version) too.
    pub covers: u64,
}

/// Whether an entry of a replica's log is a note or one of the replica's own records.
pub fn is_bookkeeping(event: &Envelope) -> bool {
    event.event_type.starts_with(RESERVED)
}

/// Whether streams pass over it: it is bookkeeping, or was void when it arrived.
pub(crate) fn is_hidden(event: &Envelope) -> bool {
    is_bookkeeping(event) || Stamp::of(event).is_some_and(|stamp| stamp.void)
}
