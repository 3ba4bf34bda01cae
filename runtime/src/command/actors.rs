//! The actors of one partition, as commands and fetches get them: from memory, or else from the store.

use std::sync::Arc;

use super::ActorCache;
use crate::actor::ActorType;
use crate::adapter::Name;
use crate::base::{ErrorKind, Result};
use crate::load::Loader;
use crate::state::Instance;

/// Says whether an actor belongs to this partition, when there are others.
pub(crate) type PartitionFilter = Box<dyn Fn(&Name) -> bool + Send + Sync>;

pub(crate) struct Actors {
    /// All partitions share it.
    pub(crate) cache: Arc<ActorCache>,
    pub(crate) loader: Arc<Loader>,
    /// Whether other processes are expected to write to the same actors, as locks suggest.
    pub(crate) expects_other_writers: bool,
    pub(crate) holds: Option<PartitionFilter>,
}

impl Actors {
    /// The actor with every committed event.
    pub(crate) async fn fetch(&self, actor_type: &Arc<ActorType>, name: &Name) -> Result<Arc<Instance>> {
        Ok(self.cache.refresh(&self.loader, actor_type, name, &self.cache.slot(name)).await?.0)
    }

    /// Whether a state in memory is so likely to be stale that it should be checked before a command decides on it.
    /// That of an actor with sources always is, since their events do not touch it.
    pub(super) fn is_likely_stale(&self, actor_type: &ActorType) -> bool {
        actor_type.aggregates() || self.expects_other_writers || self.cache.is_often_stale()
    }

    pub(super) fn check_holds(&self, name: &Name) -> Result<()> {
        if self.holds.as_ref().is_none_or(|holds| holds(name)) {
            return Ok(());
        }
        Err(ErrorKind::CrossesPartitions.because(format!(
            "the command reaches {name}, which is in another partition, so nothing was stored; a type that the \
             builder spreads cannot emit to others, be emitted to or be renamed"
        )))
    }
}
