//! Binary operators, and finding one type for two values.

use super::Lowerer;
use super::expressions::failed;
use crate::model::{Expr, ExprKind, Operation, Type};
use crate::syntax::{self, Operator};
use crate::{Span, builtins};

/// How much an expression's type depends on its hint. Of two that must agree, the one that needs it less goes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum HintNeed {
    Never,
    /// A string, or a number with a fraction.
    Literal,
    WholeNumber,
    /// `none`, an empty collection or an enum's value.
    Always,
}

/// The hint for one operand of arithmetic, given the type of the other.
pub(super) fn operand_hint(ty: &Type) -> Option<&Type> {
    (ty.is_number() || matches!(ty, Type::List(_) | Type::Error)).then_some(ty)
}

/// The narrowest type that both coerce to.
pub(super) fn common_type(first: &Type, second: &Type) -> Option<Type> {
    let required = match (first.required(), second.required()) {
        (Type::Int, Type::Decimal) if !first.is_optional() => &Type::Decimal,
        (Type::Decimal, Type::Int) if !second.is_optional() => &Type::Decimal,
        (first, second) if first == second => first,
        _ => return (first.is_error() || second.is_error()).then_some(Type::Error),
    };
    Some(if first.is_optional() || second.is_optional() { required.clone().optional() } else { required.clone() })
}

