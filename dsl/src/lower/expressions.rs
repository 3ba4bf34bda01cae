//! Types expressions.
//!
//! An expression's type comes from its parts. The expected type (the hint) settles `0`, `none`, `[]` and a bare `red`.

use super::Lowerer;
use crate::model::{EnumId, Expr, ExprKind, Field, Literal, Operation, Type};
use crate::syntax::{self, Condition, Name, Operator};
use crate::{Location, Span, builtins};

/// Stands for an expression whose mistake has been reported.
pub(super) fn failed(at: impl Into<Location>) -> Expr {
    Expr::new(ExprKind::Error, Type::Error, at)
}

impl Lowerer<'_> {
    /// An expression that must be of type `ty`.
    pub(super) fn typed(&mut self, written: &syntax::Expr, ty: &Type) -> Expr {
        let value = self.expr(written, Some(ty));
        self.coerce(value, ty)
    }

    pub(super) fn expr(&mut self, written: &syntax::Expr, hint: Option<&Type>) -> Expr {
        use syntax::ExprKind as Written;

        let span = written.span;
        match &written.kind {
            Written::Number(digits) => self.number(digits, false, hint, span),
            Written::Text(text) => self.text_literal(text, hint, span),
            Written::Bool(value) => Expr::new(ExprKind::Literal(Literal::Bool(*value)), Type::Bool, span),
            Written::None => self.none(hint, span),
            Written::SelfValue => {
                self.report
                    .error("misplaced", span, "`self` is not a value")
                    .help("name one of its fields, as in `self.balance`");
                failed(span)
            }
            Written::Name(name) => self.name(name, hint),
            Written::Call(name, arguments) => self.call(name, arguments, span),
            Written::Access { base, optional, name, arguments } => {
                self.access(base, *optional, name, arguments.as_deref(), span)
            }
            Written::Index(base, key) => self.lookup(base, key, span),
            Written::Not(inner) => Expr::new(ExprKind::Not(Box::new(self.typed(inner, &Type::Bool))), Type::Bool, span),
            Written::Negate(inner) => self.negate(inner, hint, span),
            Written::Binary { left, operator, operator_span, right } => {
                Expr { location: span.into(), ..self.binary(left, *operator, *operator_span, right, hint) }
            }
            Written::Group(inner) => self.expr(inner, hint),
            Written::List(items) => self.list(items, hint, span),
            Written::Braces(entries) => self.braces(entries, hint, span),
            Written::If { branches, otherwise } => self.choice(branches, otherwise, hint, span),
            Written::Lambda(..) if hint.is_some_and(Type::is_error) => failed(span),
            Written::Lambda(..) => {
                self.report.error("type_mismatch", span, "expected a value, found a function");
                failed(span)
            }
            Written::Error => failed(span),
        }
    }

    /// Converts a `T` to `T?` and an `int` to `decimal` where `ty` needs it. Any other mismatch is an error.
    pub(super) fn coerce(&mut self, value: Expr, ty: &Type) -> Expr {
        self.coerce_for(value, ty, None)
    }

    /// As [`Self::coerce`], pointing at the field that has type `ty` when the value does not fit.
    pub(super) fn coerce_for(&mut self, value: Expr, ty: &Type, field: Option<&Field>) -> Expr {
        let location = value.location;
        match (&value.ty, ty) {
            (found, _) if found == ty || found.is_error() || ty.is_error() => value,
            (Type::Int, Type::Decimal) => {
                Expr::new(ExprKind::Call(Operation::total("widen"), vec![value]), Type::Decimal, location)
            }
            (found, Type::Optional(inner))
                if found == &**inner || (found, &**inner) == (&Type::Int, &Type::Decimal) =>
            {
                Expr::new(ExprKind::Some(Box::new(self.coerce(value, inner))), ty.clone(), location)
            }
            (found, _) => {
                let shown = if matches!(value.kind, ExprKind::None) { "none".to_owned() } else { self.show(found) };
                let message = format!("expected `{}`, found `{shown}`", self.show(ty));
                let help = self.conversion(&value, ty);
                let error = self.report.error("type_mismatch", location, message);
                error.help = help;
                error
                    .related
                    .extend(field.map(|field| (field.name.location, format!("`{}` gets its type here", field.name))));
                failed(location)
            }
        }
    }

    /// The help line that says how to convert `value` to type `wanted`.
    pub(super) fn conversion(&self, value: &Expr, wanted: &Type) -> Option<String> {
        let found = &value.ty;
        if matches!(value.kind, ExprKind::None) {
            return Some(format!("only an optional, such as `{}?`, can be `none`", self.show(wanted)));
        }
        if found.is_optional() && !wanted.is_optional() {
            let tested = *wanted == Type::Bool && *found.required() != Type::Bool;
            return Some(
                if tested {
                    "test it with `!= none`"
                } else {
                    "it may be `none`: give a fallback with `??`, or unwrap it with `if let`"
                }
                .to_owned(),
            );
        }
        let output = builtins::Output::Value(wanted.required().clone());
        let converts = |method: &&builtins::Method| {
            method.name.starts_with("to_") && method.output == output && *found != Type::Duration
        };
        builtins::methods(&self.model, found)
            .iter()
            .find(converts)
            .map(|method| format!("convert it with `.{}()`", method.name))
    }

    pub(super) fn require_optional(&mut self, value: Expr, construct: &str) -> Expr {
        if !value.ty.is_optional() && !value.ty.is_error() {
            let message = format!("{construct} needs an optional, and `{}` is never `none`", self.show(&value.ty));
            self.report.error("type_mismatch", value.location, message);
            return failed(value.location);
        }
        value
    }

    /// A bare name is a variable, a value of the hinted enum, a test for a state, or a predicate, in that order.
    fn name(&mut self, name: &Name, hint: Option<&Type>) -> Expr {
        let hinted = if let Some(&Type::Enum(id)) = hint.map(Type::required) { Some(id) } else { None };
        let found = (self.variable(name))
            .or_else(|| self.variant(hinted?, name))
            .or_else(|| self.state_test(name))
            .or_else(|| self.predicate(name, None, name.span));
        found.unwrap_or_else(|| {
            self.unknown_name(name, hint, hinted);
            failed(name.span)
        })
    }

    pub(super) fn variant(&mut self, id: EnumId, name: &Name) -> Option<Expr> {
        let declaration = self.model[id].variants.iter().find(|variant| variant.name.text == name.text)?.name.location;
        self.refer(name, declaration);
        Some(Expr::new(ExprKind::Variant(name.text.clone()), Type::Enum(id), name.span))
    }

    fn state_test(&mut self, name: &Name) -> Option<Expr> {
        let wanted = self.variant(self.model[self.state_owner()?].states?, name)?;
        let current = Expr::new(ExprKind::StateField("state".to_owned()), wanted.ty.clone(), name.span);
        Some(Expr::new(ExprKind::Binary(Box::new(current), Operator::Equal, Box::new(wanted)), Type::Bool, name.span))
    }

    fn unknown_name(&mut self, name: &Name, hint: Option<&Type>, hinted: Option<EnumId>) {
        let (text, model) = (name.text.as_str(), &self.model);
        let actor = self.state_owner().map(|id| &model[id]);
        let enumeration = model.enums.iter().find(|declared| declared.names().any(|known| known == text));
        if enumeration.is_some() && hint.is_some_and(Type::is_error) {
            return;
        }
        let states = actor.and_then(|actor| actor.states).filter(|_| hint == Some(&Type::Bool));
        let predicates = actor.iter().flat_map(|actor| &actor.predicates).map(|predicate| predicate.name.text.as_str());
        let values = hinted.or(states).into_iter().flat_map(|id| model[id].names());
        let candidates = self.scope.names().chain(values).chain(predicates.filter(|_| hinted.is_none()));

        let (code, message) = match hinted {
            Some(_) if actor.is_some_and(|actor| actor.states == hinted) => {
                ("unknown_state", format!("unknown state `{text}`"))
            }
            Some(id) => ("unknown_name", format!("`{}` has no value `{text}`", model[id].name)),
            None if states.is_some() => ("unknown_state", format!("unknown state or name `{text}`")),
            None => ("unknown_name", format!("unknown name `{text}`")),
        };
        let error = self.report.error(code, name.span, message);
        if actor.is_some_and(|actor| Field::find(&actor.fields, text).is_some()) {
            error.replace_with(format!("self.{text}"));
        } else if let Some(event) =
            self.scope.message.filter(|&event| Field::find(&model[event].fields, text).is_some())
        {
            error.help(format!("add it to the fields that the handler reads: `on {}({text})`", model.topic(event)));
        } else if let Some(declared) =
            enumeration.filter(|declared| hinted.is_none() && !declared.name.text.contains('.'))
        {
            error.replace_with(format!("{}.{text}", declared.name));
        } else if let Some(meant) =
            [("now", "now()"), ("null", "none"), ("nil", "none"), ("None", "none"), ("this", "self")]
                .iter()
                .find(|(theirs, _)| *theirs == text)
        {
            error.replace_with(meant.1);
        } else {
            error.suggest(text, candidates);
        }
    }

    /// The key for `base[key]`, and the type of what it finds.
    pub(super) fn key_into(&mut self, base: &Expr, key: &syntax::Expr) -> Option<(Expr, Type)> {
        let (key_type, found) = match &base.ty {
            Type::List(item) => (&Type::Int, item),
            Type::Map(key, value) => (&**key, value),
            other => {
                if !other.is_error() {
                    let message = format!("`{}` cannot be indexed", self.show(other));
                    self.report.error("type_mismatch", base.location, message).help("`[...]` reads a list or a map");
                }
                return None;
            }
        };
        Some((self.typed(key, key_type), (**found).clone()))
    }

    fn lookup(&mut self, base: &syntax::Expr, key: &syntax::Expr, span: Span) -> Expr {
        let base = self.expr(base, None);
        let Some((key, ty)) = self.key_into(&base, key) else { return failed(span) };
        super::members::optional_call(ExprKind::Call(Operation::total("get"), vec![base, key]), ty, span)
    }

    fn choice(
        &mut self,
        branches: &[(Condition, syntax::Expr)],
        otherwise: &syntax::Expr,
        hint: Option<&Type>,
        span: Span,
    ) -> Expr {
        let Some(((written, then), rest)) = branches.split_first() else { return self.expr(otherwise, hint) };
        let condition = self.condition(written);
        let lower_then = |this: &mut Self, hint: Option<&Type>| {
            this.scoped(|this| (this.bind_condition(written, &condition), this.expr(then, hint)))
        };
        let later_need =
            rest.iter().map(|(_, value)| value).chain([otherwise]).map(|value| self.hint_need(value)).min();
        let ((binding, then), otherwise) = if written.binding.is_some() && !matches!(then.kind, syntax::ExprKind::None)
            || Some(self.hint_need(then)) <= later_need
        {
            let first = lower_then(self, hint);
            let second = self.choice(rest, otherwise, hint.or(Some(&first.1.ty)), span);
            (first, second)
        } else {
            let second = self.choice(rest, otherwise, hint, span);
            (lower_then(self, hint.or(Some(&second.ty))), second)
        };
        let (then, otherwise) = self.unify(then, otherwise);
        let ty = if otherwise.ty.is_error() { Type::Error } else { then.ty.clone() };
        Expr::new(ExprKind::If(binding, Box::new([condition, then, otherwise])), ty, span)
    }
}
