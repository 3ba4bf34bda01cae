//! The event store: one gapless log, written a batch at a time.

use std::fmt::{self, Display};
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::checkpoints::unsupported;
use super::{Archive, Batch, Checkpoint, CheckpointTransaction, Commit, Payloads, StoreError};
use crate::base::{EventId, SystemId};

/// The bytes of events that one reader holds at a time, unless a single event is larger.
pub(crate) const PAGE_BYTES: usize = 2 << 20;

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
        write!(f, "{unqualified} `{}`", crate::base::excerpt(&self.id))
    }
}

/// The part of the log during which one actor held a name.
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

impl Tenure {
    /// Whether the name was this holder's just after a position.
    pub(crate) fn holds_at(&self, position: Position) -> bool {
        self.after <= position && self.released.is_none_or(|(released, _)| position < released)
    }
}

/// The holder and the last event of a name, from its latest [`Tenure`]. A name that was never held has the default.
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

impl Envelope {
    /// What it counts for against [`Range::bytes`].
    pub(crate) fn bytes(&self) -> usize {
        self.data.len() + self.meta.len()
    }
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
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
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
    /// The most to return. Fewer are returned only when there are no more, or they have reached [`Range::bytes`].
    pub limit: usize,
    /// A store may stop at the event with which the lengths of `data` and `meta` add up to this. One that never does is
    /// still right, but a read of large events then takes much memory.
    pub bytes: usize,
    /// Start from the newest, and return them newest first.
    pub backwards: bool,
}

impl Range {
    /// Up to `limit` events of any actor after a position, oldest first.
    pub fn after(after: Position, limit: usize) -> Self {
        Self {
            stream: None,
            actors: Vec::new(),
            after,
            until: i64::MAX.unsigned_abs(),
            limit,
            bytes: usize::MAX,
            backwards: false,
        }
    }

    /// [`Range::after`], for a reader that goes on while [`Range::is_filled_by`] says so.
    pub(crate) fn page(after: Position, limit: usize) -> Self {
        Self { bytes: PAGE_BYTES, ..Self::after(after, limit) }
    }

    /// Whether a store may have more than the events that it returned.
    pub(crate) fn is_filled_by(&self, events: &[Logged]) -> bool {
        events.len() >= self.limit || events.iter().map(|logged| logged.event.bytes()).sum::<usize>() >= self.bytes
    }

    /// Up to `limit` of one actor's events after a position and up to another, oldest first.
    pub(crate) fn of_stream(stream: SystemId, after: Position, until: Position, limit: usize) -> Self {
        Self { stream: Some(stream), until, ..Self::after(after, limit) }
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
    /// within three seconds, and mostly much sooner. Nothing but fairness depends on it.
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

    /// Fails unless a commit could succeed now. It stores no event, and the caller bounds the wait. The default only reads.
    async fn check_writable(&self) -> Result<(), StoreError> {
        self.heads(&[]).await.map(drop)
    }

    /// Deletes the events at some positions, for a replica's retention. No name's head is among them, nor the log's last
    /// event. The other events keep their positions.
    async fn erase(&self, _positions: &[Position]) -> Result<(), StoreError> {
        Err(unsupported("way to delete events, which retention needs"))
    }

    /// The way to list and restore all that it holds. A store without one cannot be exported, imported or verified.
    fn archive(&self) -> Option<&dyn Archive> {
        None
    }

    /// Does the store's own upkeep, such as finishing an upgrade. A runtime polls it for as long as it runs, and drops it
    /// at any point.
    async fn maintain(&self) {}

    /// Releases connections. The runtime calls it last.
    async fn close(&self) {}
}
