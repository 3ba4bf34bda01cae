//! Calls by a bare name: predicates, records being built and the built-in functions.

use super::Lowerer;
use super::arguments::Callee;
use super::expressions::failed;
use super::scope::Role;
use crate::Span;
use crate::builtins::DURATIONS;
use crate::model::{Expr, ExprKind, Field, Literal, Operation, Type};
use crate::syntax::{self, Argument, ExprKind as Written, Name};

impl Lowerer<'_> {
    /// A call of the actor's predicate. Without parentheses, its parameters take the variables of the same names.
    pub(super) fn predicate(&mut self, name: &Name, arguments: Option<&[Argument]>, span: Span) -> Option<Expr> {
        let predicate =
            self.model[self.state_owner()?].predicates.iter().find(|predicate| predicate.name.text == name.text)?;
        let title = format!("predicate `{}`", name.text);
        let callee =
            Callee { title, name: predicate.name.clone(), fields: predicate.parameters.clone(), positional: true };
        let by_name: Vec<_> = (Field::names(&callee.fields))
            .filter(|parameter| arguments.is_none() && self.scope.names().any(|known| known == *parameter))
            .map(|parameter| Name { text: parameter.to_owned(), span })
            .map(|name| Argument { label: Some(name.clone()), value: syntax::Expr { span, kind: Written::Name(name) } })
            .collect();
        self.refer(name, callee.name.location);
        let references = self.model.references.len();
        let mut given = self.arguments(&callee, arguments.unwrap_or(&by_name), name.span).into_iter().peekable();
        if arguments.is_none() {
            self.model.references.truncate(references);
        }
        let values = callee.fields.iter().map(|field| {
            let value = given.next_if(|(name, _)| *name == field.name.text).map(|(_, value)| value);
            value.or_else(|| field.default.clone()).unwrap_or_else(|| Expr::new(ExprKind::None, field.ty.clone(), span))
        });
        Some(Expr::new(ExprKind::Predicate(name.text.clone(), values.collect()), Type::Bool, span))
    }

    pub(super) fn call(&mut self, name: &Name, arguments: &[Argument], span: Span) -> Expr {
        if let Some(call) = self.predicate(name, Some(arguments), span) {
            return call;
        }
        if let Some(Type::Record(id)) = self.declared_type(name) {
            let (record, title) = (&self.model[id], format!("record `{}`", name.text));
            let callee = Callee { title, name: record.name.clone(), fields: record.fields.clone(), positional: false };
            return Expr::new(ExprKind::Record(self.arguments(&callee, arguments, name.span)), Type::Record(id), span);
        }
        let text = name.text.as_str();
        let unit = DURATIONS.iter().find(|(known, _)| *known == text);
        let spelled =
            Type::built_in(text).filter(|ty| matches!(ty, Type::Timestamp | Type::Date | Type::Duration | Type::Uuid));
        let form = match (arguments, unit, &spelled) {
            ([], ..) if text == "now" => return self.now(span),
            ([Argument { label: None, value }], Some(&(_, unit)), _) => return self.duration(value, unit, span),
            (
                [Argument { label: None, value: syntax::Expr { kind: Written::Text(literal), span: at } }],
                _,
                Some(ty),
            ) => {
                return Expr { location: span.into(), ..self.text_literal(literal, Some(ty), *at) };
            }
            (_, Some(_), _) => Some("3"),
            (_, _, Some(_)) => Some("\"...\""),
            _ => (text == "now").then_some(""),
        };
        self.discard(arguments);
        if let Some(form) = form {
            self.report
                .error("wrong_arguments", span, format!("wrong arguments for `{text}`"))
                .help(format!("write it like `{text}({form})`"));
        } else {
            let predicates = self
                .state_owner()
                .into_iter()
                .flat_map(|id| &self.model[id].predicates)
                .map(|predicate| predicate.name.text.as_str());
            let built_in =
                DURATIONS.iter().map(|(known, _)| *known).chain(["now", "timestamp", "date", "duration", "uuid"]);
            let records = self.model.records.iter().map(|record| record.name.text.as_str());
            self.report
                .error("unknown_name", name.span, format!("unknown predicate, record or function `{text}`"))
                .help(if text == "Some" {
                    "a value fits its optional as it is"
                } else {
                    "declare it with `predicate` or `record`"
                })
                .suggest(text, predicates.chain(built_in).chain(records));
        }
        failed(span)
    }

    fn now(&mut self, span: Span) -> Expr {
        let (message, help) = match self.scope.role {
            Role::Command => return Expr::new(ExprKind::Now, Type::Timestamp, span),
            Role::Event => (
                "an event handler cannot read the clock",
                "a replay would see another time; read it in the command and put it in the event",
            ),
            Role::Condition | Role::Value => ("only a command can read the clock", "pass the time in from the command"),
        };
        self.report.error("clock_outside_command", span, message).help(help);
        failed(span)
    }

    fn duration(&mut self, count: &syntax::Expr, unit: i64, span: Span) -> Expr {
        let count = self.typed(count, &Type::Int);
        let constant =
            if let ExprKind::Literal(Literal::Int(count)) = count.kind { count.checked_mul(unit) } else { None };
        let literal =
            |milliseconds| ExprKind::Literal(Literal::Duration(jiff::SignedDuration::from_millis(milliseconds)));
        let kind = constant.map_or_else(
            || {
                ExprKind::Call(
                    Operation::checked("multiply"),
                    vec![count, Expr::new(literal(unit), Type::Duration, span)],
                )
            },
            literal,
        );
        Expr::new(kind, Type::Duration, span)
    }
}
