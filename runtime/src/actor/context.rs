//! What a command handler may reach besides its state and its command.

use std::any::{Any, TypeId, type_name};
use std::collections::HashMap;
use std::sync::Arc;

use jiff::Timestamp;

use super::{AnyMessage, Event};
use crate::base::{Fault, Few};

/// The values given to the builder, by type.
#[derive(Clone, Default)]
pub(crate) struct Dependencies(HashMap<TypeId, Arc<dyn Any + Send + Sync>>);

impl Dependencies {
    pub(crate) fn insert<T: Send + Sync + 'static>(&mut self, value: T) {
        self.0.insert(TypeId::of::<T>(), Arc::new(value));
    }

    pub(crate) fn contains(&self, id: TypeId) -> bool {
        self.0.contains_key(&id)
    }
}

/// An event that a handler produced.
pub(crate) struct Emitted {
    pub(crate) event: Box<dyn AnyMessage>,
    /// The business id of the target, when that is not the handling actor.
    pub(crate) to: Option<String>,
}

/// The clock, the dependencies and the outbox of one decision.
pub struct Context {
    now: Timestamp,
    dependencies: Arc<Dependencies>,
    pub(crate) emitted: Few<Emitted>,
}

impl Context {
    pub(crate) fn new(now: Timestamp, dependencies: Arc<Dependencies>) -> Self {
        Self { now, dependencies, emitted: Few::new() }
    }

    /// The time of this decision, which is also its events' creation time.
    pub fn now(&self) -> Timestamp {
        self.now
    }

    /// Emits one of the handling actor's own events.
    pub fn emit<E: Event>(&mut self, event: E) {
        self.emitted.push(Emitted { event: Box::new(event), to: None });
    }

    /// Emits an event to the actor of that event's type with business id `id`.
    pub fn emit_to<E: Event>(&mut self, id: String, event: E) {
        self.emitted.push(Emitted { event: Box::new(event), to: Some(id) });
    }

    /// A value given to the builder. [`Table::dependency`](super::Table::dependency) makes start-up check for it.
    pub fn dependency<T: Send + Sync + 'static>(&self) -> Result<Arc<T>, Fault> {
        self.dependencies
            .0
            .get(&TypeId::of::<T>())
            .and_then(|value| Arc::clone(value).downcast().ok())
            .ok_or_else(|| Fault::new(format!("no dependency of type `{}` was given", type_name::<T>())))
    }
}
