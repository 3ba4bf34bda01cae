//! The handle through which an application does everything.

mod json_command;
mod partition;
mod send;

use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{join_all, try_join_all};

use crate::actor::Registry;
use crate::adapter::{Checkpoints, Cursor};
use crate::base::{RaiseOnDrop, Result, Signal, Tasks};
use crate::cluster::{ClusterStatus, Router};
use crate::model::ActorModel;
pub use json_command::JsonCommand;
pub(crate) use partition::{Partition, wait_for_events};
pub use send::Sending;

/// How long a shutdown waits for the background tasks.
const GRACE: Duration = Duration::from_secs(5);

/// Runs actors against a store, or as one node of a cluster. Clones share one runtime.
///
/// It needs a Tokio runtime with the timer on.
///
/// A program that learns its model at run time goes by name. [`handle`](Self::handle) is the twin of
/// [`send`](Self::send), a twin ending in `_json` gives states as JSON, and one ending in `_named` only takes a name in
/// place of a type.
#[derive(Clone)]
pub struct Runtime {
    pub(crate) parts: Arc<Parts>,
    /// The runtime's own tasks hold none, so that they end with the application's last handle.
    _owner: Option<Arc<RaiseOnDrop>>,
}

pub(crate) struct Parts {
    pub(crate) registry: Arc<Registry>,
    pub(crate) partitions: Vec<Arc<Partition>>,
    pub(crate) router: Option<Arc<dyn Router>>,
    /// They are kept in the first partition.
    pub(crate) checkpoints: Checkpoints,
    /// The list of projections, reactions and views. They hold a `Runtime`, so their type cannot be named here.
    pub(crate) followers: Box<dyn Any + Send + Sync>,
    pub(crate) background: Tasks,
}

impl Runtime {
    pub(crate) fn new(parts: Parts) -> Self {
        Self { _owner: Some(Arc::new(RaiseOnDrop(Arc::clone(&parts.background.stopping)))), parts: Arc::new(parts) }
    }

    /// A handle that does not keep the background tasks running.
    pub(crate) fn for_a_task(&self) -> Self {
        Self { parts: Arc::clone(&self.parts), _owner: None }
    }

    pub(crate) fn registry(&self) -> &Registry {
        &self.parts.registry
    }

    /// Raised when the background tasks should end, which is before calls are refused.
    pub(crate) fn stopping(&self) -> &Arc<Signal> {
        &self.parts.background.stopping
    }

    /// Raised once calls are refused.
    pub(crate) fn closing(&self) -> &Signal {
        &self.partitions()[0].dispatcher.queue.closing
    }

    pub(crate) fn check_open(&self) -> Result<()> {
        self.partitions()[0].dispatcher.queue.check_open()
    }

    /// Its actor types, in order of name.
    pub fn model(&self) -> impl Iterator<Item = &ActorModel> {
        self.registry().types.iter().map(|actor_type| actor_type.model())
    }

    /// The place of the last committed event, of each partition on a cluster.
    pub async fn cursor(&self) -> Result<Cursor> {
        self.check_open()?;
        Ok(self.identify(&self.log_ends().await?).await?.into_cursor())
    }

    /// Fails unless a command could be committed now, in every partition. It stores no event.
    pub async fn check_writable(&self) -> Result<()> {
        self.check_open()?;
        Ok(try_join_all(self.partitions().iter().map(|partition| partition.writer.check_writable())).await.map(drop)?)
    }

    /// The nodes and partitions of its cluster, as this node sees them. `None` on a single store.
    pub async fn cluster(&self) -> Result<Option<ClusterStatus>> {
        self.check_open()?;
        let Some(router) = &self.parts.router else { return Ok(None) };
        router.status().await.map(Some)
    }

    /// Gives projections and reactions up to five seconds to finish the event in hand. Then it refuses new calls, ends
    /// subscriptions, finishes the commands already sent, writes the snapshots that are due and closes the store.
    ///
    /// Every acknowledged command is durable without this.
    pub async fn shutdown(&self) {
        self.parts.background.stop(GRACE).await;
        if let Some(router) = &self.parts.router {
            router.leave().await;
        }
        join_all(self.partitions().iter().map(|partition| partition.dispatcher.queue.shut_down())).await;
    }
}

impl fmt::Debug for Runtime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let actors: Vec<&str> = self.model().map(|actor| actor.name).collect();
        f.debug_struct("Runtime").field("actors", &actors).finish_non_exhaustive()
    }
}
