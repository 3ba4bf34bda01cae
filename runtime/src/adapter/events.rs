//! The event store: one gapless log, written a batch at a time.

use std::fmt::{self, Display};
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::checkpoints::unsupported;
use super::{Checkpoint, CheckpointTransaction, Entry, Payloads, StoreError, StoreErrorKind};
use crate::{EventId, SystemId};

/// A place in the log. Events are numbered from 1 in commit order with no gap, and 0 is before the first.
pub type Position = u64;

/// How callers address an actor. Neither part holds U+0000, and an id has at most 512 bytes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Name {
    /// The actor type with its namespace, such as `ledger.account`.
    pub actor: Arc<str>,
    /// The business id.
    pub id: Arc<str>,
}

impl Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let unqualified = self.actor.rsplit('.').next().unwrap_or_default();
        write!(f, "{unqualified} `{}`", crate::text::excerpt(&self.id))
    }
}

/// One stretch of the log during which an actor held a name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tenure {
    /// The name.
    pub name: Name,
    /// Its holder.
    pub system_id: SystemId,
    /// The name applies to events after this position. No two tenures of a name share it.
    pub after: Position,
    /// When the name was taken.
    pub taken_at: Timestamp,
    /// The position and time of the event that renamed the holder.
    pub released: Option<(Position, Timestamp)>,
}

/// Where a name stands, as its latest [`Tenure`] tells. A name that was never held has the default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    /// The holder, unless it has released the name.
    pub system_id: Option<SystemId>,
    /// The holder's last event, under any name. For a released name, the event that released it.
    pub last_event: Option<EventId>,
}

/// An event as a store keeps it. Every field reads back exactly as it was written.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Envelope {
    /// Its id.
    pub id: EventId,
    /// Its actor's name just before it.
    pub name: Name,
    /// Its actor, and so its stream.
    pub system_id: SystemId,
    /// Its number in that stream, from 1.
    pub version: u64,
    /// Its type, such as `account.deposited`.
    pub event_type: Arc<str>,
    /// The revision of its payload's schema.
    pub revision: u32,
    /// Its payload: JSON text, to be kept byte for byte.
    pub data: Box<str>,
    /// When it was decided, in whole microseconds.
    pub created_at: Timestamp,
    /// The rest of its metadata: JSON text, to be kept byte for byte.
    pub meta: Arc<str>,
}

/// An event with its place in the log.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Logged {
    /// Its place.
    pub position: Position,
    /// The event.
    pub event: Arc<Envelope>,
}

/// A caller's command id, which is unique for the name that it was sent to.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct CommandKey {
    /// The addressee.
    pub name: Name,
    /// The caller's id: at most 512 bytes, with no U+0000.
    pub command_id: Arc<str>,
}

/// What a repeat of a command is answered from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CommandRecord {
    /// The command's id.
    pub key: CommandKey,
    /// JSON text, to be kept byte for byte.
    pub body: Arc<str>,
}

/// An actor takes or releases a name.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NameChange {
    /// The name.
    pub name: Name,
    /// The actor.
    pub system_id: SystemId,
    /// True opens a [`Tenure`]; false ends the open one.
    pub taken: bool,
    /// How many of the batch's events come before the change. Added to the log's length before the batch, it gives
    /// [`Tenure::after`] or the position in [`Tenure::released`].
    pub offset: u64,
    /// When, in whole microseconds.
    pub at: Timestamp,
}

impl NameChange {
    /// A change with these fields.
    pub fn new(name: Name, system_id: SystemId, taken: bool, offset: u64, at: Timestamp) -> Self {
        Self { name, system_id, taken, offset, at }
    }
}

/// What a batch means for the search index of one actor type. Stores that hold no index ignore it.
///
/// Only a [live](super::IndexState::live) index is touched. With an equal fingerprint it takes the entries. Otherwise
/// it stops being live, and its position becomes the log's length before the batch.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct IndexWrite {
    /// The index, named as [`Name::actor`].
    pub index: Arc<str>,
    /// The writer's fingerprint, or `None` when it cannot index these events.
    pub fingerprint: Option<u64>,
    /// What changed: at most one entry for each id and field.
    pub entries: Vec<Entry>,
}

impl IndexWrite {
    /// A write with these fields.
    pub fn new(index: Arc<str>, fingerprint: Option<u64>, entries: Vec<Entry>) -> Self {
        Self { index, fingerprint, entries }
    }
}

/// The commands that were waiting, as one conditional, atomic write.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Batch {
    /// Each name that was read, once, with the head that it must have before the batch.
    pub expected: Vec<(Name, Head)>,
    /// The length that the log must have, when a caller expects one. See [`Batch::check_length`].
    pub length: Option<Position>,
    /// A short cut for checking `expected`, which a store may ignore.
    pub vouched: Option<Vouched>,
    /// Command ids that must have no record yet. Those of `commands` are among them.
    pub unused_commands: Vec<CommandKey>,
    /// The events to append, in order.
    pub events: Vec<Arc<Envelope>>,
    /// How `events` and `commands` divide among the commands that have events, in order. A replica signs each.
    #[doc(hidden)]
    pub extents: Vec<Extent>,
    /// The changes to names, in order.
    pub name_changes: Vec<NameChange>,
    /// The command records to add.
    pub commands: Vec<CommandRecord>,
    /// One for each actor type that has events in the batch.
    pub indexes: Vec<IndexWrite>,
}

/// One command's share of a [`Batch`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Extent {
    /// How many of [`Batch::events`] are its.
    pub events: usize,
    /// Whether the next of [`Batch::commands`] is its.
    pub has_record: bool,
}

