//! The functions that a user gives for replicas: a resolver of concurrent events, and a migration of pruned states.

use std::any::Any;
use std::sync::Arc;

use super::{Actor, AnyState};
use crate::base::{Fault, guard};

/// One line of events that were written in knowledge of each other, for a resolver to merge with the others.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Branch<A: Actor> {
    /// The events, oldest first.
    pub events: Vec<A::Event>,
    /// The state from before the fork, with only these events applied.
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
