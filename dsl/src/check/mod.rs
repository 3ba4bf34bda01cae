//! The checks that need only the model, and so serve every front end.

mod arms;
mod losses;
mod names;
mod predicates;
pub(crate) mod settings;
mod usage;

pub(crate) use names::{check_fields, check_variants};

use crate::Report;
use crate::model::{ActorId, Handler, MessageKind, Model};
use crate::passes::transitions;

/// Runs every check on a whole model, and fills in what they derive: shared messages and transitions.
pub fn check(model: &mut Model, report: &mut Report) {
    share_topics(model);
    share_events(model);
    names::check_top_level(model, report);
    for id in model.actor_ids() {
        if model[id].external {
            names::check_messages(model, id, report);
        } else {
            check_state(model, id, report);
            check_handlers(model, id, report);
        }
    }
    // After an error, the body that would have used something may be the part that is missing.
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

/// Checks an actor's messages, predicates and handlers, and fills in its transitions.
pub fn check_handlers(model: &mut Model, id: ActorId, report: &mut Report) {
    names::check_messages(model, id, report);
    names::check_handlers(model, id, report);
    predicates::check(&model[id], report);
    arms::check(model, id, report);
    model[id].transitions = transitions::find(model, id);
}

fn share_topics(model: &mut Model) {
    for taker in model.actor_ids() {
        let taken: Vec<_> = model[taker].handlers_of(MessageKind::Command).map(|handler| handler.message).collect();
        for command in taken.into_iter().filter(|command| command.actor != taker) {
            let owner = &mut model[command.actor];
            owner.commands[command.index].shared = true;
            if !owner.takers.contains(&taker) {
                owner.takers.push(taker);
            }
        }
    }
}

fn share_events(model: &mut Model) {
    for emitter in model.actor_ids() {
        let emitted: Vec<_> = model[emitter].handlers.iter().flat_map(Handler::emitted).collect();
        for event in emitted.into_iter().filter(|event| event.actor != emitter) {
            model[event.actor].events[event.index].shared = true;
        }
    }
}