/// The runtime's word that some of a batch's expected heads hold, provided that nobody else has written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Vouched {
    /// The length that the log must have, under the write lock, for this to mean anything.
    pub length: Position,
    /// How many of [`Batch::expected`], from the first on, then need no check.
    pub count: usize,
}

impl Vouched {
    /// The word that the first `count` expected heads hold at this length.
    pub fn new(length: Position, count: usize) -> Self {
        Self { length, count }
    }
}

impl Batch {
    /// Checks [`Batch::length`]. A store calls this first, as one step with its other checks and the write.
    pub fn check_length(&self, length: Position) -> Result<(), StoreError> {
        let Some(expected) = self.length.filter(|expected| *expected != length) else { return Ok(()) };
        let message = format!("the partition is at sequence {length}, and the command expected {expected}");
        Err(StoreError::new(StoreErrorKind::SequenceMismatch, message))
    }

    /// True when there is only something to check, which needs no write lock.
    pub fn is_read_only(&self) -> bool {
        self.events.is_empty() && self.name_changes.is_empty()
    }
}

/// A store's answer to a [`Batch`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Commit {
    /// Every condition held, and the batch is durable.
    Done {
        /// The log's length before the batch.
        after: Position,
    },
    /// Nothing was written. At least one list has an entry.
    Conflict {
        /// Every name whose head is not the expected one.
        names: Vec<Name>,
        /// Every command id that has a record.
        commands: Vec<CommandKey>,
    },
}

/// Which events to read.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Range {
    /// Only this actor's.
    pub stream: Option<SystemId>,
    /// Only those of these actor types, named as [`Name::actor`]. Empty means all.
    pub actors: Vec<Arc<str>>,
    /// Only those after this position.
    pub after: Position,
    /// Only those up to and including this position, which is at most `i64::MAX`.
    pub until: Position,
    /// The most to return. Fewer are returned only when there are no more.
    pub limit: usize,
    /// Start from the newest, and return them newest first.
    pub backwards: bool,
}

impl Range {
    /// Up to `limit` events of any actor after a position, oldest first.
    pub fn after(after: Position, limit: usize) -> Self {
        Self { stream: None, actors: Vec::new(), after, until: i64::MAX.unsigned_abs(), limit, backwards: false }
    }
}

/// The log, with the id mappings and command ids that commit together with it.
///
/// Reads see every acknowledged batch whole, and nothing uncommitted. Their futures may be dropped at any point. A
/// runtime has one `commit` in flight at a time and never drops it; other runtimes may share the store.
#[async_trait]
pub trait EventStore: Send + Sync + 'static {
    /// Checks the batch's conditions and, if all hold, writes all of it durably, as one step among all writers.
    async fn commit(&self, batch: &Batch) -> Result<Commit, StoreError>;

    /// The log's length and the head of each name, in the order given, all as of one instant.
    async fn heads(&self, names: &[Name]) -> Result<(Position, Vec<Head>), StoreError>;

    /// Events in log order.
    async fn read(&self, range: &Range) -> Result<Vec<Logged>, StoreError>;

    /// What [`EventStore::read`] returns for a forward range of one stream, cut down to what a replay needs. A store
    /// overrides this to make long replays faster.
    async fn payloads(&self, range: &Range) -> Result<Option<Payloads>, StoreError> {
        Ok(Payloads::of(&self.read(range).await?))
    }

    /// Where an event is, if the log holds it.
    async fn position_of(&self, event: EventId) -> Result<Option<Position>, StoreError>;

    /// Everyone who has held a name, oldest first.
    async fn holders(&self, name: &Name) -> Result<Vec<Tenure>, StoreError>;

    /// Every name that an actor has held, oldest first.
    async fn names(&self, actor: SystemId) -> Result<Vec<Tenure>, StoreError>;

    /// The [`CommandRecord::body`] of a command id.
    async fn command(&self, key: &CommandKey) -> Result<Option<Arc<str>>, StoreError>;

    /// Keeps other runtimes' commits waiting, though not this one's or anybody's reads, until `end_turn`.
    ///
    /// A runtime that keeps losing conflicts calls this so that it can reload and commit undisturbed. It ends the turn
    /// within a fraction of a second. Nothing but fairness depends on it.
    async fn take_turn(&self) -> Result<(), StoreError> {
        Ok(())
    }

    /// Lets other runtimes commit again.
    async fn end_turn(&self) {}

    /// Returns when the log may have grown past a position. Returning early is harmless.
    async fn wait_for_events(&self, _after: Position) {
        tokio::time::sleep(Duration::from_millis(50)).await;
    }

    /// A checkpoint by its name. A store without the checkpoint methods cannot run projections, reactions or views.
    async fn checkpoint(&self, _name: &str) -> Result<Option<Checkpoint>, StoreError> {
        Err(unsupported("checkpoints, which projections, reactions and views need"))
    }

    /// Writes a checkpoint durably if the stored revision is one less, counting none as 0. Returns whether it was.
    async fn save_checkpoint(&self, _checkpoint: &Checkpoint) -> Result<bool, StoreError> {
        Err(unsupported("checkpoints, which projections, reactions and views need"))
    }

    /// As `save_checkpoint`, in a transaction that is left open. Its commit need not wait for the disk.
    async fn begin_checkpoint(
        &self,
        _checkpoint: &Checkpoint,
    ) -> Result<Option<Box<dyn CheckpointTransaction + '_>>, StoreError> {
        Err(unsupported("transactions for a projection to write in"))
    }

    /// Deletes the events at some positions, for a replica's retention. No name's head is among them, nor the log's last
    /// event. The other events keep their positions.
    async fn erase(&self, _positions: &[Position]) -> Result<(), StoreError> {
        Err(unsupported("way to delete events, which retention needs"))
    }

    /// Releases connections. The runtime calls it last.
    async fn close(&self) {}
}
