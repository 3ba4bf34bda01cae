//! What an event store is asked to commit, and its answer.

use crate::base::EventId;
use std::sync::Arc;

use jiff::Timestamp;

use super::{CommandKey, CommandRecord, Entry, Envelope, Head, Name, Position, StoreError, StoreErrorKind};
use crate::base::SystemId;

/// An actor takes or releases a name.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NameChange {
    /// The name.
    pub name: Name,
    /// The actor.
    pub system_id: SystemId,
    /// True opens a [`Tenure`](super::Tenure); false ends the open one.
    pub taken: bool,
    /// How many of the batch's events come before the change. Added to the log's length before the batch, it gives
    /// [`Tenure::after`](super::Tenure::after) or the position in [`Tenure::released`](super::Tenure::released).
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
    #[cfg(feature = "__replica")]
    pub extents: Vec<Extent>,
    /// The changes to names, in order.
    pub name_changes: Vec<NameChange>,
    /// The command records to add.
    pub commands: Vec<CommandRecord>,
    /// One for each actor type that has events in the batch.
    pub indexes: Vec<IndexWrite>,
}

/// One command's share of a [`Batch`].
#[cfg(feature = "__replica")]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Extent {
    /// How many of [`Batch::events`] are its.
    pub events: usize,
    /// Whether the next of [`Batch::commands`] is its.
    pub has_record: bool,
}

/// Lets a store skip the checks of some expected heads, if nobody has written since the runtime's last commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Vouched {
    /// The length that the log must have, under the write lock, for this to mean anything.
    pub length: Position,
    /// How many of [`Batch::expected`], from the first on, then need no check.
    pub count: usize,
    /// If the log also ends with this event, the next of [`Batch::expected`] needs no check either.
    pub last_event: Option<EventId>,
}

impl Vouched {
    /// Says that the first `count` expected heads hold while the log has this length.
    pub fn new(length: Position, count: usize) -> Self {
        Self { length, count, last_event: None }
    }
}

impl Batch {
    /// Checks [`Batch::length`]. A store calls this first, as one step with its other checks and the write.
    pub fn check_length(&self, length: Position) -> Result<(), StoreError> {
        let Some(expected) = self.length.filter(|expected| *expected != length) else { return Ok(()) };
        let message = format!("the partition is at sequence {length}, and the command expected {expected}");
        Err(StoreError::new(StoreErrorKind::SequenceMismatch, message))
    }

    #[cfg(feature = "__replica")]
    pub(crate) fn add_extent(&mut self, events: usize, has_record: bool) {
        self.extents.extend((events > 0).then_some(Extent { events, has_record }));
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
