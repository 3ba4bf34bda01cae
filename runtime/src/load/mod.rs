//! State is a fold: an actor's events, and those of the sources that it names, applied in log order.

mod loader;
mod merge;
mod own_events;
mod replay;
mod shared_caches;
mod snapshot;
mod timeline;

pub(crate) use loader::{Cut, Start};
pub(crate) use merge::{Merge, Reader};
pub(crate) use shared_caches::{EventRun, SharedCaches};
pub(crate) use snapshot::codec::{decode, is_of_another_version};
pub(crate) use snapshot::writer::Snapshots;
pub(crate) use timeline::Timeline;
