//! What a model declares, and the two requests that look a name up: hover and go to definition.

use std::path::Path;

use ensue_dsl::model::{Actor, Field, Message, MessageKind, Model, Name, Predicate, Type, Variant};
use ensue_dsl::syntax::Item;
use ensue_dsl::{Compilation, FileId, Source, Span};
use serde_json::{Value, json};

use super::documents::Documents;
use super::positions;
use super::repair::{self, covers};

/// The protocol's numbers for kinds of completion.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    Method = 2,
    Function = 3,
    Field = 5,
    Variable = 6,
    Actor = 7,
    Enum = 13,
    Keyword = 14,
    Value = 20,
    Record = 22,
    Event = 23,
}

/// Something with a name, as hover and completion show it.
pub(super) struct Symbol {
    pub(super) name: String,
    pub(super) kind: Kind,
    pub(super) span: Option<Span>,
    pub(super) signature: String,
    pub(super) doc: String,
}

impl Symbol {
    pub(super) fn built_in(name: &str, kind: Kind, signature: String) -> Self {
        Self { name: name.to_owned(), kind, span: None, signature, doc: String::new() }
    }

    fn new(name: &Name, kind: Kind, signature: String, doc: &str) -> Self {
        Self { span: name.location.span(), doc: doc.to_owned(), ..Self::built_in(&name.text, kind, signature) }
    }

    pub(super) fn field(model: &Model, field: &Field) -> Self {
        Self::new(&field.name, Kind::Field, list(model, std::slice::from_ref(field)), &field.doc)
    }

    pub(super) fn message(model: &Model, kind: MessageKind, message: &Message) -> Self {
        let signature = format!("{} {}{}", kind.noun(), message.name, parameters(model, &message.fields));
        let icon = if kind == MessageKind::Event { Kind::Event } else { Kind::Function };
        Self::new(&message.name, icon, signature, &message.doc)
    }

    pub(super) fn predicate(model: &Model, predicate: &Predicate) -> Self {
        let signature = format!("predicate {}{}", predicate.name, parameters(model, &predicate.parameters));
        Self::new(&predicate.name, Kind::Function, signature, &predicate.doc)
    }

    pub(super) fn actor(actor: &Actor) -> Self {
        Self::new(&actor.name, Kind::Actor, format!("actor {}", actor.name), &actor.doc)
    }

    pub(super) fn value(owner: &Name, variant: &Variant) -> Self {
        Self::new(&variant.name, Kind::Value, format!("{owner}.{}", variant.name), &variant.doc)
    }

    pub(super) fn variable(compiled: &Compilation, (span, ty): &(Span, Type)) -> Self {
        let name = Name::new(compiled.sources.text(*span), *span);
        Self::new(&name, Kind::Variable, format!("{name}: {}", compiled.model.show(ty)), "")
    }

    /// The records, and the enums that are not an actor's states.
    pub(super) fn types(model: &Model) -> impl Iterator<Item = Self> {
        let records = model.records.iter().map(|it| {
            Self::new(&it.name, Kind::Record, format!("record {} {{ {} }}", it.name, list(model, &it.fields)), &it.doc)
        });
        records.chain(model.enums.iter().filter(|it| !it.name.text.contains('.')).map(|it| {
            let signature = format!("enum {} {{ {} }}", it.name, Vec::from_iter(it.names()).join(", "));
            Self::new(&it.name, Kind::Enum, signature, &it.doc)
        }))
    }
}

fn list(model: &Model, fields: &[Field]) -> String {
    Vec::from_iter(fields.iter().map(|field| format!("{}: {}", field.name, model.show(&field.ty)))).join(", ")
}

fn parameters(model: &Model, fields: &[Field]) -> String {
    if fields.is_empty() { String::new() } else { format!("({})", list(model, fields)) }
}

fn declarations(compiled: &Compilation) -> Vec<Symbol> {
    let model = &compiled.model;
    let mut symbols: Vec<_> = Symbol::types(model).collect();
    let mut fields: Vec<_> = model.records.iter().flat_map(|record| &record.fields).collect();
    for actor in &model.actors {
        symbols.push(Symbol::actor(actor));
        symbols.extend(actor.predicates.iter().map(|predicate| Symbol::predicate(model, predicate)));
        fields.extend(actor.fields.iter().chain(actor.predicates.iter().flat_map(|predicate| &predicate.parameters)));
        for kind in [MessageKind::Command, MessageKind::Event, MessageKind::Rejection] {
            symbols.extend(actor.messages(kind).iter().map(|message| Symbol::message(model, kind, message)));
            fields.extend(actor.messages(kind).iter().flat_map(|message| &message.fields));
        }
    }
    symbols.extend(model.enums.iter().flat_map(|it| it.variants.iter().map(|value| Symbol::value(&it.name, value))));
    symbols.extend(fields.into_iter().map(|field| Symbol::field(model, field)));
    symbols.extend(model.variables.iter().map(|variable| Symbol::variable(compiled, variable)));
    symbols
}

/// The compilation of an open file, and an offset in it.
struct Cursor {
    source: Source,
    compiled: Compilation,
    offset: usize,
}

impl Cursor {
    fn new(documents: &Documents, path: &Path, position: &Value) -> Option<Self> {
        let source = documents.source(path)?;
        let offset = positions::offset(&source, position)?;
        Some(Self { compiled: documents.compile(path, &repair::without_open_quote(&source.text)), source, offset })
    }

    fn is_in(&self, span: Span) -> bool {
        span.file == FileId(0) && covers(span, self.offset)
    }

    /// The name under the cursor and where it is declared. In `emit paid(total)`, `total` means two things, and the
    /// variable is the later one.
    fn reference(&self) -> Option<(Span, Span)> {
        let here = self.compiled.model.references.iter().rev().filter(|(used, _)| self.is_in(*used));
        here.filter_map(|(used, declared)| Some((*used, declared.span()?))).min_by_key(|(used, _)| used.range().len())
    }

    fn imported_file(&self) -> Option<Span> {
        let Some(Item::Import(import)) = repair::enclosing(self.compiled.files.last()?, self.offset).0 else {
            return None;
        };
        let wanted = self.source.path.with_file_name(&import.path.text).canonicalize().ok()?;
        let file = self.compiled.sources.iter().position(|source| source.identity == wanted)?;
        Some(Span { file: FileId(file), start: 0, end: 0 })
    }
}

pub(super) fn definition(documents: &Documents, path: &Path, position: &Value) -> Option<Value> {
    let cursor = Cursor::new(documents, path, position)?;
    let declared = cursor.reference().map(|(_, declared)| declared).or_else(|| cursor.imported_file())?;
    Some(positions::location(documents, &cursor.compiled.sources, declared))
}

pub(super) fn hover(documents: &Documents, path: &Path, position: &Value) -> Option<Value> {
    let cursor = Cursor::new(documents, path, position)?;
    let (reference, symbols) = (cursor.reference(), declarations(&cursor.compiled));
    let symbol = symbols.iter().find(|symbol| match reference {
        Some((_, declared)) => symbol.span == Some(declared),
        None => symbol.span.is_some_and(|span| cursor.is_in(span) && cursor.compiled.sources.text(span) == symbol.name),
    })?;
    let text = format!("```actor\n{}\n```\n\n{}", symbol.signature, symbol.doc);
    let range = positions::range(&cursor.source, reference.map(|(used, _)| used).or(symbol.span)?.range());
    Some(json!({ "contents": { "kind": "markdown", "value": text.trim_end() }, "range": range }))
}
