//! Statements, and the rules on which kind of handler may use which.

use super::Lowerer;
use super::expressions::failed;
use super::scope::Role;
use crate::model::{
    self, ActorId, Construct, Expr, ExprKind, Field, Local, MessageId, MessageKind, Statement, Target, Type,
};
use crate::syntax::{self, Block, Condition, Mention, Operator, StatementKind, Topic};
use crate::{Span, limits, paths};

impl Lowerer<'_> {
    pub(super) fn block(&mut self, block: &Block) -> Vec<Statement> {
        let rejection =
            block.statements.iter().position(|statement| matches!(statement.kind, StatementKind::Reject(_)));
        if let Some([reject, next, ..]) = rejection.map(|at| &block.statements[at..]) {
            self.report
                .warning("unreachable_statement", next.span, "this statement can never run")
                .related(reject.span, "the command ends here");
        }
        self.scoped(|this| block.statements.iter().filter_map(|statement| this.statement(statement)).collect())
    }

    fn statement(&mut self, statement: &syntax::Statement) -> Option<Statement> {
        match &statement.kind {
            StatementKind::Let { name, ty, value } => {
                let value = match ty.as_ref().map(|ty| self.resolve(ty)) {
                    Some(ty) => Expr { ty: ty.clone(), ..self.typed(value, &ty) },
                    None => self.expr(value, None),
                };
                Some(Statement::Let { local: self.bind(name, value.ty.clone(), true), value })
            }
            StatementKind::If { branches, otherwise } => self.branches(branches, otherwise.as_ref()).pop(),
            StatementKind::For { names, over, body } => Some(self.for_loop(names, over, body)),
            StatementKind::Emit(mention) => self.emit(mention, statement.span),
            StatementKind::Reject(mention) => self.reject(mention, statement.span),
            StatementKind::Assign { place, operator: None, value, .. } => {
                let place = self.place(place);
                Some(Statement::Assign { value: self.typed(value, &place.ty), place })
            }
            StatementKind::Assign { place, operator: Some(operator), operator_span, value } => {
                self.update(place, *operator, *operator_span, value)
            }
            StatementKind::Expr(call) => self.mutation(call),
        }
    }

    fn branches(&mut self, branches: &[(Condition, Block)], otherwise: Option<&Block>) -> Vec<Statement> {
        let Some(((written, block), rest)) = branches.split_first() else {
            return otherwise.map(|block| self.block(block)).unwrap_or_default();
        };
        let condition = self.condition(written);
        let (binding, then) = self.scoped(|this| (this.bind_condition(written, &condition), this.block(block)));
        vec![Statement::If { binding, condition, then, otherwise: self.branches(rest, otherwise) }]
    }

    pub(super) fn condition(&mut self, condition: &Condition) -> Expr {
        if condition.binding.is_none() {
            return self.typed(&condition.value, &Type::Bool);
        }
        let value = self.expr(&condition.value, None);
        self.require_optional(value, "`if let`")
    }

    pub(super) fn bind_condition(&mut self, written: &Condition, condition: &Expr) -> Option<Local> {
        written.binding.as_ref().map(|name| self.bind(name, condition.ty.required().clone(), false))
    }

    fn for_loop(&mut self, names: &[syntax::Name], over: &syntax::Expr, body: &Block) -> Statement {
        let collection = self.expr(over, None);
        let mut types: Vec<_> = collection.ty.parts().cloned().collect();
        if types.len() != names.len() || collection.ty.is_optional() {
            let help = match collection.ty {
                Type::Map(..) => "a map is walked with `for key, value in ...`",
                Type::List(_) | Type::Set(_) => "a list or a set is walked with `for item in ...`",
                _ => "`for` walks a list, a set or a map",
            };
            if !collection.ty.is_error() {
                let message = format!("this loop cannot walk `{}`", self.show(&collection.ty));
                self.report.error("type_mismatch", over.span, message).help(help);
            }
            types = vec![Type::Error; names.len()];
        }
        self.scoped(|this| {
            let locals = names.iter().zip(types).map(|(name, ty)| this.bind(name, ty, false)).collect();
            Statement::For { locals, over: collection, body: this.block(body) }
        })
    }

    fn update(
        &mut self,
        place: &syntax::Expr,
        operator: Operator,
        span: Span,
        value: &syntax::Expr,
    ) -> Option<Statement> {
        let place = self.place(place);
        let value = self.expr(value, super::operators::operand_hint(&place.ty));
        let result = self.arithmetic(place.clone(), operator, span, value);
        let ExprKind::Call(operation, mut operands) = result.kind else { return None };
        let value = operands.pop()?;
        if result.ty != place.ty {
            let message =
                format!("this gives `{}`, but what it changes is `{}`", self.show(&result.ty), self.show(&place.ty));
            self.report.error("type_mismatch", value.location, message);
        }
        Some(Statement::Update { place, operation, value, location: span.into() })
    }

    /// Lowers the target of a write, and reports it if this kind of handler may not change it.
    pub(super) fn place(&mut self, written: &syntax::Expr) -> Expr {
        let place = self.writable(written);
        let handles_source = self.scope.message.is_some_and(|message| Some(message.actor) != self.scope.actor);
        let identifies = |name: &str| self.scope.actor.is_some_and(|actor| self.model[actor].is_id(name));
        let (code, message, help) = match &place.root().kind {
            ExprKind::StateField(_) if self.scope.role == Role::Command => (
                "command_changes_state",
                "a command cannot change the state".to_owned(),
                "emit an event and make the change in its handler, so that a replay makes it too".to_owned(),
            ),
            ExprKind::StateField(name) if handles_source && identifies(name) => (
                "source_renames",
                format!("another actor's event cannot change `{name}`, which identifies this one"),
                "only an actor's own event can rename it".to_owned(),
            ),
            ExprKind::StateField(_) | ExprKind::Local(Local { owned: true, .. }) | ExprKind::Error => return place,
            ExprKind::MessageField(name) | ExprKind::Local(Local { name, .. }) if !name.is_empty() => {
                let in_state =
                    self.scope.actor.is_some_and(|actor| Field::find(&self.model[actor].fields, name).is_some());
                let help = if in_state {
                    format!("the field of the state is `self.{name}`")
                } else {
                    format!("`let {name} = {name}` makes a copy that can be; to change every item of a list, use `map`")
                };
                ("not_assignable", format!("`{name}` cannot be changed"), help)
            }
            _ => (
                "not_assignable",
                "this is not something that can be changed".to_owned(),
                "only fields of `self` and `let` variables can, and not through `?.`".to_owned(),
            ),
        };
        self.report.error(code, written.span, message).help(help);
        place
    }

    fn writable(&mut self, written: &syntax::Expr) -> Expr {
        match &written.kind {
            syntax::ExprKind::Access { base, optional: false, name, arguments: None }
                if !matches!(base.kind, syntax::ExprKind::SelfValue) =>
            {
                let base = self.writable(base);
                self.field_of(base, name, written.span)
            }
            syntax::ExprKind::Index(base, key) => {
                let base = self.writable(base);
                let Some((key, ty)) = self.key_into(&base, key) else { return failed(written.span) };
                Expr::new(ExprKind::Element(Box::new(base), Box::new(key)), ty, written.span)
            }
            _ => self.expr(written, None),
        }
    }

    /// The actor whose command is being lowered. In an event handler, reports that it cannot `verb`.
    fn require_command(&mut self, span: Span, verb: &str, help: &str) -> Option<ActorId> {
        if self.scope.role != Role::Command {
            self.report.error("event_decides", span, format!("an event handler cannot {verb}")).help(help);
            return None;
        }
        self.scope.actor
    }

    pub(super) fn emittable(&mut self, actor: ActorId, topic: &Topic) -> Option<MessageId> {
        let event = self.message_named(actor, MessageKind::Event, topic)?;
        if self.model[event].retired {
            self.report
                .error(
                    "retired_event",
                    topic.span,
                    format!("event `{}` is retired, so it cannot be emitted", topic.name.text),
                )
                .related(self.model[event].name.location, "declared here");
        }
        Some(event)
    }

    fn emit(&mut self, mention: &Mention, span: Span) -> Option<Statement> {
        let actor =
            self.require_command(span, "emit", "it runs again at every replay; emit both events from the command")?;
        let message = self.emittable(actor, &mention.topic);
        let event = self.construct(message, mention)?;
        let receiver = event.message.actor;
        let target = match &mention.id {
            Some(id) => Target::Id(self.id_of(receiver, id)),
            None if receiver == actor => Target::Own,
            None => paths::conventional_target(&self.model, actor, event.message).unwrap_or_else(|| {
                let name = &self.model[receiver].name;
                self.report
                    .error("missing_target", mention.span, format!("nothing says which `{name}` this event is for"))
                    .help(format!(
                        "add `to` and its id, or give the event or the state a field `{name}_id` of that id's type"
                    ));
                Target::Own
            }),
        };
        Some(Statement::Emit { event, target })
    }

    /// The business id of an actor of type `actor`.
    pub(super) fn id_of(&mut self, actor: ActorId, id: &syntax::Expr) -> Expr {
        if let Some(ty) = self.model[actor].id_field().map(|field| field.ty.clone()) {
            return self.typed(id, &ty);
        }
        let value = self.expr(id, None);
        if !value.ty.can_identify() {
            let message = format!("an id is a `string`, a `uuid` or an `int`, and this is `{}`", self.show(&value.ty));
            self.report.error("type_mismatch", id.span, message);
        }
        value
    }

    /// The first `reject` with an undeclared reason declares it.
    fn reject(&mut self, mention: &Mention, span: Span) -> Option<Statement> {
        let actor = self.require_command(
            span,
            "reject",
            "the event has already happened; reject in the command that emits it",
        )?;
        let name = &mention.topic.name;
        if let Some(prefix) = &mention.topic.actor {
            self.report
                .error("misplaced", prefix.span, "an actor rejects only with its own reasons")
                .help(format!("write `reject {}`", name.text));
        }
        if let Some(known) = self.find_message(actor, MessageKind::Rejection, name) {
            return self.construct(Some(known), mention).map(Statement::Reject);
        }
        if self.model[actor].rejections.len() >= limits::ENTRIES {
            self.report.error("limit", name.span, format!("an actor has at most {} rejections", limits::ENTRIES));
            return None;
        }
        let mut known = self.model[actor].rejections.iter().map(|rejection| &rejection.name);
        let is_typo = |known: &&model::Name| {
            let numbered = name.text.contains(|letter: char| letter.is_ascii_digit());
            name.text.len() > 5
                && !numbered
                && known.text.len().abs_diff(name.text.len()) <= 1
                && strsim::osa_distance(&known.text, &name.text) == 1
        };
        if let Some(meant) = known.find(is_typo) {
            self.report
                .warning(
                    "similar_rejection",
                    name.span,
                    format!("this makes a new rejection `{}`, one letter from `{meant}`", name.text),
                )
                .replace_with(&meant.text)
                .help(format!("write `{meant}`, or declare the new one with `rejection {}`", name.text));
        }
        let (mut declared, mut fields) = (Vec::new(), Vec::new());
        for argument in &mention.arguments {
            let value = self.expr(&argument.value, None);
            if let Some(label) = self.label(argument, None) {
                declared.push(Field::new(label.into(), value.ty.clone()));
                fields.push((label.text.clone(), value));
            }
        }
        Some(Statement::Reject(Construct { message: self.add_rejection(actor, name, declared, ""), fields }))
    }
}
