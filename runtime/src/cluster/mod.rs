//! A runtime over several partitions: a [`Core`] for each, and the rules that say which one has an actor.
//!
//! A single store is the case of one partition. It has no [`Partitions`], and goes through none of this.

mod forward;
#[path = "../../../extensions/nats/src/groups.rs"]
pub(crate) mod groups;
mod membership;
#[path = "../../../extensions/nats/src/placement.rs"]
mod placement;
mod wire;

use std::sync::Arc;

use futures_util::future::{select_all, try_join_all};
use tokio::sync::OnceCell;

use crate::actor::{Actor, ActorType};
use crate::adapter::Name;
use crate::base::{ErrorKind, Result};
use crate::runtime::{Core, Runtime};
use crate::state::Positions;
pub(crate) use groups::PlacementHints;
pub use membership::{Cluster, ClusterStatus, Node, NodeStatus, PartitionStatus};
pub(crate) use placement::Placement;

pub(crate) struct Partitions {
    cluster: Arc<dyn Cluster>,
    cores: Vec<Arc<Core>>,
    placement: Arc<Placement>,
    left: OnceCell<()>,
}

impl Runtime {
    /// The nodes and partitions of its cluster, as this node sees them. `None` on a single store.
    pub async fn cluster(&self) -> Result<Option<ClusterStatus>> {
        self.core.lifecycle.check_open()?;
        let Some(partitions) = &self.partitions else { return Ok(None) };
        Ok(Some(partitions.cluster.status().await?))
    }

    /// The count of events in the partition that has, or would have, the actor with business id `id`. A single store is
    /// one partition. See [`Sending::expect_partition_sequence`](crate::Sending::expect_partition_sequence).
    pub async fn partition_sequence<A: Actor>(&self, id: impl AsRef<str>) -> Result<u64> {
        self.sequence_around(self.core.registry.type_of::<A>()?, id.as_ref()).await
    }

    /// [`Runtime::partition_sequence`] by the name of the actor type.
    pub async fn partition_sequence_named(&self, actor: &str, id: impl AsRef<str>) -> Result<u64> {
        self.sequence_around(self.core.registry.type_named(actor)?, id.as_ref()).await
    }

    async fn sequence_around(&self, actor_type: &ActorType, id: &str) -> Result<u64> {
        self.core.lifecycle.check_open()?;
        self.core_of(&actor_type.address(id)?).log_end().await
    }

    /// In order of partition.
    pub(crate) fn cores(&self) -> &[Arc<Core>] {
        self.partitions.as_ref().map_or(std::slice::from_ref(&self.core), |partitions| &partitions.cores)
    }

    pub(crate) fn core_of(&self, name: &Name) -> &Arc<Core> {
        self.partitions.as_ref().map_or(&self.core, |partitions| partitions.core_of(name))
    }

    /// Those that may have actors of a type, by its stored name: one, or all.
    pub(crate) fn cores_of(&self, actor: &str) -> &[Arc<Core>] {
        let home = self.partitions.as_ref().and_then(|partitions| partitions.placement.home(actor));
        home.map_or(self.cores(), |partition| &self.cores()[partition..=partition])
    }

    /// Each partition's end. They are not read at one instant.
    pub(crate) async fn log_ends(&self) -> Result<Positions> {
        Ok(try_join_all(self.cores().iter().map(|core| core.log_end())).await?.into_iter().collect())
    }
}

/// Returns when any of these partitions may have grown past a place.
pub(crate) async fn wait_for_events(cores: &[Arc<Core>], after: &Positions) {
    select_all(cores.iter().map(|core| core.log.wait_for_events(after.get(core.partition)))).await;
}

impl Partitions {
    pub(crate) fn new(cluster: Arc<dyn Cluster>, cores: Vec<Arc<Core>>, placement: Arc<Placement>) -> Arc<Self> {
        Arc::new(Self { cluster, cores, placement, left: OnceCell::new() })
    }

    pub(crate) async fn leave(&self) {
        self.left.get_or_init(|| self.cluster.leave()).await;
    }

    fn core_of(&self, name: &Name) -> &Arc<Core> {
        &self.cores[self.placement.partition_of(name)]
    }
}

impl Core {
    /// Whether the log has other partitions than this.
    pub(crate) fn has_siblings(&self) -> bool {
        self.placement.as_ref().is_some_and(|placement| placement.partitions > 1)
    }

    /// Refuses a command an actor that another partition has.
    pub(crate) fn check_holds(&self, name: &Name) -> Result<()> {
        if self.placement.as_ref().is_none_or(|placement| placement.partition_of(name) == self.partition) {
            return Ok(());
        }
        Err(ErrorKind::CrossesPartitions.because(format!(
            "the command reaches {name}, which is in another partition, so nothing was stored; a type that the \
             builder spreads cannot emit to others, be emitted to or be renamed"
        )))
    }
}