impl Lowerer<'_> {
    pub(super) fn hint_need(&self, written: &syntax::Expr) -> HintNeed {
        use syntax::ExprKind as Written;

        let least = |parts: &mut dyn Iterator<Item = &syntax::Expr>| {
            parts.map(|part| self.hint_need(part)).min().unwrap_or(HintNeed::Always)
        };
        match &written.kind {
            Written::Number(digits) if !digits.contains('.') => HintNeed::WholeNumber,
            Written::Number(_) | Written::Text(_) => HintNeed::Literal,
            Written::None => HintNeed::Always,
            Written::Name(name) if !self.scope.names().any(|known| known == name.text) => HintNeed::Always,
            Written::Group(inner) | Written::Negate(inner) => self.hint_need(inner),
            Written::Binary { left, operator, right, .. } if operator.precedence() >= Operator::Add.precedence() => {
                least(&mut [&**left, right].into_iter())
            }
            Written::List(items) => least(&mut items.iter()).max(HintNeed::Literal),
            Written::Braces(entries) => least(&mut entries.iter().map(|(first, _)| first)).max(HintNeed::Literal),
            Written::If { branches, otherwise } => {
                least(&mut branches.iter().map(|(_, value)| value).chain([&**otherwise]))
            }
            Written::Bool(_) | Written::SelfValue | Written::Name(_) | Written::Call(..) => HintNeed::Never,
            Written::Access { .. } | Written::Index(..) | Written::Not(_) | Written::Binary { .. } => HintNeed::Never,
            Written::Lambda(..) | Written::Error => HintNeed::Never,
        }
    }

    /// Types first the operand that needs a hint less. `carry` turns its type into the hint for the other.
    fn operands(
        &mut self,
        [left, right]: [&syntax::Expr; 2],
        hint: Option<&Type>,
        carry: fn(&Type) -> Option<&Type>,
    ) -> (Expr, Expr) {
        let swapped = self.hint_need(right) < self.hint_need(left);
        let (first, second) = if swapped { (right, left) } else { (left, right) };
        let first = self.expr(first, hint);
        let second = self.expr(second, carry(&first.ty));
        if swapped { (second, first) } else { (first, second) }
    }

    /// Brings two values to one type, or reports a mismatch at the second.
    pub(super) fn unify(&mut self, first: Expr, second: Expr) -> (Expr, Expr) {
        let ty = common_type(&first.ty, &second.ty).unwrap_or_else(|| first.ty.clone());
        (self.coerce(first, &ty), self.coerce(second, &ty))
    }

    pub(super) fn binary(
        &mut self,
        left: &syntax::Expr,
        operator: Operator,
        at: Span,
        right: &syntax::Expr,
        hint: Option<&Type>,
    ) -> Expr {
        let (left, right) = match operator {
            Operator::And | Operator::Or => (self.typed(left, &Type::Bool), self.typed(right, &Type::Bool)),
            Operator::OrElse => return self.fallback(left, right, at),
            _ if operator.compares() => {
                let (left, right) = self.operands([left, right], None, |ty| Some(ty));
                self.comparable(left, operator, at, right)
            }
            _ => {
                let (left, right) =
                    self.operands([left, right], hint.map(Type::required).and_then(operand_hint), operand_hint);
                return self.arithmetic(left, operator, at, right);
            }
        };
        Expr::new(ExprKind::Binary(Box::new(left), operator, Box::new(right)), Type::Bool, at)
    }

    fn comparable(&mut self, left: Expr, operator: Operator, at: Span, right: Expr) -> (Expr, Expr) {
        let ordering = !matches!(operator, Operator::Equal | Operator::NotEqual);
        let with_none =
            [(&left, &right), (&right, &left)].into_iter().find(|(_, other)| matches!(other.kind, ExprKind::None));
        match (common_type(&left.ty, &right.ty), with_none) {
            (Some(Type::Error), _) => {}
            (_, Some((value, _))) if !value.ty.is_optional() => {
                drop(self.require_optional(value.clone(), "a comparison with `none`"))
            }
            (Some(ty), _) if !ordering || ty.is_ordered() => return self.unify(left, right),
            _ => self.refuse_operands(&left, operator, at, &right),
        }
        (failed(left.location), failed(right.location))
    }

    pub(super) fn arithmetic(&mut self, left: Expr, operator: Operator, at: Span, right: Expr) -> Expr {
        let (left, right) = if common_type(&left.ty, &right.ty) == Some(Type::Decimal) {
            self.unify(left, right)
        } else {
            (left, right)
        };
        if left.ty.is_error() || right.ty.is_error() {
            return failed(at);
        }
        let Some((operation, ty)) = builtins::arithmetic(&left.ty, operator, &right.ty) else {
            self.refuse_operands(&left, operator, at, &right);
            return failed(at);
        };
        Expr::new(ExprKind::Call(operation, vec![left, right]), ty, at)
    }

    fn refuse_operands(&mut self, left: &Expr, operator: Operator, at: Span, right: &Expr) {
        let message = format!(
            "`{}` does not apply to `{}` and `{}`",
            operator.symbol(),
            self.show(&left.ty),
            self.show(&right.ty)
        );
        let help = match (&left.ty, &right.ty) {
            (Type::Optional(inner), _) if **inner == *right.ty.required() || inner.is_number() => {
                self.conversion(left, inner)
            }
            (Type::Timestamp | Type::Date | Type::Duration, Type::Int) => {
                Some("a duration is written like `days(3)` or `minutes(90)`".to_owned())
            }
            (Type::Int, Type::Float) => Some("convert the `int` with `.to_float()`".to_owned()),
            (first, second) if first != second => {
                self.conversion(right, first).map(|help| help.replace("convert it", "convert the right side"))
            }
            _ => None,
        };
        self.report.error("type_mismatch", at, message).help = help;
    }

    fn fallback(&mut self, left: &syntax::Expr, right: &syntax::Expr, at: Span) -> Expr {
        let optional = self.expr(left, None);
        let optional = self.require_optional(optional, "`??`");
        let inner = optional.ty.required();
        let otherwise = self.expr(right, Some(inner));
        let (local, present) = self.scoped(|this| this.bind_unnamed(inner, left.span));
        let (present, otherwise) = self.unify(present, otherwise);
        let ty = present.ty.clone();
        Expr::new(ExprKind::If(Some(local), Box::new([optional, present, otherwise])), ty, at)
    }

    pub(super) fn negate(&mut self, inner: &syntax::Expr, hint: Option<&Type>, span: Span) -> Expr {
        if let syntax::ExprKind::Number(digits) = &inner.kind {
            return self.number(digits, true, hint, span);
        }
        let value = self.expr(inner, hint);
        if builtins::can_sum(&value.ty) {
            let ty = value.ty.clone();
            return Expr::new(ExprKind::Call(Operation::checked("negate"), vec![value]), ty, span);
        }
        if !value.ty.is_error() {
            self.report.error("type_mismatch", span, format!("`-` does not apply to `{}`", self.model.show(&value.ty)));
        }
        failed(span)
    }
}
