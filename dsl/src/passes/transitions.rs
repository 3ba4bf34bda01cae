//! Finds the arrows of an actor's state diagram.
//!
//! An event that sets `state` gets an arrow from each state that its guard allows. If only the actor's own commands
//! emit the event, their guards must allow that state too.

use std::collections::{HashMap, HashSet};

use crate::logic::{Formula, Logic};
use crate::model::{ActorId, Expr, ExprKind, MessageId, MessageKind, Model, Statement, Target, Transition};

/// With more states than this, every arrow is drawn from any state.
const MAX_STATES: usize = 64;

/// The value that a statement gives to `state`.
pub(crate) fn new_state(statement: &Statement) -> Option<&Expr> {
    match statement {
        Statement::Assign { place: Expr { kind: ExprKind::StateField(name), .. }, value } if name == "state" => {
            Some(value)
        }
        _ => None,
    }
}

/// The states that a value assigned to `state` names, or `None` if it is computed in any other way.
pub(crate) fn named_states(value: &Expr) -> Option<Vec<&str>> {
    match &value.kind {
        ExprKind::Variant(name) => Some(vec![name]),
        ExprKind::If(_, parts) => Some([named_states(&parts[1])?, named_states(&parts[2])?].concat()),
        _ => None,
    }
}

/// A set of states, one bit each.
type States = u64;

fn allowed(logic: &Logic<'_>, formula: &Formula, count: usize) -> States {
    (0..count).filter(|&state| logic.can_hold_in(formula, state)).map(|state| 1 << state).sum()
}

pub(super) fn run(model: &mut Model) {
    for id in model.actor_ids() {
        model[id].transitions = find(model, id);
    }
}

fn find(model: &Model, id: ActorId) -> Vec<Transition> {
    let Some(states) = model[id].states else { return Vec::new() };
    let names: Vec<_> = model[states].names().collect();
    let count = if names.len() > MAX_STATES { 1 } else { names.len() };
    let any: States = (0..count).map(|state| 1 << state).sum();
    let emitted_in = emitted_in(model, id, count);

    let (mut found, mut seen) = (Vec::new(), HashSet::new());
    for handler in model[id].handlers_of(MessageKind::Event) {
        let mut logic = Logic::new(model);
        for (arm, selected) in handler.arms.iter().zip(logic.selections(&handler.arms)) {
            let entered: Vec<_> =
                Statement::flatten(&arm.body).filter_map(new_state).filter_map(named_states).flatten().collect();
            if entered.is_empty() {
                continue;
            }
            let left = if count < names.len() {
                any
            } else {
                allowed(&logic, &selected, count) & emitted_in.get(&handler.message).unwrap_or(&any)
            };
            let sources: Vec<_> = if left == any {
                vec![None]
            } else {
                (0..count).filter(|state| left >> state & 1 == 1).map(|state| Some(names[state])).collect()
            };
            for (from, to) in sources.iter().flat_map(|from| entered.iter().map(move |to| (from, to))) {
                let transition =
                    Transition { from: from.map(str::to_owned), event: handler.message, to: (*to).to_owned() };
                if seen.insert(transition.clone()) {
                    found.push(transition);
                }
            }
        }
    }
    found
}

/// The states in which each of the actor's events can be emitted. One that is not in the map can be emitted in any.
fn emitted_in(model: &Model, id: ActorId, count: usize) -> HashMap<MessageId, States> {
    let sets_state = |handler: &&crate::model::Handler| {
        handler.external.is_some() || handler.statements().any(|it| new_state(it).is_some())
    };
    let state_changing: HashSet<_> =
        model[id].handlers.iter().filter(sets_state).map(|handler| handler.message).collect();
    let mut emitted = HashMap::<MessageId, States>::new();
    for handler in model[id].handlers_of(MessageKind::Command) {
        emitted.extend(handler.emits.iter().map(|&event| (event, States::MAX)));
        let (mut logic, mut moved_by_earlier_arm) = (Logic::new(model), false);
        for (arm, selected) in handler.arms.iter().zip(logic.selections(&handler.arms)) {
            let mut moved = moved_by_earlier_arm;
            for statement in Statement::flatten(&arm.body) {
                // If a loop changes the state, the arm's guard says nothing about its later iterations.
                if let Statement::For { body, .. } = statement {
                    moved |= Statement::flatten(body)
                        .filter_map(Statement::emitted)
                        .any(|(event, _)| state_changing.contains(&event));
                }
                if let Some((event, target)) = statement.emitted()
                    && state_changing.contains(&event)
                {
                    let guarded = !moved && matches!(target, Target::Own) && !model[event].shared;
                    *emitted.entry(event).or_default() |=
                        if guarded { allowed(&logic, &selected, count) } else { States::MAX };
                    moved = true;
                }
            }
            moved_by_earlier_arm |= moved && !arm.exclusive;
        }
    }
    emitted
}
