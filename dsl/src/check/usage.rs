//! Warns of unused events and sources, unreachable states, and fields that look like links to a source but are not.

use std::collections::{HashMap, HashSet};

use crate::Report;
use crate::model::{Actor, Field, Handler, MessageKind, Model, Source};
use crate::passes::transitions::{named_states, new_state};

pub(super) fn check(model: &Model, report: &mut Report) {
    let emitted: HashSet<_> =
        model.actors.iter().flat_map(|actor| &actor.handlers).flat_map(Handler::emitted).collect();
    for id in model.actor_ids().filter(|&id| !model[id].external) {
        for event in model
            .message_ids(id, MessageKind::Event)
            .filter(|event| !emitted.contains(event))
            .map(|event| &model[event])
        {
            if !event.retired && !event.shared {
                report
                    .warning("unused_event", event.name.location, format!("event `{}` is never emitted", event.name))
                    .help("write `retired event` if it is only replayed, or `shared event` if Rust code emits it");
            }
        }
        let actor = &model[id];
        for source in &actor.sources {
            check_link(model, actor, source, report);
            if !actor.handlers_of(MessageKind::Event).any(|handler| handler.message.actor == source.actor) {
                let name = &model[source.actor].name;
                report
                    .warning("unused_source", source.location, format!("`{}` handles no event of `{name}`", actor.name))
                    .help(format!("add a handler such as `on {name}.event {{ ... }}`"));
            }
        }
        check_states(model, actor, report);
    }
}

/// A field `vehicle: string` looks like a link, but only names such as `vehicle_id` link without a `by`.
fn check_link(model: &Model, actor: &Actor, source: &Source, report: &mut Report) {
    let name = &model[source.actor].name;
    let holds_ids = |field: &&Field| field.ty.item().unwrap_or(field.ty.required()).can_identify();
    let likely = [name.text.clone(), format!("{name}s")].into_iter().find_map(|text| Field::find(&actor.fields, &text));
    if let Some(field) =
        likely.filter(|field| source.by.is_none() && holds_ids(field) && !actor.is_id(&field.name.text))
    {
        report
            .warning(
                "unlinked_source",
                source.location,
                format!("this follows the `{name}` that has the same id as the `{}`", actor.name),
            )
            .related(field.name.location, "this field is not used to find it")
            .help(format!("write `aggregateFrom {name} by {}`, or name the identifying field there", field.name));
    }
}

fn check_states(model: &Model, actor: &Actor, report: &mut Report) {
    let Some(states) = actor.states else { return };
    if actor.handlers_of(MessageKind::Event).any(|handler| handler.external.is_some()) {
        return;
    }
    let assigned = actor.handlers.iter().flat_map(Handler::statements).filter_map(new_state).map(named_states);
    let Some(entered) = assigned.collect::<Option<Vec<_>>>() else { return };
    let entered: HashSet<_> = entered.into_iter().flatten().collect();
    let reached = reachable(actor, model[states].names().take(1).collect());
    for state in model[states].variants.iter().filter(|state| !reached.contains(state.name.text.as_str())) {
        let help = if entered.contains(state.name.text.as_str()) {
            "no chain of events leads to it from the first state".to_owned()
        } else {
            format!("no event handler has `self.state = {}`", state.name)
        };
        report
            .warning("unreached_state", state.name.location, format!("state `{}` is never reached", state.name))
            .help(help);
    }
}

/// The states that the transitions lead to from those in `pending`.
fn reachable<'a>(actor: &'a Actor, mut pending: Vec<&'a str>) -> HashSet<&'a str> {
    let mut leaving = HashMap::<_, Vec<_>>::new();
    for transition in &actor.transitions {
        leaving.entry(transition.from.as_deref()).or_default().push(transition.to.as_str());
    }
    pending.extend(leaving.remove(&None).unwrap_or_default());
    let mut reached = HashSet::new();
    while let Some(state) = pending.pop() {
        reached.insert(state);
        pending.extend(leaving.remove(&Some(state)).unwrap_or_default());
    }
    reached
}
