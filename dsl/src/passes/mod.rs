//! Fills in the parts of the model that follow from its handlers.
//!
//! Both front ends call [`run`] between lowering and the checks, so a pass must accept a model that has errors.

mod shared_commands;
mod shared_events;
pub(crate) mod transitions;

use crate::model::Model;

pub(crate) fn run(model: &mut Model) {
    shared_commands::run(model);
    shared_events::run(model);
    // This comes after `shared_events`, since a shared event can arrive in any state.
    transitions::run(model);
}
