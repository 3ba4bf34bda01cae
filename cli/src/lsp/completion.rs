//! What can be written at the cursor. The editor narrows the list to what has been typed.

use std::collections::HashSet;
use std::path::Path;

use ensue_dsl::model::{Actor, Field, MessageKind, Model, Type};
use ensue_dsl::syntax::{self, Item, Member, MemberKind};
use ensue_dsl::{Compilation, FileId, builtins};
use serde_json::{Value, json};

use super::documents::Documents;
use super::positions;
use super::repair::{self, covers};
use super::symbols::{Kind, Symbol};

/// Stands for the name that is still to be typed.
const PLACEHOLDER: &str = "__cursor";

const ITEM_WORDS: &str = "namespace import record enum actor extern scenario";
const MEMBER_WORDS: &str = "identifiedBy searchableBy aggregateFrom states eventThreshold snapshotOnRead storeEventPack \
                            merge disjoint revision invariant predicate rejection command event on extern async shared \
                            retired";
const BODY_WORDS: &str = "self when also otherwise emit reject let if else for true false none";
const STEP_WORDS: &str = "id at given when then expect self true false none";

pub(super) fn complete(documents: &Documents, path: &Path, position: &Value) -> Option<Value> {
    let source = documents.source(path)?;
    let (typed, after) = source.text.split_at(positions::offset(&source, position)?);
    let before = typed.trim_end_matches(is_word);
    let draft = format!("{before}{PLACEHOLDER}{}", after.trim_start_matches(is_word));
    let compiled = documents.compile(path, &repair::finish_at(&draft, before.len() + PLACEHOLDER.len()));

    let file = compiled.files.last()?;
    if file.comments.iter().any(|comment| covers(*comment, before.len())) {
        return Some(json!([]));
    }
    let (item, member) = repair::enclosing(file, before.len());
    let name = match item {
        Some(Item::Actor(actor)) => Some(&actor.name.text),
        Some(Item::Scenario(scenario)) => Some(&scenario.actor.text),
        _ => None,
    };
    let actor = compiled.model.actors.iter().find(|actor| Some(&actor.name.text) == name);
    let context = Context { compiled: &compiled, model: &compiled.model, before, item, member, actor };

    let mut seen = HashSet::from([PLACEHOLDER.to_owned()]);
    let items = context.symbols().into_iter().filter(|symbol| seen.insert(symbol.name.clone())).map(|symbol| {
        json!({ "label": symbol.name, "kind": symbol.kind as u8, "detail": symbol.signature, "documentation": symbol.doc })
    });
    Some(items.collect())
}

fn is_word(letter: char) -> bool {
    letter.is_ascii_alphanumeric() || letter == '_'
}

/// The text before the last word on its line, and that word.
fn last_word(text: &str) -> (&str, &str) {
    let text = text.trim_end_matches([' ', '\t']);
    text.split_at(text.trim_end_matches(is_word).len())
}

fn keywords(words: &str) -> Vec<Symbol> {
    words.split_whitespace().map(|word| Symbol::built_in(word, Kind::Keyword, String::new())).collect()
}

struct Context<'a> {
    compiled: &'a Compilation,
    model: &'a Model,
    /// The text up to the word being typed.
    before: &'a str,
    item: Option<&'a Item>,
    member: Option<&'a Member>,
    actor: Option<&'a Actor>,
}

