//! The handle through which an application does everything.

mod partition;
mod send;

use std::fmt;
use std::sync::Arc;

use futures_util::future::join_all;

use crate::base::Result;
use crate::builder::Builder;
use crate::cluster::Partitions;
use crate::model::ActorModel;
use crate::state::Cursor;
pub(crate) use partition::Core;
pub use send::Sending;

/// Runs actors against a store, or as one node of a cluster. Clones share one runtime.
///
/// It needs a Tokio runtime with the timer on.
///
/// A program that learns its model at run time goes by name. [`handle`](Self::handle) is the twin of
/// [`send`](Self::send), a twin ending in `_json` gives states as JSON, and one ending in `_named` only takes a name in
/// place of a type.
#[derive(Clone)]
pub struct Runtime {
    /// The first partition, whose store also keeps the checkpoints.
    pub(crate) core: Arc<Core>,
    /// All of them, on a cluster.
    pub(crate) partitions: Option<Arc<Partitions>>,
    /// The runtime's own tasks hold none, so that they end with the application's last handle.
    _owner: Option<Arc<Owner>>,
}

struct Owner(Arc<Core>);

impl Drop for Owner {
    fn drop(&mut self) {
        self.0.followers.stopping.raise();
    }
}

impl Runtime {
    pub(crate) fn owning(core: Arc<Core>, partitions: Option<Arc<Partitions>>) -> Self {
        Self { _owner: Some(Arc::new(Owner(Arc::clone(&core)))), core, partitions }
    }

    pub(crate) fn for_a_task(&self) -> Self {
        Self { core: Arc::clone(&self.core), partitions: self.partitions.clone(), _owner: None }
    }

    /// Begins to set one up.
    pub fn builder() -> Builder {
        Builder::new()
    }

    /// Its actor types, in order of name.
    pub fn model(&self) -> impl Iterator<Item = &ActorModel> {
        self.core.registry.types.iter().map(|actor_type| &actor_type.table.model)
    }

    /// The place of the last committed event, of each partition on a cluster.
    pub async fn cursor(&self) -> Result<Cursor> {
        self.core.lifecycle.check_open()?;
        Ok(self.log_ends().await?.into_cursor())
    }

    /// Gives projections and reactions up to five seconds to finish the event in hand. Then it refuses new calls, ends
    /// subscriptions, finishes the commands already sent, writes the snapshots that are due and closes the store.
    ///
    /// Every acknowledged command is durable without this.
    pub async fn shutdown(&self) {
        self.core.followers.stop().await;
        if let Some(partitions) = &self.partitions {
            partitions.leave().await;
        }
        join_all(self.cores().iter().map(|core| core.lifecycle.shut_down())).await;
    }
}

impl fmt::Debug for Runtime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let actors: Vec<&str> = self.model().map(|actor| actor.name).collect();
        f.debug_struct("Runtime").field("actors", &actors).finish_non_exhaustive()
    }
}
