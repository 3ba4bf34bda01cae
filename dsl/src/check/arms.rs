//! Checks that every arm can run, and that a handler has no more arms than fit in the bit mask that selects them.

use crate::logic::{Formula, Logic};
use crate::model::{ActorId, Arm, Expr, ExprKind, Literal, Model};
use crate::{Report, limits};

pub(super) fn check(model: &Model, id: ActorId, report: &mut Report) {
    for handler in &model[id].handlers {
        let arms = &handler.arms;
        let mistyped = |arm: &Arm| arm.guard.iter().flat_map(Expr::flatten).any(|part| part.ty.is_error());
        if let Some(extra) = arms.get(limits::ARMS) {
            report
                .error(
                    "limit",
                    extra.location,
                    format!("`{}` has more than {} arms", model[handler.message].name, limits::ARMS),
                )
                .help("merge some of them, with `if` inside one arm");
        } else if !arms.iter().any(mistyped) {
            let mut logic = Logic::new(model);
            for (index, selected) in logic.selections(arms).iter().enumerate() {
                let switched_off =
                    matches!(arms[index].guard, Some(Expr { kind: ExprKind::Literal(Literal::Bool(false)), .. }));
                if !switched_off && !logic.can_hold(selected) {
                    explain(&mut logic, &arms[..index], &arms[index], report);
                }
            }
        }
    }
}

fn explain(logic: &mut Logic<'_>, earlier: &[Arm], arm: &Arm, report: &mut Report) {
    let error = report.error("unreachable_arm", arm.location, "this arm can never run");
    let guard = logic.guard(arm);
    if !logic.can_hold(&guard) {
        error.help("its guard contradicts itself; to switch an arm off, write `when false`");
        return;
    }
    let covering = earlier.iter().filter(|other| other.exclusive).find(|other| {
        let escapes = Formula::All(vec![guard.clone(), logic.guard(other).negated()]);
        !logic.can_hold(&escapes)
    });
    match covering {
        Some(other) => error
            .related(other.location, "this one is taken first in every such case")
            .help("put the narrower arm first, or start the earlier one with `also when` to run both"),
        None => error.help("the arms above it cover all of its cases"),
    };
}
