//! The traits that storage implements. Applications need this module only to write an adapter.
//!
//! | Trait | Holds | Default |
//! |---|---|---|
//! | [`EventStore`] | the log, id mappings, command ids and checkpoints: the only data that cannot be rebuilt | memory |
//! | [`SnapshotStore`] | snapshots and event packs | memory |
//! | [`SearchIndex`] | the values of searchable fields | memory |
//! | [`SnapshotCache`], [`EventCache`] | copies that are checked against the log before use | none |
//! | [`Locks`] | locks that spare processes from conflicts | none |
//! | [`Bus`] | commands on their way in, and events on their way out | none |
//!
//! Implement them with [`macro@async_trait`]. A method that a later release adds will have a default.
//!
//! The records that a store keeps whole, such as [`Envelope`] and [`Snapshot`], and the enums that it must match in
//! full, such as [`Test`], are exhaustive on purpose: an adapter that missed an addition would lose data in silence.
//! What the runtime adds goes inside their JSON text.
//!
//! | Here | In a [`Recorded`] |
//! |---|---|
//! | [`Position`] | `partition_sequence` |
//! | [`Envelope::version`] | `sequence` |
//! | [`Envelope::created_at`] | `created_on` |
//! | [`Name`] | `namespace`, `actor_type` and `actor_id` |

mod archive;
mod batch;
mod bookmark;
mod bus;
mod cache;
mod checkpoints;
mod checksum;
#[cfg(feature = "contract")]
pub mod contract;
pub(crate) mod cursor;
mod events;
mod locks;
mod origin;
mod payloads;
mod positions;
pub(crate) mod recorded;
pub(crate) mod replica;
mod search;
mod snapshots;
mod views;

pub use crate::base::{StoreError, StoreErrorKind};
pub use archive::{Archive, Rows};
pub use async_trait::async_trait;
pub use batch::{Batch, Commit, IndexWrite, NameChange, Vouched};
pub(crate) use bookmark::Bookmark;
pub use bus::{Bus, Delivery, Settlement};
pub use cache::{CachedEvent, EventCache, SnapshotCache};
pub use checkpoints::{Checkpoint, CheckpointTransaction};
pub(crate) use cursor::{Cursor, Place};
pub(crate) use events::PAGE_BYTES;
pub use events::{CommandKey, CommandRecord, Envelope, EventStore, Head, Logged, Name, Position, Range, Tenure};
pub use locks::{Lock, Locks};
pub(crate) use origin::Origin;
pub use payloads::Payloads;
pub(crate) use positions::Positions;
pub(crate) use recorded::{Location, Recorded};
pub use regex::Regex;
pub use search::{Condition, EXISTS, Entry, IndexState, IndexUpdate, Order, Search, SearchIndex, Test};
pub use snapshots::{EventPack, Snapshot, SnapshotStore};
pub(crate) use views::{Checkpoints, LogReader, LogWriter};

/// A store that keeps events, snapshots and search indexes together, and so writes index rows in each commit.
pub trait Store: EventStore + SnapshotStore + SearchIndex {}

impl<S: EventStore + SnapshotStore + SearchIndex> Store for S {}
