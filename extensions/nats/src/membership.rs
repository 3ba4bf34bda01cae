//! What routing needs from the network. NATS provides it, and so does the simulated cluster of Ensue's tests.

use std::sync::Arc;

use ensue::ClusterStatus;
use ensue::adapter::{Store, StoreError, async_trait};

/// One node's membership of a cluster.
///
/// Coordinators only spare nodes from conflicts. Every commit is conditional, so nothing but speed depends on there
/// being just one for a partition.
#[async_trait]
pub trait Cluster: Send + Sync + 'static {
    /// This node's id, which is the default for [`Builder::node_id`](ensue::Builder::node_id).
    fn node_id(&self) -> &str;

    /// A store for each partition, in the same order on every node. The runtime asks once.
    ///
    /// On every node, each must read every batch that any node has acknowledged, and keep checkpoints that all nodes
    /// share. Snapshots and indexes may be the node's own. The runtime calls `close` on each, after [`Cluster::leave`].
    fn partitions(&self) -> Vec<Arc<dyn Store>>;

    /// Starts to take the commands that other nodes forward. The runtime calls it once, when it is ready for them.
    async fn serve(&self, node: Arc<dyn Node>) -> Result<(), StoreError>;

    /// Whether this node runs a partition's commands itself, as far as it knows. It is asked for every command.
    fn coordinates(&self, partition: usize) -> bool;

    /// Hands a command to [`Node::run`] on the partition's coordinator, and returns the reply. `None` means that this
    /// node should run it after all.
    ///
    /// A coordinator that surely did not get the command gives way to the next. Once one may have got it, it is not
    /// sent again, and a missing reply is [`OutcomeUnknown`](ensue::adapter::StoreErrorKind::OutcomeUnknown): the router
    /// resends what is safe to resend. Any other error says that no node got it. The wait must be bounded.
    async fn forward(&self, partition: usize, command: &[u8]) -> Result<Option<Vec<u8>>, StoreError>;

    /// The nodes and partitions, as this node sees them. What cannot be found out within a second or two is left out.
    async fn status(&self) -> Result<ClusterStatus, StoreError>;

    /// Stops coordinating and taking forwarded commands, and answers those in hand. The stores must go on working.
    async fn leave(&self);
}

/// The runtime, as its cluster sees it. Holding this does not keep the runtime alive.
#[async_trait]
pub trait Node: Send + Sync + 'static {
    /// Runs a forwarded command here, never forwarding it again, and returns the reply, which may hold an error.
    ///
    /// Commit batches form only when many calls run at once.
    async fn run(&self, command: &[u8]) -> Vec<u8>;
}
