//! Comparisons of a value with numeric literals, and whether several can hold at once.

use crate::model::{Expr, ExprKind, Literal, Type};

/// A number as its floor, its fraction in units of 1e-28, and -1 or 1 for "just below" or "just above" in a strict
/// bound. For a float, the first part is its rank among all floats.
type Point = (i128, i128, i8);

fn point(value: &Expr) -> Option<Point> {
    match &value.kind {
        ExprKind::Some(inner) => point(inner),
        ExprKind::Call(operation, arguments) if operation.name == "widen" => point(arguments.first()?),
        ExprKind::Literal(Literal::Int(number)) => Some(((*number).into(), 0, 0)),
        ExprKind::Literal(Literal::Decimal(digits, scale)) => {
            let (rest, unit) = (10i128.pow(28u32.checked_sub(*scale)?), 10i128.pow(*scale));
            Some((digits.div_euclid(unit), digits.rem_euclid(unit) * rest, 0))
        }
        ExprKind::Literal(Literal::Float(number)) => {
            let rank = i128::from(number.abs().to_bits());
            Some((if *number < 0.0 { -rank } else { rank }, 0, 0))
        }
        _ => None,
    }
}

const LEAST: Point = (i128::MIN, 0, 0);
const GREATEST: Point = (i128::MAX, 0, 0);

/// The values of an expression (the subject) that make its comparison with a literal true or false.
pub(super) struct Comparison {
    /// The least and the greatest value for which it is true.
    inside: [Point; 2],
    /// The same for false. There is no such interval for `==`.
    outside: Option<[Point; 2]>,
    may_be_nan: bool,
}

impl Comparison {
    /// The subject of `left symbol right`, when one side is a literal. `symbol` is `<`, `<=`, `>=` or `==`.
    pub(super) fn of<'e>(left: &'e Expr, symbol: &str, right: &'e Expr) -> Option<(&'e Expr, Self)> {
        let (subject, at, mirrored) = match point(right) {
            Some(at) => (left, at, false),
            None => (right, point(left)?, true),
        };
        let beside =
            |side: i8| if subject.ty == Type::Int { (at.0 + i128::from(side), 0, 0) } else { (at.0, at.1, side) };
        let (below, from) = ([LEAST, beside(-1)], [at, GREATEST]);
        let (up_to, above) = ([LEAST, at], [beside(1), GREATEST]);
        let (inside, outside) = match (symbol, mirrored) {
            ("==", _) => ([at, at], None),
            ("<", false) => (below, Some(from)),
            ("<", true) => (above, Some(up_to)),
            ("<=", false) | (">=", true) => (up_to, Some(above)),
            _ => (from, Some(below)),
        };
        Some((subject, Self { inside, outside, may_be_nan: subject.ty == Type::Float }))
    }

    /// The result of the comparison, when the subject is a literal too.
    pub(super) fn decide(&self, subject: &Expr) -> Option<bool> {
        point(subject).map(|at| self.inside[0] <= at && at <= self.inside[1])
    }
}

/// Whether comparisons of one subject can have all these outcomes at once. It may wrongly say yes, but never no.
pub(super) fn can_agree(outcomes: &[(&Comparison, bool)]) -> bool {
    // A NaN fails every comparison.
    if outcomes.iter().all(|(comparison, holds)| comparison.may_be_nan && !holds) {
        return true;
    }
    let intervals = outcomes.iter().filter_map(|(it, holds)| if *holds { Some(it.inside) } else { it.outside });
    let [low, high] = intervals.fold([LEAST, GREATEST], |[low, high], [from, to]| [low.max(from), high.min(to)]);
    low <= high && outcomes.iter().all(|(comparison, holds)| *holds || comparison.inside != [low, high])
}
