//! Starting a runtime as one node of a cluster.

use std::sync::Arc;

use futures_util::future::join_all;

use super::Builder;
use super::launch::{JoinCluster, ONE_STORE, PartitionSetup};
use crate::actor::Registry;
use crate::adapter::Location;
use crate::base::{ErrorKind, Result, StoreError};
use crate::cluster::{Router, reach_of};
use crate::command::PartitionFilter;
use crate::runtime::{Parts, Runtime};

impl Builder {
    /// Runs as one node of a cluster, which takes the place of a store.
    #[doc(hidden)]
    pub fn cluster(self, cluster: impl Router) -> Self {
        Self { cluster: Some(joining(async { Ok(cluster) })), ..self }
    }

    /// Lets [`Builder::connect`], and so a console's `--store`, take URLs with this scheme. `open` gets the whole URL.
    #[doc(hidden)]
    pub fn cluster_scheme<C: Router, F>(
        mut self,
        scheme: &'static str,
        open: impl Fn(String) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<C, StoreError>> + Send + 'static,
    {
        self.schemes.push((scheme, Box::new(move |url| joining(open(url)))));
        self
    }

    async fn join(mut self, cluster: Arc<dyn Router>, registry: Registry) -> Result<Runtime> {
        self.node_id.get_or_insert_with(|| cluster.node_id().to_owned());
        let stores = cluster.partitions();
        let has_parts = self.event_store.is_some() || self.snapshot_store.is_some() || self.search_index.is_some();
        let placed = if self.replica.is_some() {
            Err(ErrorKind::Configuration.because(ONE_STORE))
        } else if has_parts || self.store.is_some() {
            let message = "a cluster keeps its own events, snapshots and indexes; give the builder no other store";
            Err(ErrorKind::Configuration.because(message))
        } else {
            cluster.place(&reach_of(&registry.types)).await
        };
        if placed.is_err() {
            cluster.leave().await;
            join_all(stores.iter().map(|store| store.close())).await;
        }
        placed?;
        let (is_alone, pacer) = (stores.len() == 1, cluster.pacer());
        let setups = stores.iter().enumerate().map(|(number, store)| {
            let (cluster, alone) = (Arc::clone(&cluster), PartitionSetup::alone(store, (Arc::clone(store) as _, None)));
            let holds: PartitionFilter = Box::new(move |name| cluster.partition_of(name) == number);
            let (location, holds, pacer) = (Location::Partition(number), Some(holds), Some(Arc::clone(&pacer)));
            if is_alone { alone } else { PartitionSetup { location, holds, pacer, ..alone } }
        });
        let parts = self.parts(registry, setups.collect());
        let runtime = Runtime::new(Parts { router: Some(cluster), ..parts });
        let begun = self.begin(runtime.clone()).await;
        if begun.is_err() {
            runtime.shutdown().await;
        }
        begun
    }
}

fn joining<C: Router>(opening: impl Future<Output = Result<C, StoreError>> + Send + 'static) -> JoinCluster {
    Box::new(|builder, registry| Box::pin(async { builder.join(Arc::new(opening.await?), registry).await }))
}
