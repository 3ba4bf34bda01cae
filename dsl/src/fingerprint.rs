//! Hashes of what decides an actor's folded state and search keys, so that the runtime can detect stale snapshots.
//!
//! Layout, comments, the order of members, the names of variables, commands and invariants do not count.

use std::collections::{BTreeSet, HashSet};

use xxhash_rust::xxh3::xxh3_64;

use crate::canonical;
use crate::model::{ActorId, Enum, Expr, ExprKind, Field, Merge, MessageKind, Model, Name, Record, Statement, Type};

/// The fingerprint of the fields and settings.
pub fn state(model: &Model, id: ActorId) -> u64 {
    let (actor, mut facts) = (&model[id], Facts::new(model, id));
    let identified_by = actor.identified_by.as_ref().map_or("", |name| &name.text);
    facts.add(format!("actor {identified_by} {}", actor.revision));
    let merge = actor.merge.unwrap_or_default();
    if merge != Merge::Replay || actor.sets_aside_disjoint {
        facts.add(format!("merge {} {}", merge.word(), actor.sets_aside_disjoint));
    }
    for field in &actor.fields {
        let field = facts.field(field);
        facts.add(format!("state {field}"));
    }
    for path in &actor.searchable {
        facts.add(format!("searchable {}", path.name));
    }
    for source in &actor.sources {
        let by = source.by.as_ref().map_or("", |path| &path.name.text);
        facts.add(format!("source {} {by} {}", model[source.actor].name, source.with_history));
    }
    facts.hash()
}

/// The fingerprint of the events, their handlers and the predicates that those use.
pub fn handlers(model: &Model, id: ActorId) -> u64 {
    let mut facts = Facts::new(model, id);
    model[id].rust_effects.iter().for_each(|method| facts.add(canonical::tokens(method)));
    for handler in model[id].handlers_of(MessageKind::Event) {
        let (event, topic) = (&model[handler.message], model.topic(handler.message));
        facts.add(format!("event {topic} {} {} {}", event.revision, former(&event.was), handler.external.is_some()));
        for field in &event.fields {
            let field = facts.field(field);
            facts.add(format!("payload {topic} {field}"));
        }
        for (index, arm) in handler.arms.iter().enumerate() {
            let guard = arm.guard.as_ref().map(|guard| canonical::expr(model, guard)).unwrap_or_default();
            facts.add(format!("arm {topic} {index} {} {guard} {}", arm.exclusive, canonical::block(model, &arm.body)));
            facts
                .pending
                .extend(arm.guard.iter().chain(Statement::flatten(&arm.body).flat_map(Statement::expressions)));
        }
    }
    facts.hash()
}

/// The fingerprints of [`state`] and [`handlers`], combined.
pub fn actor(model: &Model, id: ActorId) -> u64 {
    xxh3_64([state(model, id), handlers(model, id)].map(u64::to_le_bytes).as_flattened())
}

/// The fingerprint of a record, for an annotated actor that holds one.
pub(crate) fn record(model: &Model, record: &Record) -> u64 {
    // Any actor id will do: it is used only to look up predicates, and a field's default cannot call one.
    let mut facts = Facts::new(model, ActorId(0));
    facts.record(record);
    facts.hash()
}

/// The fingerprint of an enum, for an annotated actor that holds one.
pub(crate) fn enumeration(declared: &Enum) -> u64 {
    xxh3_64(variants(declared).as_bytes())
}

/// A set of lines, so that the order of declarations does not count.
struct Facts<'a> {
    model: &'a Model,
    actor: ActorId,
    lines: BTreeSet<String>,
    /// Expressions whose types and predicates are still to be added.
    pending: Vec<&'a Expr>,
    visited: HashSet<(&'static str, &'a str)>,
}

impl<'a> Facts<'a> {
    fn new(model: &'a Model, actor: ActorId) -> Self {
        Self { model, actor, lines: BTreeSet::new(), pending: Vec::new(), visited: HashSet::new() }
    }

    fn add(&mut self, line: String) {
        self.lines.insert(line);
    }

    fn field(&mut self, field: &'a Field) -> String {
        self.add_type(&field.ty);
        let ty = if let Type::Rust(rust) = &field.ty { canonical::tokens(&rust.0) } else { self.model.show(&field.ty) };
        format!("{} {ty} {} {}", field.name, former(&field.was), canonical::default(self.model, field))
    }

    /// The order inside a record or an enum counts, since it is the order of their values in a set.
    fn add_type(&mut self, ty: &Type) {
        let model = self.model;
        match ty {
            Type::Record(id) if self.visited.insert(("type", &model[*id].name.text)) => self.record(&model[*id]),
            Type::Enum(id) if self.visited.insert(("type", &model[*id].name.text)) => self.add(variants(&model[*id])),
            _ => ty.parts().for_each(|part| self.add_type(part)),
        }
    }

    fn record(&mut self, record: &'a Record) {
        let fields: Vec<_> = record.fields.iter().map(|field| self.field(field)).collect();
        self.add(format!("record {} {}", record.name, fields.join(",")));
    }

    fn hash(mut self) -> u64 {
        let model = self.model;
        while let Some(value) = self.pending.pop() {
            self.add_type(&value.ty);
            self.pending.extend(value.children());
            if let ExprKind::Predicate(name, _) = &value.kind
                && self.visited.insert(("predicate", name))
            {
                let body = model[self.actor]
                    .predicates
                    .iter()
                    .find(|it| it.name.text == *name)
                    .and_then(|it| it.body.as_ref());
                self.add(format!(
                    "predicate {name} {}",
                    body.map(|body| canonical::expr(model, body)).unwrap_or_default()
                ));
                self.pending.extend(body);
            }
        }
        xxh3_64(Vec::from_iter(self.lines).join("\n").as_bytes())
    }
}

fn variants(declared: &Enum) -> String {
    let variants: Vec<_> = declared.variants.iter().map(|it| format!("{} {}", it.name, former(&it.was))).collect();
    format!("enum {} {}", declared.name, variants.join(","))
}

fn former(names: &[Name]) -> String {
    let sorted: BTreeSet<_> = names.iter().map(|name| name.text.as_str()).collect();
    format!("[{}]", Vec::from_iter(sorted).join(" "))
}
