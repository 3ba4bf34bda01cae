//! Declares commands, events and rejections, and finds them again by topic.

use std::collections::HashSet;

use super::actors::FIXED_TYPES;
use super::{Lowerer, former_names};
use crate::model::{ActorId, Field, Message, MessageId, MessageKind, RustPath};
use crate::names;
use crate::syntax::{self, Member, MemberKind, MessageKeyword, Name, Topic};

pub(super) fn has_modifier(message: &syntax::Message, word: &str) -> bool {
    message.modifiers.iter().any(|modifier| modifier.text == word)
}

impl Lowerer<'_> {
    /// What a member declares, or `None` when it handles another actor's message.
    pub(super) fn declares(&self, id: ActorId, message: &syntax::Message) -> Option<MessageKind> {
        let own = message.topic.actor.as_ref().is_none_or(|actor| actor.text == self.model[id].name.text);
        match message.keyword {
            MessageKeyword::Command if own => Some(MessageKind::Command),
            MessageKeyword::Event if own => Some(MessageKind::Event),
            MessageKeyword::Command | MessageKeyword::Event | MessageKeyword::On => None,
        }
    }

    pub(super) fn declare_messages(&mut self, id: ActorId, members: &[Member]) {
        let declared: HashSet<_> = (members.iter())
            .filter_map(|member| match &member.kind {
                MemberKind::Message(message) => {
                    Some((self.declares(id, message)?, names::camel(&message.topic.name.text).to_string()))
                }
                _ => None,
            })
            .collect();
        for member in members {
            match &member.kind {
                MemberKind::Rejection { name, fields } => {
                    let fields = self.fields(fields, false);
                    self.add_rejection(id, name, fields, &member.doc);
                }
                MemberKind::Message(message) => {
                    self.check_clauses(id, message);
                    if let Some(kind) = self.declares(id, message) {
                        let rust = self.struct_of(id, kind, message, &declared);
                        let declared = Message { doc: member.doc.clone(), ..self.message(kind, message, rust) };
                        self.model.add_message(id, kind, declared);
                    }
                }
                _ => {}
            }
        }
    }

    pub(super) fn add_rejection(&mut self, id: ActorId, name: &Name, fields: Vec<Field>, doc: &str) -> MessageId {
        let plain = Message::new(name.into(), RustPath::Local(vec![names::camel(&name.text)]), fields);
        self.model.add_message(id, MessageKind::Rejection, Message { doc: doc.to_owned(), ..plain })
    }

    /// A message whose name is taken in its module gets its kind as a suffix.
    fn struct_of(
        &mut self,
        id: ActorId,
        kind: MessageKind,
        message: &syntax::Message,
        declared: &HashSet<(MessageKind, String)>,
    ) -> RustPath {
        if let Some(path) = &message.rust {
            return self.rust_path(path);
        }
        let (actor, name) = (&self.model[id], &message.topic.name.text);
        let plain = names::camel(name);
        let other = if kind == MessageKind::Command { MessageKind::Event } else { MessageKind::Command };
        let taken = declared.contains(&(other, plain.to_string()))
            || plain == actor.rust.name()
            || FIXED_TYPES.iter().any(|fixed| plain == fixed);
        actor.rust.sibling(if taken && !actor.external {
            names::camel(&format!("{name}_{}", kind.noun()))
        } else {
            plain
        })
    }

    fn message(&mut self, kind: MessageKind, message: &syntax::Message, rust: RustPath) -> Message {
        let fields = self.parameters(&message.parameters, kind == MessageKind::Event);
        Message {
            shared: has_modifier(message, "shared"),
            retired: has_modifier(message, "retired"),
            was: former_names(&message.was),
            revision: message.revision.as_ref().map_or(1, |revision| self.count(revision)),
            ..Message::new((&message.topic.name).into(), rust, fields)
        }
    }

    /// Fields that a body refers to by their bare names.
    pub(super) fn parameters(&mut self, parameters: &[syntax::Field], may_index: bool) -> Vec<Field> {
        parameters.iter().for_each(|parameter| self.refuse_reserved(&parameter.name));
        self.fields(parameters, may_index)
    }

    /// The grammar lets any message have any modifier and clause, so that a misplaced one gets a specific error here.
    fn check_clauses(&mut self, id: ActorId, message: &syntax::Message) {
        let (declares, restated) = (self.declares(id, message), self.model[id].external);
        let own_event = declares == Some(MessageKind::Event);
        let extern_command = message.keyword == MessageKeyword::Command && has_modifier(message, "extern") && !restated;
        let mut allow = |allowed: bool, span, rule: String| {
            if let Some(span) = span
                && !allowed
            {
                self.report.error("misplaced", crate::Location::File(span), rule);
            }
        };
        for modifier in &message.modifiers {
            let (allowed, subject) = match modifier.text.as_str() {
                "async" => (extern_command, "an `extern command`"),
                "shared" => (declares.is_some(), "an actor's own command or event"),
                "retired" => (own_event, "an event"),
                _ => (!restated, "a handler of an actor that is declared here"),
            };
            allow(allowed, Some(modifier.span), format!("only {subject} can be `{}`", modifier.text));
        }
        let only = |subject: &str, word: &str| format!("only {subject} can have `{word}`");
        allow(own_event, message.was.first().map(|name| name.span), only("an event or a field", "was"));
        allow(own_event, message.revision.as_ref().map(|number| number.span), only("an event or an actor", "revision"));
        allow(extern_command, message.uses.first().map(|(name, _)| name.span), only("an `extern command`", "uses"));
        allow(extern_command, message.emits.first().map(|topic| topic.span), only("an `extern command`", "emits"));
        allow(
            restated,
            message.rust.as_ref().map(|path| path.span),
            "only a message of an `extern actor` names a Rust type".to_owned(),
        );

        let body = message.handler.as_ref().map(|handler| match handler {
            syntax::Handler::Plain(block) => block.span,
            syntax::Handler::Arms(span, _) => *span,
        });
        allow(!restated && !has_modifier(message, "extern"), body, "what is `extern` has its body in Rust".to_owned());
    }

    /// The message that `topic` names, as seen from actor `from`.
    pub(super) fn message_named(&mut self, from: ActorId, kind: MessageKind, topic: &Topic) -> Option<MessageId> {
        let actor = topic.actor.as_ref().map_or(Some(from), |name| self.actor_named(name))?;
        if let Some(found) = self.find_message(actor, kind, &topic.name) {
            return Some(found);
        }
        let (owner, name, noun) = (&self.model[actor], &topic.name.text, kind.noun());
        let code = match kind {
            MessageKind::Command => "unknown_command",
            MessageKind::Event => "unknown_event",
            MessageKind::Rejection => "unknown_rejection",
        };
        let error = self.report.error(code, topic.name.span, format!("`{}` declares no {noun} `{name}`", owner.name));
        if let Some(renamed) =
            owner.messages(kind).iter().find(|message| message.was.iter().any(|was| was.text == *name))
        {
            error.replace_with(&renamed.name.text);
            return None;
        }
        if kind == MessageKind::Event && owner.commands.iter().any(|command| command.name.text == *name) {
            error.help(format!("`{name}` is a command, and only an event fits here"));
        } else if kind != MessageKind::Rejection {
            error.help(format!("declare it in `{}` with `{noun} {name}(...)`", owner.name));
        }
        error.suggest(name, owner.messages(kind).iter().map(|message| message.name.text.as_str()));
        None
    }

    pub(super) fn find_message(&mut self, actor: ActorId, kind: MessageKind, name: &Name) -> Option<MessageId> {
        let found = self.model.message_ids(actor, kind).find(|&id| self.model[id].name.text == name.text)?;
        self.refer(name, self.model[found].name.location);
        Some(found)
    }
}
