//! Loads an actor: from its latest snapshot, it applies the actor's events and those of its sources in log order.

mod loader;
mod merge;
mod own_events;
mod replay;
mod replica;
mod shared_caches;
mod snapshot;
mod timeline;

pub(crate) use loader::{ActorRef, Loader, Start, Wanted};
pub(crate) use merge::{LogMerge, Reader};
pub(crate) use replica::ReplicaFold;
pub use replica::{Ranked, Span, pruned};
pub(crate) use shared_caches::SharedCaches;
pub(crate) use snapshot::codec::{decode_snapshot, is_of_another_version, moved_to};
pub(crate) use snapshot::writer::Snapshots;
pub(crate) use timeline::{Cut, Timeline};
