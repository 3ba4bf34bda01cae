//! Warns of what a body silently loses: the fraction of a quotient, or a change to a copy.

use std::collections::HashMap;

use crate::model::{Actor, Expr, ExprKind, Handler, Statement, Type};
use crate::{Location, Report};

pub(super) fn check(actor: &Actor, report: &mut Report) {
    let arms = || actor.handlers.iter().flat_map(|handler| &handler.arms);
    let values = (actor.handlers.iter().flat_map(Handler::statements).flat_map(Statement::expressions))
        .chain(arms().flat_map(|arm| &arm.guard))
        .chain(actor.predicates.iter().flat_map(|predicate| &predicate.body))
        .chain(actor.invariants.iter().map(|invariant| &invariant.condition))
        .chain(actor.fields.iter().flat_map(|field| &field.default));
    for value in values.flat_map(Expr::flatten) {
        if let ExprKind::Call(operation, arguments) = &value.kind
            && matches!(operation.name, "widen" | "to_float")
            && let Some(quotient) = arguments.iter().find_map(whole_quotient)
        {
            let wider = if value.ty == Type::Float { "float" } else { "decimal" };
            report
                .warning(
                    "lost_fraction",
                    quotient.location,
                    format!("this drops the fraction before it becomes a `{wider}`"),
                )
                .help(format!(
                    "to keep it, divide after `.to_{wider}()`; to drop it, put the quotient in a `let` first"
                ));
        }
    }
    for arm in arms() {
        unread_changes(&arm.body, &mut HashMap::new(), report);
    }
}

/// Finds a division of `int`s inside an arithmetic expression.
fn whole_quotient(value: &Expr) -> Option<&Expr> {
    let ExprKind::Call(operation, arguments) = &value.kind else { return None };
    match operation.name {
        _ if value.ty != Type::Int => None,
        "divide" => Some(value),
        "add" | "subtract" | "multiply" | "negate" => arguments.iter().find_map(whole_quotient),
        _ => None,
    }
}

fn slot(value: &Expr) -> Option<usize> {
    if let ExprKind::Local(local) = &value.kind { Some(local.slot) } else { None }
}

/// The variables that a statement reads, other than to change them.
fn read(statement: &Statement) -> impl Iterator<Item = usize> {
    let target = statement.changed_place().map(Expr::root);
    let parts = statement.expressions().into_iter().flat_map(Expr::flatten);
    parts.filter(move |part| target.is_none_or(|target| !std::ptr::eq(target, *part))).filter_map(slot)
}

/// `unread` holds each variable's last change, until something reads it.
fn unread_changes(block: &[Statement], unread: &mut HashMap<usize, Location>, report: &mut Report) {
    for statement in block {
        for slot in read(statement) {
            unread.remove(&slot);
        }
        unread.extend(statement.changed_place().and_then(|place| Some((slot(place.root())?, place.location))));
        statement.blocks().into_iter().for_each(|nested| unread_changes(nested, unread, report));
        if let Statement::For { body, .. } = statement {
            // The next iteration reads what this one changed.
            for slot in Statement::flatten(body).flat_map(read) {
                unread.remove(&slot);
            }
        }
    }
    for statement in block {
        if let Statement::Let { local, .. } = statement
            && let Some(at) = unread.remove(&local.slot)
        {
            report
                .warning("unread_change", at, format!("`{}` is changed and never read again", local.name))
                .help("a `let` holds a copy; assign it back, or change the field itself");
        }
    }
}
