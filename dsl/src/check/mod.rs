//! Reports the mistakes in a model, and never changes it. Both front ends use these checks.

mod arms;
mod losses;
mod names;
mod predicates;
pub(crate) mod settings;
mod usage;

pub(crate) use names::{check_fields, check_variants};

use crate::Report;
use crate::model::{ActorId, Model};

/// Runs every check on a whole model, after the passes have completed it.
pub fn check(model: &Model, report: &mut Report) {
    names::check_top_level(model, report);
    for id in model.actor_ids() {
        if model[id].external {
            names::check_messages(model, id, report);
        } else {
            check_state(model, id, report);
            check_handlers(model, id, report);
        }
    }
    // After an error some bodies may be missing, so what they use would wrongly be reported as unused.
    if !report.has_errors() {
        usage::check(model, report);
        model.actors.iter().for_each(|actor| losses::check(actor, report));
    }
}

/// Checks an actor's fields and settings.
pub fn check_state(model: &Model, id: ActorId, report: &mut Report) {
    names::check_state(model, id, report);
    settings::check(model, id, report);
}

/// Checks an actor's messages, predicates and handlers.
pub fn check_handlers(model: &Model, id: ActorId, report: &mut Report) {
    names::check_messages(model, id, report);
    names::check_handlers(model, id, report);
    predicates::check(&model[id], report);
    arms::check(model, id, report);
}
