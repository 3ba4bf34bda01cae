//! What follows a dot: fields and methods.

use super::Lowerer;
use super::expressions::failed;
use crate::Span;
use crate::builtins::{self, Method, Output, Parameter};
use crate::diagnostic::{nearest, quoted};
use crate::model::{Expr, ExprKind, Field, Operation, Statement, Type};
use crate::syntax::{self, Argument, ExprKind as Written, Name};

/// Other languages' names for the built-in methods, for suggestions.
const FOREIGN_METHODS: &[(&str, &str)] = &[
    ("len", "length"),
    ("size", "length"),
    ("append", "push"),
    ("add", "push"),
    ("add", "insert"),
    ("push", "insert"),
    ("insert", "push"),
    ("includes", "contains"),
    ("has", "contains"),
    ("contains_key", "contains"),
    ("some", "any"),
    ("every", "all"),
    ("delete", "remove"),
];

/// Types a call that returns a `ty` or nothing. If `ty` is optional, the result is flattened, as there is no `T??`.
pub(super) fn optional_call(call: ExprKind, ty: Type, span: Span) -> Expr {
    if ty.is_optional() {
        let nested = Expr::new(call, Type::Optional(Box::new(ty.clone())), span);
        return Expr::new(ExprKind::Call(Operation::total("flatten"), vec![nested]), ty, span);
    }
    Expr::new(call, ty.optional(), span)
}

