//! Where a cluster plugs in. It spreads actors over partitions, and may run a command on another node.

mod reach;
mod status;
#[cfg(feature = "__cluster")]
pub(crate) mod wire;

use std::sync::{Arc, Weak};
use std::time::Duration;

use async_trait::async_trait;

use crate::adapter::{Name, Store};
use crate::base::Result;
use crate::command::{Dispatcher, Pacer};
use crate::decide::{Outcomes, Request};
pub use reach::TypeLinks;
pub(crate) use reach::reach_of;
pub use status::{ClusterStatus, NodeStatus, PartitionStatus};

/// One node's membership of a cluster. A runtime on a single store has none. Actor types go by their names in the log.
#[async_trait]
pub trait Router: Send + Sync + 'static {
    /// This node's id, which is the default for [`Builder::node_id`](crate::Builder::node_id).
    fn node_id(&self) -> &str;

    /// A store for each partition, in the same order on every node. The runtime closes them after [`Router::leave`].
    fn partitions(&self) -> Vec<Arc<dyn Store>>;

    /// What times the commits of the partitions, when there are several. The runtime asks once.
    fn pacer(&self) -> Arc<dyn Pacer>;

    /// Agrees with the other nodes on where these types live. The next four methods are called only after it succeeds.
    async fn place(&self, types: &[TypeLinks]) -> Result<()>;

    /// The partition that has all the actors of a type. `None` when they are spread by id.
    fn home(&self, actor_type: &str) -> Option<usize>;

    /// The partition of one actor.
    fn partition_of(&self, name: &Name) -> usize;

    /// Runs a command of a partition, on whichever node should.
    async fn run(&self, partition: usize, command: RoutedCommand) -> Result<Outcomes>;

    /// Starts to take commands from other nodes.
    async fn serve(&self, partitions: LocalPartitions) -> Result<()>;

    /// The nodes and partitions, as this node sees them.
    async fn status(&self) -> Result<ClusterStatus>;

    /// Stops taking commands from other nodes. It may be called more than once.
    async fn leave(&self);
}

/// A command, with what would run it on this node.
pub struct RoutedCommand {
    pub(crate) request: Arc<Request>,
    pub(crate) dispatcher: Arc<Dispatcher>,
}

/// What runs forwarded commands on this node. Holding it does not keep the runtime alive.
pub struct LocalPartitions(pub(crate) Vec<Weak<Dispatcher>>);

impl RoutedCommand {
    /// The actor that it is for.
    pub fn addressee(&self) -> &Name {
        &self.request.name
    }

    /// How long it may be sent again. `None` without a command id, since it might then apply twice.
    pub fn resend_timeout(&self) -> Option<Duration> {
        self.request.options.command_id.as_ref().map(|_| self.dispatcher.timeout)
    }

    /// Whether [`RoutedCommand::run_here`] would refuse it at once.
    pub fn is_refused(&self) -> bool {
        self.request.check().is_err() || self.dispatcher.queue.check_open().is_err()
    }

    /// Returns `None` early if the runtime shuts down.
    pub async fn pause(&self, time: Duration) -> Option<()> {
        self.dispatcher.queue.closing.or(tokio::time::sleep(time)).await
    }

    /// This is safe on any node, since every commit is conditional.
    pub async fn run_here(&self) -> Result<Outcomes> {
        self.dispatcher.run(Arc::clone(&self.request)).await
    }
}
