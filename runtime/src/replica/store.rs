//! What a replicated store tells the runtime. `ensue-sync` is such a store.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;

use async_trait::async_trait;
use futures_util::stream::BoxStream;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::adapter::replica::{Rank, Stamp};
use crate::adapter::{Envelope, Head, Logged, Name, Position};
use crate::base::{EventId, Result, StoreError, SystemId};
use crate::load::Ranked;
use crate::model::{ActorModel, Disjoint};
use crate::state::NewSources;

/// A name whose head moves whenever an event arrives for an actor that has been renamed. The head of the former name
/// does not move, so an actor that aggregates under that name would otherwise miss the event.
pub fn rename_marker() -> Name {
    Name { actor: "$replica".into(), id: "echo".into() }
}

/// Says which actor is which among replicas, and in what order their events apply.
#[async_trait]
pub trait Replication: Any + Send + Sync {
    /// The system id of an actor that is created now under a name with no holder, whose head is `head`.
    async fn next_system_id(&self, name: &Name, head: Head) -> Result<SystemId, StoreError>;

    /// Whether the log has all its first events, which a start from a snapshot or retention may leave out.
    async fn is_whole(&self) -> Result<bool, StoreError>;

    /// The own events that a state has yet to apply. `None` when the state cannot be carried on: something has arrived
    /// that belongs before what it has applied, or the log lacks events and has no base in their place.
    async fn schedule(self: Arc<Self>, model: &ActorModel, from: Resumption) -> Result<Option<Box<dyn Schedule>>>;

    /// The events of newly linked sources that `from` has not read, in order, with the source's name. With a rank in
    /// `from.through` they end there.
    async fn history(&self, sources: NewSources<'_>, from: Resumption) -> Result<Vec<(Name, Arc<Envelope>)>>;

    /// Those of `events` that count and have a Lamport time above `since`, in order of rank.
    async fn by_lamport(&self, events: BoxStream<'_, Result<Logged>>, since: u64, backwards: bool) -> Result<Ranked>;
}

/// How far a state has read.
pub struct Resumption {
    /// Its own stream.
    pub system_id: Option<SystemId>,
    /// The count of entries of its own stream that it has read.
    pub version: u64,
    /// The greatest rank that it has read.
    pub through: Option<Rank>,
    /// For each source that is read with its history, the last event read.
    pub read_to: BTreeMap<SystemId, EventId>,
    /// The log is new to it after the first position, and is read up to the second.
    pub unread: (Position, Position),
    /// Its source types, by their names in the log.
    pub source_types: Vec<(Arc<str>, Disjoint)>,
}

/// The events that an actor has yet to apply, in order.
#[async_trait]
pub trait Schedule: Send + Sync {
    /// The name that its first event has, and the base that comes before that event.
    fn beginning(&self) -> (Option<&Name>, Option<&Base>);

    /// Adds a source's events: those that are new or, with `linked_at`, all that follow that rank. Returns false when a
    /// new one belongs before what the state has applied.
    async fn add_source(&mut self, source: &Name, linked_at: Option<Rank>) -> Result<bool>;

    /// The queue, by the rank at which each step is taken.
    fn steps(&mut self) -> &mut BTreeMap<Rank, Step>;

    /// How many steps to take before a snapshot. That state holds exactly what had arrived by some position, and stays
    /// `lag` events behind, so that a late event seldom makes it useless.
    fn steps_to_lagging_state(&self, lag: usize) -> Option<usize>;

    /// How far all its events reach.
    fn end(&self) -> ReadSoFar;
}

/// The furthest among the events that have been read.
#[derive(Clone)]
pub struct ReadSoFar {
    /// The greatest rank.
    pub through: Option<Rank>,
    /// The last to arrive in the actor's own stream.
    pub last_own: Option<Logged>,
    /// The last to arrive in any stream.
    pub last: Option<Logged>,
}

/// One event, and how it is applied.
pub enum Step {
    /// An event of a source.
    Source(RankedEvent),
    /// One of its own, applied by itself.
    Own(RankedEvent),
    /// One of its own, which waits for the rest of its fork.
    InFork(RankedEvent),
    /// The last of a fork, with the fork's branches as places in it. They go to the resolver.
    EndsFork(RankedEvent, Vec<Vec<usize>>),
}

/// An event, with its place in the order that all replicas share.
#[derive(Clone)]
pub struct RankedEvent {
    /// The event.
    pub logged: Logged,
    /// Its place.
    pub rank: Rank,
    /// Its stamp, with `void` and `renames_to` updated by what the replica has learnt since.
    pub stamp: Stamp,
    /// It belongs to a second creation of its actor, which the policy does not merge.
    pub is_set_aside: bool,
}

impl RankedEvent {
    /// Whether it is neither void nor set aside.
    pub fn counts(&self) -> bool {
        !self.stamp.void && !self.is_set_aside
    }
}

impl Step {
    /// Its event.
    pub fn event(&self) -> &RankedEvent {
        let (Self::Source(event) | Self::Own(event) | Self::InFork(event) | Self::EndsFork(event, _)) = self;
        event
    }
}

/// The state of an actor that has no sources and one name, in place of its first events.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Base {
    /// The state, as JSON text.
    pub state: String,
    /// The fingerprint of the model that folded it, in hexadecimal.
    pub fingerprint: String,
    /// How many events it replaces. Once so many are [backfilled](Stamp::backfilled), they take its place.
    pub events: u64,
    /// How many of them were applied.
    pub applied: u64,
    /// The greatest rank among them.
    pub through: Option<Rank>,
    /// The last that was applied, with its time.
    pub last_applied: Option<(EventId, Timestamp)>,
    /// It also replaces whatever the stream still has up to this [version](Envelope::version).
    pub covers: u64,
}
