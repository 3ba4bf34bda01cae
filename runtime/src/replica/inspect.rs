//! What a replicated store may ask of the fold, to report on a merge or to put a state in place of events.

use std::any::Any;
use std::collections::HashMap;
use std::sync::Arc;

use super::{Base, Replica, Replication};
use crate::actor::Registry;
use crate::adapter::{Name, Position};
use crate::base::{EventId, Result, SystemId, guard};
use crate::load::{Cut, Wanted, pruned};
use crate::runtime::Runtime;
use crate::state::Instance;

/// An actor as a replica had it at one position. See [`inspect`].
pub struct Inspection {
    replica: Replica,
    registry: Arc<Registry>,
    instance: Instance,
    stream: SystemId,
    until: Position,
}

/// The replicated store of a runtime that is a replica.
pub fn of(runtime: &Runtime) -> Option<Arc<dyn Replication>> {
    let fold: &dyn Any = runtime.partitions()[0].loader.replica.as_deref()?;
    fold.downcast_ref().map(|Replica(replication)| Arc::clone(replication))
}

/// Folds an actor from what had arrived up to a position. `None` when the runtime lacks its type, or is no replica.
pub async fn inspect(runtime: &Runtime, name: &Name, stream: SystemId, until: Position) -> Result<Option<Inspection>> {
    let (loader, registry) = (&runtime.partitions()[0].loader, &runtime.parts.registry);
    let Some((replica, actor_type)) = of(runtime).map(Replica).zip(registry.type_stored_as(&name.actor)) else {
        return Ok(None);
    };
    let wanted = Wanted { actor_type, name, system_id: Some(stream), until, heads: &HashMap::new() };
    let instance = replica.open_merger(loader, &wanted, None, Cut::Position(until)).await?.finish(loader).await?;
    Ok(Some(Inspection { replica, registry: Arc::clone(registry), instance, stream, until }))
}

impl Inspection {
    /// The first invariant that does not hold, or that cannot be evaluated.
    pub fn broken_invariant(&self) -> Option<String> {
        let checked = self.instance.exists().then(|| guard::catch(|| self.instance.state.invariant_broken()).flatten());
        checked?.map_or_else(|fault| Some(fault.to_string()), |broken| broken.map(str::to_owned))
    }

    /// The latest thousand of its own events that failed to apply or were set aside.
    pub fn left_out(&self) -> &[EventId] {
        self.instance.progress.merged.as_ref().map_or(&[], |merged| &merged.left_out)
    }

    /// The state as a stand-in for its events, with `covers` at 0. `None` when its type aggregates or is aggregated,
    /// since those folds need the events themselves, or when the state would not read back equal.
    pub async fn base(&self) -> Result<Option<Base>> {
        let Instance { actor_type, state, progress, name, .. } = &self.instance;
        if self.registry.types.iter().any(|other| other.source_names.contains(&actor_type.name))
            || actor_type.aggregates()
        {
            return Ok(None);
        }
        let Ok(state) = actor_type.encode_state(&**state) else { return Ok(None) };
        let whole = self.replica.0.whole_segment(actor_type.model(), self.stream, self.until).await?;
        let whole = whole.ok_or_else(|| pruned(name))?;
        Ok(Some(Base {
            state,
            fingerprint: actor_type.fingerprint_text(),
            events: whole.events.len() as u64 + whole.base.as_ref().map_or(0, |base| base.events),
            applied: progress.applied,
            through: whole.greatest_rank(),
            last_applied: progress.last_applied,
            covers: 0,
        }))
    }
}

impl Base {
    /// Whether a runtime can start from it, as the state of an actor of this type.
    pub fn suits(&self, runtime: &Runtime, actor: &str) -> bool {
        let actor_type = runtime.registry().type_stored_as(actor);
        actor_type.is_none_or(|actor_type| self.fingerprint == actor_type.fingerprint_text())
    }
}
