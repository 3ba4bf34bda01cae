//! The cluster as the runtime sees it.

use std::fmt::{self, Debug};
use std::sync::Arc;
use std::time::Duration;

use ensue::adapter::{Store, StoreError, async_trait};
use ensue::{Builder, ClusterStatus, PartitionStatus};
use futures_util::future::join_all;
use tokio::time::timeout;

use crate::calls::COMMAND;
use crate::failure::outcome_unknown;
use crate::membership::{Cluster, Node};
use crate::meters;
use crate::node::Running;
use crate::partition::Partition;
use crate::routing::ClusterRouter;
use crate::talk::Lost;

const STATUS_WAIT: Duration = Duration::from_secs(2);

/// Lets a [`Builder`] open `nats://` URLs.
pub trait Nats: sealed::Sealed {
    /// Makes [`Builder::connect`], and so the console's `--store`, take [these URLs](crate#the-url).
    #[must_use]
    fn nats(self) -> Self;
}

mod sealed {
    pub trait Sealed {}

    impl Sealed for ensue::Builder {}
}

impl Nats for Builder {
    fn nats(self) -> Self {
        self.cluster_scheme(
            "nats",
            |url: String| async move { NatsCluster::connect(&url).await.map(ClusterRouter::new) },
        )
    }
}

/// One node's membership of a cluster on NATS JetStream. It is public only for this crate's tests.
pub struct NatsCluster {
    running: Arc<Running>,
    partitions: Vec<Arc<dyn Store>>,
}

impl NatsCluster {
    /// Joins a cluster, and creates it if it is new. Returns once this node's copies of partitions are up to date.
    pub async fn connect(url: &str) -> Result<Self, StoreError> {
        let running = Arc::new(Box::pin(Running::start(&url.parse()?)).await?);
        let partition = |number| Arc::new(Partition::new(Arc::clone(&running), number)) as _;
        Ok(Self { partitions: (0..running.node.seats.len()).map(partition).collect(), running })
    }

    async fn partition_status(&self, partition: usize) -> PartitionStatus {
        let node = &self.running.node;
        let (end, heads) = tokio::join!(
            timeout(STATUS_WAIT, node.seats[partition].log.end()),
            timeout(STATUS_WAIT, self.partitions[partition].heads(&[])),
        );
        let coordinators = node.roster.select(partition, |host| host.takes_commands.then(|| host.id.clone()));
        let hosts = node.roster.select(partition, |host| Some(host.id.clone()));
        let sequence = heads.ok().and_then(Result::ok).map(|(length, _)| length);
        let mut status =
            PartitionStatus::new(hosts, coordinators.into_iter().next(), matches!(end, Ok(Ok(_))), sequence);
        status.missing_replicas = node.seats[partition].log.missing_replicas();
        status
    }
}

impl Debug for NatsCluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let node = &self.running.node;
        f.debug_struct("NatsCluster").field("name", &node.link.name).field("node", &node.id).finish_non_exhaustive()
    }
}

#[async_trait]
impl Cluster for NatsCluster {
    fn node_id(&self) -> &str {
        &self.running.node.id
    }

    fn partitions(&self) -> Vec<Arc<dyn Store>> {
        self.partitions.clone()
    }

    async fn serve(&self, runtime: Arc<dyn Node>) -> Result<(), StoreError> {
        let node = &self.running.node;
        *node.runtime.write().await = Some(runtime);
        node.declare(|me| me.takes_commands = true).await;
        Ok(())
    }

    fn coordinates(&self, partition: usize) -> bool {
        self.running.node.roster.coordinates(partition)
    }

    async fn forward(&self, partition: usize, command: &[u8]) -> Result<Option<Vec<u8>>, StoreError> {
        let node = &self.running.node;
        // A command that is held back here can be refused for sure, whatever becomes of the coordinator.
        node.seats[partition].log.wait_for_quorum().await?;
        let candidates = node.roster.select(partition, |host| host.takes_commands.then_some(host.token));
        for token in candidates.into_iter().take_while(|token| *token != node.roster.token) {
            let answer = node.ask(token, partition, COMMAND, |out| out.extend_from_slice(command)).await;
            if !matches!(answer, Err(Lost::Undelivered)) {
                meters::forwarded(answer.is_ok());
                let silent = |_| outcome_unknown(format!("the coordinator of partition {partition} did not answer"));
                return answer.map(|reply| Some(reply.into())).map_err(silent);
            }
        }
        // Its commit then waits for a host and a quorum, and says which is missing.
        Ok(None)
    }

    async fn status(&self) -> Result<ClusterStatus, StoreError> {
        let node = &self.running.node;
        let partitions = join_all((0..self.partitions.len()).map(|partition| self.partition_status(partition))).await;
        Ok(ClusterStatus::new(node.id.clone(), node.roster.nodes(), partitions))
    }

    async fn leave(&self) {
        let node = &self.running.node;
        node.declare(|me| me.takes_commands = false).await;
        *node.runtime.write().await = None;
    }
}
