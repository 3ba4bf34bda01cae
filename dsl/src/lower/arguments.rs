//! Matches arguments to the fields of a message or a record, or to the parameters of a predicate.

use super::Lowerer;
use crate::Span;
use crate::diagnostic::quoted;
use crate::model::{self, Construct, Expr, Field, MessageId, Type};
use crate::syntax::{Argument, ExprKind, Mention, Name};

/// The message, record or predicate that receives the arguments.
pub(super) struct Callee {
    /// Such as "event `opened`".
    pub(super) title: String,
    pub(super) name: model::Name,
    pub(super) fields: Vec<Field>,
    /// Whether an argument with no label goes by its position rather than by its own name.
    pub(super) positional: bool,
}

impl Lowerer<'_> {
    /// Without a message, the arguments are still checked for mistakes of their own.
    pub(super) fn construct(&mut self, message: Option<MessageId>, mention: &Mention) -> Option<Construct> {
        let Some(message) = message else {
            self.discard(&mention.arguments);
            return None;
        };
        let declared = &self.model[message];
        let title = format!("{} `{}`", message.kind.noun(), declared.name);
        let callee = Callee { title, name: declared.name.clone(), fields: declared.fields.clone(), positional: false };
        Some(Construct { message, fields: self.arguments(&callee, &mention.arguments, mention.topic.span) })
    }

    pub(super) fn discard(&mut self, arguments: &[Argument]) {
        for argument in arguments {
            self.typed(&argument.value, &Type::Error);
        }
    }

    /// The field that an argument is for: its label, or its own name when it is a plain variable.
    pub(super) fn label<'s>(&mut self, argument: &'s Argument, likely: Option<&Field>) -> Option<&'s Name> {
        match (&argument.label, &argument.value.kind) {
            (Some(name), _) | (None, ExprKind::Name(name)) => return Some(name),
            (None, _) => {}
        }
        let label = match (likely, &argument.value.kind) {
            (Some(field), _) => &field.name.text,
            (None, ExprKind::Access { name, arguments: None, .. }) => &name.text,
            (None, _) => "name",
        };
        let labelled = format!("{label}: {}", self.text(argument.value.span).lines().next().unwrap_or_default());
        self.report
            .error("wrong_arguments", argument.value.span, "this argument does not say which field it is for")
            .help(format!("write `{labelled}`"));
        None
    }

    /// The values given, by field name, in the order of the fields.
    pub(super) fn arguments(&mut self, callee: &Callee, arguments: &[Argument], at: Span) -> Vec<(String, Expr)> {
        let Callee { title, fields, .. } = callee;
        let mut given: Vec<Option<Expr>> = fields.iter().map(|_| None).collect();
        let mut confused = false;
        for (position, argument) in arguments.iter().enumerate() {
            let Some(index) = self.field_for(callee, argument, position, &given) else {
                self.typed(&argument.value, &Type::Error);
                confused = true;
                continue;
            };
            let field = &fields[index];
            let value = self.expr(&argument.value, Some(&field.ty));
            let value = self.coerce_for(value, &field.ty, Some(field));
            if let Some(first) = given[index].replace(value) {
                let span = argument.label.as_ref().map_or(argument.value.span, |label| label.span);
                self.report
                    .error("wrong_arguments", span, format!("`{}` is given twice", fields[index].name))
                    .related(first.location, "first given here");
            }
        }
        let missing: Vec<_> = (fields.iter().zip(&given))
            .filter(|(field, value)| value.is_none() && field.is_required())
            .map(|(field, _)| format!("{}: {}", field.name, self.show(&field.ty)))
            .collect();
        if !missing.is_empty() && !confused {
            self.report
                .error("wrong_arguments", at, format!("{title} needs {}", quoted(missing, "and")))
                .related(callee.name.location, "its fields are set out here");
        }
        fields.iter().zip(given).filter_map(|(field, value)| Some((field.name.text.clone(), value?))).collect()
    }

    fn field_for(
        &mut self,
        callee: &Callee,
        argument: &Argument,
        position: usize,
        given: &[Option<Expr>],
    ) -> Option<usize> {
        let Callee { title, fields, .. } = callee;
        if callee.positional && argument.label.is_none() {
            if position == fields.len() {
                self.report
                    .error("wrong_arguments", argument.value.span, format!("too many arguments for {title}"))
                    .related(callee.name.location, "declared here");
            }
            return (position < fields.len()).then_some(position);
        }
        let label = self.label(argument, fields.get(position))?;
        if let Some(index) = fields.iter().position(|field| field.name.text == label.text) {
            if argument.label.is_some() {
                self.refer(label, fields[index].name.location);
            }
            return Some(index);
        }
        let error = self.report.error("wrong_arguments", label.span, format!("{title} has no field `{}`", label.text));
        error.related(callee.name.location, "its fields are set out here");
        match (&argument.label, fields.get(position).filter(|_| given[position].is_none())) {
            (None, Some(likely)) => error.replace_with(format!("{}: {}", likely.name, label.text)),
            _ => error.suggest(&label.text, Field::names(fields)),
        };
        None
    }
}