impl Lowerer<'_> {
    pub(super) fn access(
        &mut self,
        base: &syntax::Expr,
        optional: bool,
        name: &Name,
        arguments: Option<&[Argument]>,
        span: Span,
    ) -> Expr {
        match &base.kind {
            Written::SelfValue if !optional => return self.own_member(base.span, name, arguments, span),
            Written::Name(ty)
                if !optional && arguments.is_none() && !self.scope.names().any(|known| known == ty.text) =>
            {
                if let Some(Type::Enum(id)) = self.declared_type(ty) {
                    return self.variant(id, name).map_or_else(
                        || {
                            let message = format!("`{}` has no value `{}`", ty.text, name.text);
                            self.report
                                .error("unknown_name", name.span, message)
                                .suggest(&name.text, self.model[id].names());
                            failed(span)
                        },
                        |value| Expr { location: span.into(), ..value },
                    );
                }
            }
            _ => {}
        }
        let member = |this: &mut Self, base: Expr| match arguments {
            Some(arguments) => this.method_call(base, name, arguments, span),
            None => this.field_of(base, name, span),
        };
        let base = self.expr(base, None);
        self.model.receivers.extend(base.location.span().map(|span| (span, base.ty.clone())));
        if !optional {
            return member(self, base);
        }
        let base = self.require_optional(base, "`?.`");
        let (local, present) = self.scoped(|this| {
            let (local, inner) = this.bind_unnamed(base.ty.required(), span);
            (local, member(this, inner))
        });
        let ty = present.ty.clone().optional();
        let parts = [base, self.coerce(present, &ty), Expr::new(ExprKind::None, ty.clone(), span)];
        Expr::new(ExprKind::If(Some(local), Box::new(parts)), ty, span)
    }

    fn own_member(&mut self, this: Span, name: &Name, arguments: Option<&[Argument]>, span: Span) -> Expr {
        let Some(id) = self.state_owner() else {
            self.report
                .error("misplaced", this, "there is no `self` here")
                .help("a default or a scenario's value cannot depend on the state");
            return failed(span);
        };
        if let Some(field) = Field::find(&self.model[id].fields, &name.text).filter(|_| arguments.is_none()) {
            let value = Expr::new(ExprKind::StateField(name.text.clone()), field.ty.clone(), span);
            self.refer(name, field.name.location);
            return value;
        }
        self.predicate(name, arguments, span).unwrap_or_else(|| {
            let actor = &self.model[id];
            let (code, noun) =
                if arguments.is_some() { ("unknown_name", "predicate") } else { ("unknown_field", "field") };
            let predicates = actor.predicates.iter().map(|predicate| predicate.name.text.as_str());
            let candidates: Vec<_> =
                if arguments.is_some() { predicates.collect() } else { Field::names(&actor.fields).collect() };
            self.report
                .error(code, name.span, format!("`{}` has no {noun} `{}`", actor.name, name.text))
                .suggest(&name.text, candidates);
            failed(span)
        })
    }

    pub(super) fn field_of(&mut self, base: Expr, name: &Name, span: Span) -> Expr {
        let fields = self.model.fields_of(base.ty.required());
        match Field::find(fields, &name.text) {
            Some(field) if !base.ty.is_optional() => {
                let (ty, declaration) = (field.ty.clone(), field.name.location);
                self.refer(name, declaration);
                return Expr::new(ExprKind::Field(Box::new(base), name.text.clone()), ty, span);
            }
            Some(_) => self.refuse_optional(&base, name),
            None if base.ty.is_error() => {}
            None => {
                let error = self.report.unknown_field(name.span, self.model.show(&base.ty), &name.text);
                match method_like(&builtins::methods(&self.model, &base.ty), &name.text) {
                    Some(method) => error.replace_with(format!("{method}()")),
                    None => error.suggest(&name.text, Field::names(fields)),
                };
            }
        }
        failed(span)
    }

    fn refuse_optional(&mut self, base: &Expr, name: &Name) {
        let message = format!("this is `{}`, so it may have no `{}`", self.show(&base.ty), name.text);
        self.report
            .error("type_mismatch", base.location, message)
            .help("write `?.` in place of `.`, or unwrap it first with `if let` or `??`");
    }

    /// The method that a call names, with its arguments.
    fn method(&mut self, base: &Expr, name: &Name, arguments: &[Argument]) -> Option<(Method, Vec<Expr>)> {
        let methods = builtins::methods(&self.model, &base.ty);
        let named: Vec<_> = methods.iter().filter(|method| method.name == name.text).collect();
        if let Some(&method) = named.iter().find(|method| method.parameters.len() == arguments.len()) {
            let values = method
                .parameters
                .iter()
                .zip(arguments)
                .map(|(parameter, argument)| self.method_argument(parameter, argument))
                .collect();
            return Some((method.clone(), values));
        }
        self.discard(arguments);
        let shown = self.show(&base.ty);
        if base.ty.is_error() {
        } else if !named.is_empty() {
            let forms = quoted(named.iter().map(|method| method.signature(&self.model)), "or");
            self.report
                .error(
                    "wrong_arguments",
                    name.span,
                    format!("wrong number of arguments for `{}` of `{shown}`", name.text),
                )
                .help(format!("write {forms}"));
        } else if builtins::methods(&self.model, base.ty.required()).iter().any(|method| method.name == name.text) {
            self.refuse_optional(base, name);
        } else {
            let error =
                self.report.error("unknown_method", name.span, format!("`{shown}` has no method `{}`", name.text));
            let mut all: Vec<_> = methods.iter().map(|method| method.name).collect();
            all.sort_unstable();
            all.dedup();
            match method_like(&methods, &name.text) {
                Some(method) => drop(error.replace_with(method)),
                None => error.help = (!all.is_empty()).then(|| format!("it has {}", quoted(all, "and"))),
            }
        }
        None
    }

    fn method_argument(&mut self, parameter: &Parameter, argument: &Argument) -> Expr {
        if let Some(label) = &argument.label {
            self.report.error("wrong_arguments", label.span, "the arguments of a built-in have no names");
        }
        let span = argument.value.span;
        match (parameter, &argument.value.kind) {
            (Parameter::Value(ty), _) => self.typed(&argument.value, ty),
            (Parameter::Test(item) | Parameter::Mapping(item), Written::Lambda(name, body)) => self.scoped(|this| {
                let local = this.bind(name, item.clone(), false);
                let body = if matches!(parameter, Parameter::Test(_)) {
                    this.typed(body, &Type::Bool)
                } else {
                    this.expr(body, None)
                };
                let ty = body.ty.clone();
                Expr::new(ExprKind::Lambda(local, Box::new(body)), ty, span)
            }),
            _ => {
                self.report
                    .error("type_mismatch", span, "expected a function, found a value")
                    .help("write it like `item => item.price > 0`");
                failed(span)
            }
        }
    }

    fn method_call(&mut self, base: Expr, name: &Name, arguments: &[Argument], span: Span) -> Expr {
        let Some((method, values)) = self.method(&base, name, arguments) else { return failed(span) };
        let mapped = values.first().map_or(Type::Error, |function| function.ty.clone());
        let call = ExprKind::Call(method.operation, [base].into_iter().chain(values).collect());
        let list = Type::List(Box::new(mapped.clone()));
        match method.output {
            Output::Value(ty) => return Expr::new(call, ty, span),
            Output::Found(ty) => return optional_call(call, ty, span),
            Output::Mapped => return Expr::new(call, self.well_formed(list, span), span),
            Output::Summed if builtins::can_sum(&mapped) || mapped.is_error() => {
                return Expr::new(
                    ExprKind::Call(Operation::checked("sum"), vec![Expr::new(call, list, span)]),
                    mapped,
                    span,
                );
            }
            Output::Summed => self.report.error(
                "type_mismatch",
                span,
                format!("values of `{}` cannot be summed", self.model.show(&mapped)),
            ),
            Output::Mutation => self
                .report
                .error("type_mismatch", span, format!("`{}` changes a collection and gives no value", name.text))
                .help("make it a statement of its own"),
        };
        failed(span)
    }

    /// Lowers an expression used as a statement. It must call a method that changes its receiver, such as `push`.
    pub(super) fn mutation(&mut self, call: &syntax::Expr) -> Option<Statement> {
        if let Written::Access { base, optional: false, name, arguments: Some(arguments) } = &call.kind
            && ["push", "insert", "remove", "remove_where", "extend", "clear"].contains(&name.text.as_str())
            && !matches!(base.kind, Written::SelfValue)
        {
            let place = self.place(base);
            let (method, arguments) = self.method(&place, name, arguments)?;
            return Some(Statement::Mutate { place, operation: method.operation, arguments });
        }
        let first_word = if let Written::Name(name) | Written::Call(name, _) = &call.kind { Some(name) } else { None };
        let events = self.scope.actor.map_or(&[][..], |actor| &self.model[actor].events);
        if let Some(name) = first_word
            && events.iter().any(|event| event.name.text == name.text)
        {
            self.report
                .error("no_effect", name.span, format!("event `{}` is named but not emitted", name.text))
                .replace_with(format!("emit {}", name.text));
        } else if let Some(name) = first_word
            && let Some(keyword) = nearest(&name.text, ["emit", "reject", "let"])
        {
            self.report.error("syntax", name.span, format!("unknown keyword `{}`", name.text)).replace_with(keyword);
        } else if !self.expr(call, None).ty.is_error() {
            self.report
                .error("no_effect", call.span, "this value is not used")
                .help("it changes nothing by itself; assign it to something");
        }
        None
    }
}

/// The method that `name` is, or is probably meant to be.
fn method_like(methods: &[Method], name: &str) -> Option<&'static str> {
    let names = || methods.iter().map(|method| method.name);
    names().find(|&known| known == name || FOREIGN_METHODS.contains(&(name, known))).or_else(|| nearest(name, names()))
}
