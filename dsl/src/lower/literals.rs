//! Literals, which take their type from the hint and are checked here so that they cannot fail at run time.

use std::collections::HashMap;

use super::Lowerer;
use super::expressions::failed;
use super::operators::common_type;
use crate::model::{Expr, ExprKind, Literal, Type};
use crate::{Span, canonical, syntax};

const DECIMAL_BITS: u32 = 96;
const DECIMAL_PLACES: usize = 28;

impl Lowerer<'_> {
    pub(super) fn number(&mut self, digits: &str, negative: bool, hint: Option<&Type>, span: Span) -> Expr {
        let text = format!("{}{}", if negative { "-" } else { "" }, digits.replace('_', ""));
        let places = text.split_once('.').map_or(0, |(_, fraction)| fraction.len());
        let (ty, literal, range) = match hint.map(Type::required) {
            Some(Type::Float) => {
                let value = text.parse().ok().filter(|value: &f64| value.is_finite());
                (Type::Float, value.map(Literal::Float), "a `float` reaches about 1.8e308")
            }
            hint if places > 0 || matches!(hint, Some(Type::Decimal | Type::Error)) => {
                let fits = |digits: &i128| digits.unsigned_abs() >> DECIMAL_BITS == 0 && places <= DECIMAL_PLACES;
                let value = text.replace('.', "").parse().ok().filter(fits).zip(u32::try_from(places).ok());
                (
                    Type::Decimal,
                    value.map(|(digits, scale)| Literal::Decimal(digits, scale)),
                    "a `decimal` holds 28 digits",
                )
            }
            _ => (Type::Int, text.parse().ok().map(Literal::Int), "an `int` has 64 bits; a `decimal` holds 28 digits"),
        };
        let Some(literal) = literal else {
            self.report
                .error("invalid_literal", span, format!("this number does not fit in `{}`", self.model.show(&ty)))
                .help(range);
            return failed(span);
        };
        Expr::new(ExprKind::Literal(literal), ty, span)
    }

    /// A string, or a time or a UUID parsed from it if the hint is such a type.
    pub(super) fn text_literal(&mut self, text: &str, hint: Option<&Type>, span: Span) -> Expr {
        let ty = hint.map_or(&Type::String, Type::required);
        let (literal, example) = match ty {
            Type::Timestamp => (text.parse().ok().map(Literal::Timestamp), "2026-01-31T09:30:00Z"),
            Type::Date => {
                // jiff would also accept a date with a time, and silently drop the time.
                let is_bare = text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'-' | b'+'));
                (text.parse().ok().filter(|_| is_bare).map(Literal::Date), "2026-01-31")
            }
            Type::Duration => (text.parse().ok().map(Literal::Duration), "PT1H30M"),
            Type::Uuid => (
                uuid::Uuid::try_parse(text).ok().map(|id| Literal::Uuid(id.as_u128())),
                "67e55044-10b1-426f-9247-bb680e5fe0c8",
            ),
            _ => return Expr::new(ExprKind::Literal(Literal::Text(text.to_owned())), Type::String, span),
        };
        let Some(literal) = literal else {
            let message = format!("this string is not a `{}`", self.show(ty));
            let is_too_late = *ty == Type::Timestamp && text.starts_with("9999-12-3");
            let help = match is_too_late {
                true => "the latest that can be written is `\"9999-12-30T22:00:00Z\"`".to_owned(),
                false => format!("write it like `\"{example}\"`"),
            };
            self.report.error("invalid_literal", span, message).help(help);
            return failed(span);
        };
        Expr::new(ExprKind::Literal(literal), ty.clone(), span)
    }

    pub(super) fn none(&mut self, hint: Option<&Type>, span: Span) -> Expr {
        match hint {
            Some(ty) => Expr::new(ExprKind::None, ty.clone().optional(), span),
            None => self.untyped(None, "none", "let note: string? = none", span),
        }
    }

    fn untyped(&mut self, hint: Option<&Type>, literal: &str, example: &str, span: Span) -> Expr {
        match hint {
            Some(ty) if ty.is_error() => {}
            Some(ty) => drop(self.report.error(
                "type_mismatch",
                span,
                format!("expected `{}`, found `{literal}`", self.model.show(ty)),
            )),
            None => drop(
                self.report
                    .error("unknown_type", span, format!("nothing here says what type `{literal}` has"))
                    .help(format!("give it one, as in `{example}`")),
            ),
        }
        failed(span)
    }

    pub(super) fn list(&mut self, items: &[syntax::Expr], hint: Option<&Type>, span: Span) -> Expr {
        let wanted = hint.map(Type::required);
        let Some((items, item)) = self.of_one_type(items.iter().collect(), wanted.and_then(Type::item), hint) else {
            return self.untyped(hint, "[]", "let tags: [string] = []", span);
        };
        let collection = if matches!(wanted, Some(Type::Set(_))) { Type::Set } else { Type::List };
        Expr::new(ExprKind::Items(items), self.well_formed(collection(Box::new(item)), span), span)
    }

    pub(super) fn braces(
        &mut self,
        entries: &[(syntax::Expr, Option<syntax::Expr>)],
        hint: Option<&Type>,
        span: Span,
    ) -> Expr {
        let wanted = hint.map(Type::required);
        let (wanted_key, wanted_value) = match wanted {
            Some(Type::Map(key, value)) => (Some(&**key), Some(&**value)),
            Some(Type::Set(item)) => (Some(&**item), None),
            _ => (None, None),
        };
        let is_map = entries.first().map_or(wanted_value.is_some(), |(_, value)| value.is_some());
        if let Some((odd, _)) = entries.iter().find(|(_, value)| value.is_some() != is_map) {
            self.report
                .error("type_mismatch", odd.span, "this mixes a set's items with a map's entries")
                .help("write `{a, b}` or `{a: x, b: y}`");
            return failed(span);
        }
        let Some((keys, key)) = self.of_one_type(entries.iter().map(|(key, _)| key).collect(), wanted_key, hint) else {
            return self.untyped(hint, "{}", "let stock: {string: int} = {}", span);
        };
        let values = entries.iter().filter_map(|(_, value)| value.as_ref()).collect();
        let (kind, ty) = match self.of_one_type(values, wanted_value.filter(|_| is_map), hint) {
            Some((values, value)) => {
                self.refuse_repeated_keys(&keys);
                (ExprKind::Entries(keys.into_iter().zip(values).collect()), Type::Map(Box::new(key), Box::new(value)))
            }
            None => (ExprKind::Items(keys), Type::Set(Box::new(key))),
        };
        Expr::new(kind, self.well_formed(ty, span), span)
    }

    fn refuse_repeated_keys(&mut self, keys: &[Expr]) {
        let mut seen = HashMap::new();
        for key in keys.iter().filter(|key| matches!(key.kind, ExprKind::Literal(_) | ExprKind::Variant(_))) {
            if let Some(earlier) = seen.insert(canonical::expr(&self.model, key), key.location) {
                self.report
                    .error("duplicate_name", key.location, "this key is given twice")
                    .related(earlier, "also given here");
            }
        }
    }

    /// Lowers values that must share a type: `wanted` if it is given, or else their common type.
    fn of_one_type(
        &mut self,
        written: Vec<&syntax::Expr>,
        wanted: Option<&Type>,
        outer: Option<&Type>,
    ) -> Option<(Vec<Expr>, Type)> {
        if let Some(ty) = wanted.or(outer.filter(|ty| ty.is_error() && !written.is_empty())) {
            return Some((written.iter().map(|item| self.typed(item, ty)).collect(), ty.clone()));
        }
        let leader = (0..written.len()).min_by_key(|&index| self.hint_need(written[index]))?;
        let first = self.expr(written[leader], None);
        let others = written.iter().enumerate().filter(|&(index, _)| index != leader);
        let mut values: Vec<_> = others.map(|(_, item)| self.expr(item, Some(&first.ty))).collect();
        let ty = values.iter().fold(first.ty.clone(), |ty, value| common_type(&ty, &value.ty).unwrap_or(ty));
        values.insert(leader, first);
        Some((values.into_iter().map(|value| self.coerce(value, &ty)).collect(), ty))
    }
}
