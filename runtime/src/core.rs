//! One partition of a runtime, with what all its partitions share. A single store is one partition.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;

use crate::Result;
use crate::adapter::{Coordinator, EventStore, Position};
use crate::caches::Caches;
use crate::clock::Clock;
use crate::cluster::Placement;
use crate::follow::Followers;
use crate::hot::Hot;
use crate::lifecycle::Lifecycle;
use crate::registry::Registry;
use crate::search::Indexes;
use crate::snapshot::Snapshots;
use crate::wiring::Dependencies;

pub(crate) struct Core {
    /// Its number, from 0.
    pub(crate) partition: usize,
    /// `None` on a single store.
    pub(crate) placement: Option<Arc<Placement>>,
    pub(crate) registry: Arc<Registry>,
    pub(crate) dependencies: Arc<Dependencies>,
    pub(crate) clock: Arc<Clock>,
    pub(crate) hot: Arc<Hot>,
    pub(crate) log: Arc<dyn EventStore>,
    pub(crate) snapshots: Arc<Snapshots>,
    pub(crate) caches: Arc<Caches>,
    pub(crate) indexes: Indexes,
    pub(crate) coordinator: Option<Arc<dyn Coordinator>>,
    pub(crate) command_timeout: Duration,
    /// Bounds the handlers that run at once.
    pub(crate) handlers: Arc<Semaphore>,
    pub(crate) followers: Arc<Followers>,
    pub(crate) lifecycle: Lifecycle,
}

impl Core {
    /// The position of the last committed event.
    pub(crate) async fn log_end(&self) -> Result<Position> {
        Ok(self.log.heads(&[]).await?.0)
    }
}
