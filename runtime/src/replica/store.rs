//! What a replicated store tells the runtime. `ensue-sync` is such a store.

use std::any::Any;

use async_trait::async_trait;
use futures_util::stream::BoxStream;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{RankedEvent, Scheduled, Segment};
use crate::adapter::replica::Rank;
use crate::adapter::{Head, Logged, Name, Position};
use crate::base::{EventId, Result, StoreError, SystemId};
use crate::load::Ranked;
use crate::model::{ActorModel, MergePolicy};

/// A name whose head moves whenever an event arrives for an actor that has been renamed. The head of the former name
/// does not move, so an actor that aggregates under that name would otherwise miss the event.
pub fn echo() -> Name {
    Name { actor: "$replica".into(), id: "echo".into() }
}

/// Says which actor is which among replicas, and in what order their events apply.
#[async_trait]
pub trait Replication: Any + Send + Sync {
    /// The system id of an actor that is created now under a name with no holder, whose head is `head`.
    async fn next_stream(&self, name: &Name, head: Head) -> Result<SystemId, StoreError>;

    /// Whether the log has all its first events, which a start from a snapshot or retention may leave out.
    async fn is_whole(&self) -> Result<bool, StoreError>;

    /// Every actor that may have events under a name.
    async fn streams_under(&self, name: &Name) -> Result<Vec<SystemId>, StoreError>;

    /// What arrived in a stream between two positions.
    async fn segment(&self, model: &ActorModel, stream: SystemId, after: Position, until: Position) -> Result<Segment>;

    /// A stream from its start. `None` when the log lacks some of that, and has no base to replace it.
    async fn whole_segment(&self, model: &ActorModel, stream: SystemId, until: Position) -> Result<Option<Segment>>;

    /// Puts the events of an actor's own segment in the order of its merge policy.
    fn arrange(&self, policy: MergePolicy, events: Vec<RankedEvent>) -> Vec<Scheduled>;

    /// Those of `events` that count and have a Lamport time above `since`, in order of rank.
    async fn by_lamport(&self, events: BoxStream<'_, Result<Logged>>, since: u64, backwards: bool) -> Result<Ranked>;
}

/// The state of an actor that has no sources and one name, in place of its first events.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Base {
    /// The state, as JSON text.
    pub state: String,
    /// The fingerprint of the model that folded it, in hexadecimal.
    pub fingerprint: String,
    /// How many events it stands for. Once so many are [backfilled](crate::adapter::replica::Stamp::backfilled), they take its place.
    pub events: u64,
    /// How many of them were applied.
    pub applied: u64,
    /// The greatest rank among them.
    pub through: Option<Rank>,
    /// The last that was applied, with its time.
    pub last_applied: Option<(EventId, Timestamp)>,
    /// It stands for whatever the stream still has up to this [version](crate::adapter::Envelope::version) too.
    pub covers: u64,
}
