//! Marks an event as shared when another type of actor emits it.

use crate::model::{Handler, Model};

pub(super) fn run(model: &mut Model) {
    for emitter in model.actor_ids() {
        let emitted: Vec<_> = model[emitter].handlers.iter().flat_map(Handler::emitted).collect();
        for event in emitted.into_iter().filter(|event| event.actor != emitter) {
            model[event.actor].events[event.index].shared = true;
        }
    }
}
