//! What a replicated store may ask of the fold, to report on a merge or to put a state in place of events.

use std::any::Any;
use std::collections::HashMap;
use std::sync::Arc;

use super::{Base, Replica, Replication};
use crate::adapter::{Name, Position};
use crate::base::{EventId, Result, SystemId, guard};
use crate::load::{ActorRef, Cut, Wanted};
use crate::runtime::Runtime;
use crate::state::{Instance, Progress};

/// An actor as a replica had it at one position. See [`inspect`].
pub struct Inspection {
    instance: Instance,
    /// Whether its type aggregates or is aggregated.
    is_linked: bool,
}

/// The replicated store of a runtime that is a replica.
pub fn replication_of(runtime: &Runtime) -> Option<Arc<dyn Replication>> {
    let fold: &dyn Any = runtime.partitions()[0].loader.replica.as_deref()?;
    fold.downcast_ref().map(|Replica(replication)| Arc::clone(replication))
}

/// Folds an actor from what had arrived up to a position. `None` when the runtime lacks its type, or is no replica.
pub async fn inspect(runtime: &Runtime, name: &Name, stream: SystemId, until: Position) -> Result<Option<Inspection>> {
    let (loader, registry) = (&runtime.partitions()[0].loader, &runtime.parts.registry);
    let Some((replica, actor_type)) = replication_of(runtime).map(Replica).zip(registry.type_stored_as(&name.actor))
    else {
        return Ok(None);
    };
    let wanted =
        Wanted { actor: ActorRef { actor_type, name, system_id: Some(stream) }, until, heads: &HashMap::new() };
    let instance = replica.open_merger(loader, &wanted, None, Cut::Position(until)).await?.finish(loader).await?;
    let is_source = registry.types.iter().any(|other| other.source_names.contains(&actor_type.name));
    Ok(Some(Inspection { instance, is_linked: is_source || actor_type.aggregates() }))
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

    /// The state as a base for its events. The caller fills in `events`, `through` and `covers`. `None` when its type
    /// aggregates or is aggregated, since those folds need the events, or when the state would not read back equal.
    pub fn base(&self) -> Option<Base> {
        let Instance { actor_type, state, progress: Progress { applied, last_applied, .. }, .. } = &self.instance;
        let (state, fingerprint) = (actor_type.encode_state(&**state).ok()?, actor_type.fingerprint_text());
        let base = Base { state, fingerprint, applied: *applied, last_applied: *last_applied, ..Base::default() };
        (!self.is_linked).then_some(base)
    }
}

impl Base {
    /// Whether a runtime can start from it, as the state of an actor of this type.
    pub fn suits(&self, runtime: &Runtime, actor: &str) -> bool {
        let actor_type = runtime.registry().type_stored_as(actor);
        actor_type.is_none_or(|actor_type| self.fingerprint == actor_type.fingerprint_text())
    }
}
