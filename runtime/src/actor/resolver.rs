//! How an actor type merges what replicas wrote apart.

use std::any::Any;
use std::sync::Arc;

use serde::de::DeserializeOwned;

use super::{Actor, AnyState, Fault};
use crate::base::guard;
use crate::builder::Builder;

/// One line of events that were written in knowledge of each other, for a resolver to merge with the others.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Branch<A: Actor> {
    /// The events, oldest first.
    pub events: Vec<A::Event>,
    /// The state at the meet with only these events applied.
    pub state: A,
}

/// A [`Branch`] with its types erased.
pub(crate) struct AnyBranch {
    pub(crate) events: Vec<Box<dyn Any>>,
    pub(crate) state: Arc<dyn AnyState>,
}

pub(crate) type Resolve = Box<dyn Fn(&dyn AnyState, Vec<AnyBranch>) -> Result<Arc<dyn AnyState>, Fault> + Send + Sync>;

/// Reads the state that an earlier model left in place of pruned events.
pub(crate) type Migrate = Arc<dyn Fn(&str) -> Result<Arc<dyn AnyState>, String> + Send + Sync>;

pub(crate) fn box_resolver<A: Actor>(resolve: fn(&A, &[Branch<A>]) -> A) -> Resolve {
    let typed = |AnyBranch { events, state }| {
        let events =
            events.into_iter().map(|event| event.downcast().ok().map(|event| *event)).collect::<Option<_>>()?;
        Some(Branch { events, state: (&*state as &dyn Any).downcast_ref::<A>()?.clone() })
    };
    Box::new(move |meet, branches| {
        let branches: Option<Vec<Branch<A>>> = branches.into_iter().map(typed).collect();
        let (meet, branches) = ((meet as &dyn Any).downcast_ref().zip(branches))
            .ok_or_else(|| Fault::new("the resolver was given another actor's state"))?;
        guard::catch(|| Arc::new(resolve(meet, &branches)) as Arc<dyn AnyState>)
    })
}

impl Builder {
    /// On a replica, reads the states that an earlier model of `A` left in place of events that retention has deleted.
    ///
    /// Without this such an actor is refused, since its events cannot be replayed. `Old` is any type with the JSON form
    /// of those states. The function must be pure, and the same on every replica.
    pub fn migrate_pruned<A: Actor, Old: DeserializeOwned>(
        mut self,
        migrate: impl Fn(Old) -> A + Send + Sync + 'static,
    ) -> Self {
        let migrate = move |json: &str| {
            let old = serde_json::from_str(json).map_err(|error| error.to_string())?;
            guard::catch(|| Arc::new(migrate(old)) as Arc<dyn AnyState>).map_err(|panic| panic.to_string())
        };
        self.migrations.insert(std::any::TypeId::of::<A>(), Arc::new(migrate));
        self
    }
}
