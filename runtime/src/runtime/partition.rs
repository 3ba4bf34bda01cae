//! One partition of a runtime, with what all its partitions share. A single store is one partition.

use std::any::TypeId;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;

use crate::actor::{Dependencies, Migrate, Registry};
use crate::adapter::replica::Replication;
use crate::adapter::{EventStore, Locks, Position, replica};
use crate::base::{Clock, ErrorKind, Result};
use crate::cluster::Placement;
use crate::command::{ActorCache, Queue};
use crate::follow::Followers;
use crate::index::Indexes;
use crate::load::{SharedCaches, Snapshots};

pub(crate) struct Core {
    /// Its number, from 0.
    pub(crate) partition: usize,
    /// `None` on a single store.
    pub(crate) placement: Option<Arc<Placement>>,
    pub(crate) registry: Arc<Registry>,
    pub(crate) dependencies: Arc<Dependencies>,
    pub(crate) clock: Arc<Clock>,
    pub(crate) hot: Arc<ActorCache>,
    pub(crate) log: Arc<dyn EventStore>,
    /// Set when the store is a replica.
    pub(crate) replication: Option<Arc<dyn Replication>>,
    pub(crate) migrations: HashMap<TypeId, Migrate>,
    pub(crate) snapshots: Arc<Snapshots>,
    pub(crate) caches: Arc<SharedCaches>,
    pub(crate) indexes: Indexes,
    pub(crate) locks: Option<Arc<dyn Locks>>,
    pub(crate) command_timeout: Duration,
    /// Bounds the handlers that run at once.
    pub(crate) handlers: Arc<Semaphore>,
    pub(crate) followers: Arc<Followers>,
    pub(crate) lifecycle: Queue,
}

impl Core {
    /// A plain runtime would fold a replica's log in the wrong order, and write events that nobody has signed.
    pub(crate) async fn refuse_a_replicas_store(&self) -> Result<()> {
        if self.replication.is_some() || self.log.holders(&replica::mark()).await?.is_empty() {
            return Ok(());
        }
        Err(ErrorKind::Configuration.because("this store is a replica; open it through `ensue-sync`, with its key"))
    }

    /// Refuses to build something from a log that would make it come out wrong.
    pub(crate) async fn check_whole(&self) -> Result<()> {
        match &self.replication {
            Some(replication) if !replication.is_whole().await? => Err(ErrorKind::UnreadableEvent
                .because("this replica lacks its first events, until its backfill ends or, after retention, for good")),
            _ => Ok(()),
        }
    }

    /// The position of the last committed event.
    pub(crate) async fn log_end(&self) -> Result<Position> {
        Ok(self.log.heads(&[]).await?.0)
    }
}
