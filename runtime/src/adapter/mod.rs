//! The traits that storage implements. Applications need this module only to write an adapter.
//!
//! | Trait | Holds | Default |
//! |---|---|---|
//! | [`EventStore`] | the log, id mappings, command ids and checkpoints: the only data that cannot be rebuilt | memory |
//! | [`SnapshotStore`] | snapshots and event packs | memory |
//! | [`SearchIndex`] | the values of searchable fields | memory |
//! | [`SnapshotCache`], [`EventCache`] | copies that are checked against the log before use | none |
//! | [`Coordinator`] | locks that spare processes from conflicts | none |
//! | [`Cluster`] | a store for each partition, and the way to its coordinator | one partition |
//! | [`Bus`] | commands on their way in, and events on their way out | none |
//!
//! Implement them with [`macro@async_trait`].

mod bus;
mod cache;
mod checkpoints;
mod cluster;
#[cfg(feature = "contract")]
pub mod contract;
mod coordinator;
mod error;
mod events;
mod payloads;
pub mod replica;
mod search;
mod snapshots;

pub use async_trait::async_trait;
pub use bus::{Bus, Delivery, Settlement};
pub use cache::{CachedEvent, EventCache, SnapshotCache};
pub use checkpoints::{Checkpoint, CheckpointTransaction};
pub use cluster::{Cluster, ClusterStatus, Node, NodeStatus, PartitionStatus};
pub use coordinator::{Coordinator, Lock};
pub use error::{StoreError, StoreErrorKind};
pub use events::{
    Batch, CommandKey, CommandRecord, Commit, Envelope, EventStore, Extent, Head, IndexWrite, Logged, Name, NameChange,
    Position, Range, Tenure, Vouched,
};
pub use payloads::Payloads;
pub use search::{Condition, EXISTS, Entry, IndexState, IndexUpdate, Order, Search, SearchIndex, Test};
pub use snapshots::{EventPack, Snapshot, SnapshotStore};

/// A store that keeps events, snapshots and search indexes together, and so writes index rows in each commit.
pub trait Store: EventStore + SnapshotStore + SearchIndex {}

impl<S: EventStore + SnapshotStore + SearchIndex> Store for S {}
