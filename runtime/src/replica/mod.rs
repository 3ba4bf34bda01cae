//! The fold on a replica, whose log is in order of arrival: read what is new, put it in the order that all replicas
//! share, and start from an earlier state when some of it belongs before what was already applied.

mod apply;
mod inspect;
mod load;
mod merger;
mod store;

use std::sync::Arc;

use async_trait::async_trait;
use futures_util::stream::BoxStream;

use crate::adapter::{Logged, Position};
use crate::base::Result;
use crate::load::{Cut, Loader, Ranked, ReplicaFold, Timeline, Wanted};
use crate::state::{Instance, NewSources};
pub use inspect::{Inspection, inspect, replication_of};
pub use store::{Base, RankedEvent, ReadSoFar, Replication, Resumption, Schedule, Step, rename_marker};

/// Folds in the order that a replicated store gives.
#[derive(Clone)]
pub(crate) struct Replica(pub(crate) Arc<dyn Replication>);

#[async_trait]
impl ReplicaFold for Replica {
    async fn load(
        &self,
        loader: &Loader,
        wanted: &Wanted<'_>,
        earlier: Option<Arc<Instance>>,
    ) -> Result<Arc<Instance>> {
        // The next holder of a released name depends on what has arrived, which the name's head does not show.
        let is_released = wanted.head().system_id.is_none() && wanted.head().last_event.is_some();
        match earlier {
            Some(instance) if wanted.is_met_by(&instance) && !is_released => Ok(instance),
            earlier => self.load_merged(loader, wanted, earlier).await.map(Arc::new),
        }
    }

    async fn replay_to(&self, loader: &Loader, wanted: &Wanted<'_>, cut: Cut) -> Result<Box<dyn Timeline>> {
        let mut merger = Box::new(self.open_merger(loader, wanted, None, cut).await?);
        while merger.step(loader, cut).await?.is_some() {}
        Ok(merger)
    }

    async fn read_history(
        &self,
        loader: &Loader,
        instance: &mut Instance,
        sources: NewSources<'_>,
        until: Position,
    ) -> Result<()> {
        self.apply_history(&loader.registry, instance, sources, (None, until)).await
    }

    async fn by_lamport(&self, events: BoxStream<'_, Result<Logged>>, since: u64, backwards: bool) -> Result<Ranked> {
        self.0.by_lamport(events, since, backwards).await
    }

    async fn is_whole(&self) -> Result<bool> {
        Ok(self.0.is_whole().await?)
    }
}
