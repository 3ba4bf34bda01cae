//! Starting a runtime: a core for each partition, and then the work that runs in the background.

use std::sync::Arc;

use futures_util::future::{join_all, try_join_all};
use tokio::sync::Semaphore;

use super::{Builder, Layer};
use crate::actor::Registry;
use crate::adapter::Store;
use crate::backup::refuse_unfinished_import;
use crate::base::{Clock, ErrorKind, Result};
use crate::cluster::{Partitions, Placement};
use crate::command::{ActorCache, Queue};
use crate::index::Indexes;
use crate::load::{SharedCaches, Snapshots};
use crate::runtime::{Core, Runtime};
use crate::stores::MemoryStore;

const ONE_STORE: &str = "a replica needs one whole store: memory, SQLite or PostgreSQL";

impl Builder {
    pub(super) async fn launch(mut self, registry: Registry) -> Result<Runtime> {
        let Some(cluster) = self.cluster.chosen.take() else {
            let store = self.store.take().unwrap_or_else(|| Arc::new(MemoryStore::default()));
            let core = self.only_core(registry, store).await?;
            return self.begin(Runtime::owning(core, None)).await;
        };
        self.node_id.get_or_insert_with(|| cluster.node_id().to_owned());
        let stores = cluster.partitions();
        let placement = match self.place(&registry, &stores).await {
            Ok(placement) => Arc::new(placement),
            Err(error) => {
                cluster.leave().await;
                join_all(stores.iter().map(|store| store.close())).await;
                return Err(error);
            }
        };
        let cores = self.cores(registry, stores, None, Some(&placement));
        let runtime = Runtime::owning(Arc::clone(&cores[0]), Some(Partitions::new(cluster, cores, placement)));
        let begun = self.begin(runtime.clone()).await;
        if begun.is_err() {
            runtime.shutdown().await;
        }
        begun
    }

    pub(super) async fn only_core(&mut self, registry: Registry, store: Arc<dyn Store>) -> Result<Arc<Core>> {
        let log = self.log_in(&store);
        refuse_unfinished_import(&*log).await?;
        let replica = match self.replica.take() {
            Some(_) if self.event_store.is_some() => return Err(ErrorKind::Configuration.because(ONE_STORE)),
            Some(wrap) => Some(wrap(Arc::clone(&store)).await?),
            None => None,
        };
        Ok(self.cores(registry, vec![store], replica, None).remove(0))
    }

    async fn place(&mut self, registry: &Registry, stores: &[Arc<dyn Store>]) -> Result<Placement> {
        if self.replica.is_some() {
            return Err(ErrorKind::Configuration.because(ONE_STORE));
        }
        let has_parts = self.event_store.is_some() || self.snapshot_store.is_some() || self.search_index.is_some();
        if has_parts || self.store.is_some() {
            let message = "a cluster keeps its own events, snapshots and indexes; give the builder no other store";
            return Err(ErrorKind::Configuration.because(message));
        }
        std::mem::take(&mut self.cluster).place(registry, stores).await
    }

    /// One for each store.
    fn cores(
        &self,
        registry: Registry,
        stores: Vec<Arc<dyn Store>>,
        replica: Option<Layer>,
        placed: Option<&Arc<Placement>>,
    ) -> Vec<Arc<Core>> {
        let node = self.node_id.clone().unwrap_or_else(crate::__private::host_name);
        let (registry, dependencies) = (Arc::new(registry), Arc::new(self.dependencies.clone()));
        let (clock, hot) = (Arc::new(Clock::new(Arc::clone(&self.clock))), Arc::new(ActorCache::new(self.hot_actors)));
        let followers = Arc::new(self.followers.followers(&node));
        let handlers = Arc::new(Semaphore::new(self.concurrent_handlers));
        let are_in_commits = self.event_store.is_none() && self.search_index.is_none();
        let (replica, replication) = replica.map(|layer| (layer.log, layer.replication)).unzip();
        let waves = (stores.len() > 1).then(Arc::default);
        let core = |(partition, store): (usize, Arc<dyn Store>)| {
            let log = replica.clone().unwrap_or_else(|| self.log_in(&store));
            let snapshot_store = self.snapshot_store.clone().unwrap_or_else(|| Arc::clone(&store) as _);
            let caches = Arc::new(SharedCaches::new(self.snapshot_cache.clone(), self.event_cache.clone()));
            let snapshots =
                Arc::new(Snapshots::new(snapshot_store, Arc::clone(&log), Arc::clone(&caches), node.clone()));
            let capacity = self.commands_in_flight as u32;
            Arc::new(Core {
                partition,
                placement: placed.cloned(),
                followers: Arc::clone(&followers),
                lifecycle: Queue::start(
                    capacity,
                    Arc::clone(&log),
                    Arc::clone(&snapshots),
                    Arc::clone(&caches),
                    waves.clone(),
                ),
                indexes: Indexes::new(self.search_index.clone().unwrap_or(store), are_in_commits),
                registry: Arc::clone(&registry),
                dependencies: Arc::clone(&dependencies),
                clock: Arc::clone(&clock),
                hot: Arc::clone(&hot),
                replication: replication.clone(),
                migrations: self.migrations.clone(),
                log,
                snapshots,
                caches,
                locks: self.locks.clone(),
                command_timeout: self.command_timeout,
                handlers: Arc::clone(&handlers),
            })
        };
        stores.into_iter().enumerate().map(core).collect()
    }

    async fn begin(mut self, runtime: Runtime) -> Result<Runtime> {
        runtime.core.refuse_a_replicas_store().await?;
        try_join_all(runtime.cores().iter().map(|core| core.create_indexes())).await?;
        self.followers.prepare(&runtime).await?;
        if let Some(partitions) = &runtime.partitions {
            partitions.serve().await?;
        }
        self.followers.start(&runtime).await;
        Ok(runtime)
    }
}
