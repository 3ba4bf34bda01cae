//! The handlers of commands and events: an actor's own, shared topics and sources' events.

use super::Lowerer;
use super::messages::has_modifier;
use super::scope::{Role, Scope};
use crate::model::{ActorId, Arm, External, Field, Handler, MessageId, MessageKind, Source, Type};
use crate::syntax::{self, Member, MemberKind, MessageKeyword};
use crate::{Span, names, paths};

impl Lowerer<'_> {
    pub(super) fn define_handlers(&mut self, id: ActorId, members: &[Member]) {
        let mut commands = self.model.message_ids(id, MessageKind::Command);
        let mut events = self.model.message_ids(id, MessageKind::Event);
        for member in members {
            let MemberKind::Message(written) = &member.kind else { continue };
            let role = if written.keyword == MessageKeyword::Command { Role::Command } else { Role::Event };
            self.scope = Scope::new(role, id);
            let (message, parameters) = match self.declares(id, written) {
                Some(kind) => {
                    let own = if kind == MessageKind::Command { commands.next() } else { events.next() };
                    (own, own.map(|own| self.model[own].fields.clone()).unwrap_or_default())
                }
                None if role == Role::Command => self.shared_topic(id, written),
                None => self.source_event(id, written),
            };
            (self.scope.message, self.scope.parameters) = (message, parameters);
            self.handler(id, message, written);
        }
    }

    fn handler(&mut self, id: ActorId, message: Option<MessageId>, written: &syntax::Message) {
        let topic = &written.topic;
        let is_extern = has_modifier(written, "extern");
        let arms = match &written.handler {
            Some(syntax::Handler::Plain(block)) => vec![self.arm(block.span, None, true, block)],
            Some(syntax::Handler::Arms(_, arms)) => {
                arms.iter().map(|arm| self.arm(arm.span, arm.guard.as_ref(), !arm.also, &arm.body)).collect()
            }
            None if is_extern || written.keyword == MessageKeyword::Event => Vec::new(),
            None => {
                self.report
                    .error("missing_body", topic.span, format!("`{}` has no body", self.text(topic.span)))
                    .help("add `=> statement` or `{ ... }`, or put `extern` first to leave it to Rust");
                Vec::new()
            }
        };
        let mut emits: Vec<_> = written.emits.iter().filter_map(|event| self.emittable(id, event)).collect();
        emits.sort_unstable();
        emits.dedup();
        let dependencies = written.uses.iter().map(|(name, ty)| (name.into(), self.rust_path(ty))).collect();

        let Some(message) = message else { return };
        let name =
            if message.actor == id { topic.name.text.clone() } else { self.model.topic(message).replace('.', "_") };
        let method = names::snake(&if message.kind == MessageKind::Event { format!("apply_{name}") } else { name });
        let external = is_extern.then(|| External { method, is_async: has_modifier(written, "async") });
        self.model[id].handlers.push(Handler {
            external,
            dependencies,
            emits,
            ..Handler::new(message, topic.span.into(), arms)
        });
    }

    fn arm(&mut self, span: Span, guard: Option<&syntax::Expr>, exclusive: bool, body: &syntax::Block) -> Arm {
        let head = guard
            .map_or(Span { end: span.end.min(span.start + "otherwise".len()), ..span }, |guard| span.to(guard.span));
        let guard = guard.map(|guard| self.typed(guard, &Type::Bool));
        Arm { location: head.into(), guard, exclusive, body: self.block(body) }
    }

    /// `command order.place(...)` in another actor than `order`, which must restate the payload as it is.
    fn shared_topic(&mut self, id: ActorId, written: &syntax::Message) -> (Option<MessageId>, Vec<Field>) {
        let restated = self.parameters(&written.parameters, false);
        let Some(command) = self.message_named(id, MessageKind::Command, &written.topic) else {
            return (None, restated);
        };
        let (declared, topic) = (&self.model[command], self.model.topic(command));
        let (recipient, owner) = (&self.model[id].name, &self.model[command.actor].name);
        let mut disagree = |at, detail: String, declaration| {
            let message = format!("`{recipient}` and `{owner}` disagree on the payload of `{topic}`: {detail}");
            let fields: Vec<_> =
                declared.fields.iter().map(|field| format!("{}: {}", field.name, self.model.show(&field.ty))).collect();
            self.report
                .error("topic_mismatch", at, message)
                .related(declaration, format!("`{owner}` declares it here"))
                .help(format!("write `command {topic}({})`", fields.join(", ")));
        };
        for field in &restated {
            let name = &field.name;
            match Field::find(&declared.fields, &name.text) {
                None => disagree(name.location, format!("`{owner}` has no `{name}`"), declared.name.location),
                Some(theirs) if theirs.ty != field.ty && !theirs.ty.is_error() && !field.ty.is_error() => {
                    let (here, there) = (self.model.show(&field.ty), self.model.show(&theirs.ty));
                    disagree(
                        name.location,
                        format!("`{name}` is `{here}` here and `{there}` there"),
                        theirs.name.location,
                    );
                }
                Some(theirs)
                    if field.default.is_some()
                        && crate::canonical::default(&self.model, field)
                            != crate::canonical::default(&self.model, theirs) =>
                {
                    disagree(name.location, format!("`{name}` has another default there"), theirs.name.location);
                }
                Some(_) => {}
            }
        }
        if let Some(missing) = declared.fields.iter().find(|field| Field::find(&restated, &field.name.text).is_none()) {
            disagree(written.topic.span.into(), format!("`{}` is missing here", missing.name), missing.name.location);
        }
        (Some(command), restated)
    }

    /// `on vehicle.moved(miles)`, which names the fields that it needs and makes `vehicle` a source.
    fn source_event(&mut self, id: ActorId, written: &syntax::Message) -> (Option<MessageId>, Vec<Field>) {
        let (topic, shown) = (&written.topic, self.text(written.topic.span).to_owned());
        let foreign = topic.actor.as_ref().filter(|actor| actor.text != self.model[id].name.text);
        let event = if foreign.is_none() {
            self.report.error("misplaced", topic.span, "`on` handles the events of another type of actor").help(
                format!(
                    "name that actor, as in `on other.{0}`, or declare one's own with `event {0}`",
                    topic.name.text
                ),
            );
            None
        } else if written.keyword == MessageKeyword::Event {
            self.report
                .error("misplaced", topic.span, "an actor declares only its own events")
                .help(format!("to handle another's, write `on {shown}`"));
            None
        } else {
            self.message_named(id, MessageKind::Event, topic)
        };
        if let (Some(event), Some(name)) = (event, foreign)
            && !self.model[id].sources.iter().any(|source| source.actor == event.actor)
        {
            let by = paths::conventional_link(&self.model, &self.model[id].fields, &name.text);
            self.model[id].sources.push(Source {
                actor: event.actor,
                location: name.span.into(),
                by,
                with_history: false,
            });
        }
        (event, written.parameters.iter().map(|parameter| self.source_field(event, parameter)).collect())
    }

    fn source_field(&mut self, event: Option<MessageId>, parameter: &syntax::Field) -> Field {
        let name = &parameter.name;
        let extra = parameter
            .default
            .as_ref()
            .map(|value| value.span)
            .or(parameter.was.first().map(|was| was.span))
            .or(parameter.indexed);
        if let Some(span) = extra {
            self.report
                .error("misplaced", span, "`on` only names the fields that it reads")
                .help("say this where the event is declared");
        }
        let restated = parameter.ty.as_ref().map(|ty| (self.resolve(ty), ty.span));
        let Some(event) = event else { return Field::new(name.into(), Type::Error) };
        let Some(field) = Field::find(&self.model[event].fields, &name.text).cloned() else {
            self.report
                .error(
                    "unknown_field",
                    name.span,
                    format!("event `{}` has no field `{}`", self.model.topic(event), name.text),
                )
                .suggest(&name.text, Field::names(&self.model[event].fields));
            return Field::new(name.into(), Type::Error);
        };
        if let Some((ty, span)) = restated.filter(|(ty, _)| *ty != field.ty && !ty.is_error() && !field.ty.is_error()) {
            let message = format!(
                "`{}` of `{}` is `{}`, not `{}`",
                name.text,
                self.model.topic(event),
                self.show(&field.ty),
                self.show(&ty)
            );
            self.report.error("type_mismatch", span, message).related(field.name.location, "declared here");
        }
        self.refer(name, field.name.location);
        field
    }
}