impl Context<'_> {
    fn symbols(&self) -> Vec<Symbol> {
        if let Some(receiver) = self.before.strip_suffix('.') {
            return self.members_of(receiver.trim_end().trim_end_matches('?'));
        }
        let (word, actors) = (last_word(self.before).1, self.model.actors.iter().map(Symbol::actor));
        if let (Some(kind), Some(actor)) = (self.message_after(word), self.actor) {
            let others = actors.filter(|other| kind != MessageKind::Rejection && other.name != actor.name.text);
            let own = if matches!(word, "on" | "command") { Vec::new() } else { self.messages(actor, kind) };
            return own.into_iter().chain(others).collect();
        }
        match (word, self.item, self.member) {
            ("identifiedBy" | "searchableBy" | "by", ..) => self.fields(self.actor.map_or(&[], |actor| &actor.fields)),
            ("aggregateFrom", ..) | ("for", None | Some(Item::Scenario(_)), _) => actors.collect(),
            ("merge", Some(Item::Actor(_)), _) => keywords("replay lastWriterWins extern"),
            ("disjoint", Some(Item::Actor(_)), _) => keywords("merge setAside"),
            ("then", ..) => keywords("emitted rejected nothing unhandled failed"),
            _ if self.is_in_type() => {
                let built_in = Type::BUILT_IN.map(|(name, _)| Symbol::built_in(name, Kind::Record, String::new()));
                built_in.into_iter().chain(Symbol::types(self.model)).collect()
            }
            (_, None, _) => keywords(ITEM_WORDS),
            (_, Some(Item::Actor(_)), None) => keywords(MEMBER_WORDS),
            (_, Some(Item::Scenario(_)), _) => self.values(STEP_WORDS),
            _ => self.values(BODY_WORDS),
        }
    }

    /// The kind of message that follows a keyword.
    fn message_after(&self, word: &str) -> Option<MessageKind> {
        match word {
            "emit" | "emits" | "emitted" | "given" | "on" => Some(MessageKind::Event),
            "reject" | "rejected" => Some(MessageKind::Rejection),
            "command" => Some(MessageKind::Command),
            "when" if matches!(self.item, Some(Item::Scenario(_))) => Some(MessageKind::Command),
            _ => None,
        }
    }

    fn messages(&self, actor: &Actor, kind: MessageKind) -> Vec<Symbol> {
        actor.messages(kind).iter().map(|message| Symbol::message(self.model, kind, message)).collect()
    }

    fn fields(&self, fields: &[Field]) -> Vec<Symbol> {
        fields.iter().map(|field| Symbol::field(self.model, field)).collect()
    }

    fn predicates(&self) -> impl Iterator<Item = Symbol> {
        self.actor.into_iter().flat_map(|actor| &actor.predicates).map(|it| Symbol::predicate(self.model, it))
    }

    /// What can follow the dot after `receiver`, which is all the text up to there.
    fn members_of(&self, receiver: &str) -> Vec<Symbol> {
        let (model, (earlier, word)) = (self.model, last_word(receiver));
        if let Some(kind) = self.message_after(last_word(earlier).1)
            && let Some(actor) = model.actors.iter().find(|actor| actor.name.text == word)
        {
            return self.messages(actor, kind);
        }
        if let (Some(actor), "self") = (self.actor, word) {
            return self.fields(&actor.fields).into_iter().chain(self.predicates()).collect();
        }
        let typed = model.receivers.iter().find(|(span, _)| span.file == FileId(0) && span.end == receiver.len());
        let Some((_, ty)) = typed else {
            let named = model.enums.iter().filter(|it| it.name.text == word);
            return named.flat_map(|it| it.variants.iter().map(|value| Symbol::value(&it.name, value))).collect();
        };
        let ty = if self.before.ends_with("?.") { ty.required() } else { ty };
        let mut symbols = if let Type::Record(id) = ty { self.fields(&model[*id].fields) } else { Vec::new() };
        let methods = builtins::methods(model, ty);
        symbols
            .extend(methods.iter().map(|method| Symbol::built_in(method.name, Kind::Method, method.signature(model))));
        symbols
    }

    /// The fields that the enclosing declaration lists.
    fn written_fields(&self) -> &[syntax::Field] {
        match (self.item, self.member.map(|member| &member.kind)) {
            (Some(Item::Record(record)), _) => &record.fields,
            (_, Some(MemberKind::Field(field))) => std::slice::from_ref(field),
            (_, Some(MemberKind::Rejection { fields, .. })) => fields,
            (_, Some(MemberKind::Predicate(predicate))) => &predicate.parameters,
            (_, Some(MemberKind::Message(message))) => &message.parameters,
            _ => &[],
        }
    }

    fn is_in_type(&self) -> bool {
        self.written_fields().iter().filter_map(|field| field.ty.as_ref()).any(|ty| covers(ty.span, self.before.len()))
    }

    /// What can start an expression or a statement, the nearest first.
    fn values(&self, words: &str) -> Vec<Symbol> {
        let (model, start) = (self.model, self.member.map_or(usize::MAX, |member| member.span.start));
        let in_scope = model.variables.iter().rev().filter(|(span, _)| {
            span.file == FileId(0) && span.start >= start && self.before.get(span.end..).is_some_and(stays_inside)
        });
        let mut symbols: Vec<_> = in_scope.map(|variable| Symbol::variable(self.compiled, variable)).collect();
        symbols.extend(self.written_fields().iter().map(|field| {
            Symbol::built_in(&field.name.text, Kind::Variable, self.compiled.sources.text(field.span).to_owned())
        }));
        symbols.extend(self.predicates());
        let states = self.actor.and_then(|actor| actor.states).map(|id| &model[id]);
        for declared in states.into_iter().chain(model.enums.iter().filter(|it| !it.name.text.contains('.'))) {
            symbols.extend(declared.variants.iter().map(|value| Symbol::value(&declared.name, value)));
        }
        symbols.extend(Symbol::types(model));
        symbols.push(Symbol::built_in("now", Kind::Function, "now()".to_owned()));
        symbols.extend(
            builtins::DURATIONS.map(|(name, _)| Symbol::built_in(name, Kind::Function, format!("{name}(int)"))),
        );
        symbols.into_iter().chain(keywords(words)).collect()
    }
}

/// Whether the text closes no bracket that was open before it.
fn stays_inside(text: &str) -> bool {
    let depth = text.chars().try_fold(0_usize, |depth, letter| match letter {
        '{' | '(' => Some(depth + 1),
        '}' | ')' => depth.checked_sub(1),
        _ => Some(depth),
    });
    depth.is_some()
}
