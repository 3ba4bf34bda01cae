//! The declarations of a file, as a tree. It needs only the syntax, and leaves out what does not parse.

use std::path::Path;

use ensue_dsl::syntax::{self, Field, Item, Member, MemberKind, MessageKeyword, Name, Variant};
use ensue_dsl::{FileId, Report, Source, Span};
use serde_json::{Value, json};

use super::documents::Documents;
use super::{positions, repair};

/// The protocol's numbers for kinds of symbol.
#[derive(Clone, Copy)]
enum Kind {
    Namespace = 3,
    Actor = 5,
    Command = 6,
    Field = 8,
    Enum = 10,
    Function = 12,
    Rejection = 14,
    Invariant = 17,
    Value = 22,
    Record = 23,
    Event = 24,
}

pub(super) fn outline(documents: &Documents, path: &Path, _: &Value) -> Option<Value> {
    let outline = Outline(documents.source(path)?);
    let file = syntax::parse(FileId(0), &repair::without_open_quote(&outline.0.text), &mut Report::default());
    Some(file.items.iter().filter_map(|item| outline.item(item)).collect())
}

struct Outline(Source);

impl Outline {
    /// Editors refuse a blank name, which a scenario's title could be.
    fn symbol(&self, name: &Name, kind: Kind, span: Span, children: Vec<Value>) -> Value {
        json!({
            "name": if name.text.trim().is_empty() { "\"\"" } else { &name.text },
            "kind": kind as u8,
            "range": positions::range(&self.0, span.range()),
            "selectionRange": positions::range(&self.0, name.span.range()),
            "children": children,
        })
    }

    fn item(&self, item: &Item) -> Option<Value> {
        let (name, kind, children) = match item {
            Item::Import(_) => return None,
            Item::Namespace(it) => (&it.name, Kind::Namespace, Vec::new()),
            Item::Record(it) => (&it.name, Kind::Record, self.fields(&it.fields)),
            Item::Enum(it) => (&it.name, Kind::Enum, self.values(&it.variants)),
            Item::Actor(it) => (&it.name, Kind::Actor, it.members.iter().flat_map(|it| self.member(it)).collect()),
            Item::Scenario(it) => (&it.title, Kind::Function, Vec::new()),
        };
        Some(self.symbol(name, kind, repair::span_of(item), children))
    }

    fn fields(&self, fields: &[Field]) -> Vec<Value> {
        fields.iter().map(|field| self.symbol(&field.name, Kind::Field, field.span, Vec::new())).collect()
    }

    fn values(&self, variants: &[Variant]) -> Vec<Value> {
        variants.iter().map(|variant| self.symbol(&variant.name, Kind::Value, variant.span, Vec::new())).collect()
    }

    fn member(&self, member: &Member) -> Vec<Value> {
        let leaf = |name: &Name, kind| vec![self.symbol(name, kind, member.span, Vec::new())];
        match &member.kind {
            MemberKind::Field(field) => leaf(&field.name, Kind::Field),
            MemberKind::States(variants) => self.values(variants),
            MemberKind::Invariant { name, .. } => leaf(name, Kind::Invariant),
            MemberKind::Rejection { name, .. } => leaf(name, Kind::Rejection),
            MemberKind::Predicate(predicate) => leaf(&predicate.name, Kind::Function),
            MemberKind::Message(message) => {
                let topic = &message.topic;
                let owner = topic.actor.as_ref().map(|actor| format!("{}.", actor.text)).unwrap_or_default();
                let kind = if message.keyword == MessageKeyword::Command { Kind::Command } else { Kind::Event };
                leaf(&Name { text: owner + &topic.name.text, span: topic.span }, kind)
            }
            MemberKind::IdentifiedBy(_)
            | MemberKind::SearchableBy(_)
            | MemberKind::AggregateFrom(_)
            | MemberKind::Number { .. }
            | MemberKind::Choice { .. }
            | MemberKind::Flag { .. } => Vec::new(),
        }
    }
}
