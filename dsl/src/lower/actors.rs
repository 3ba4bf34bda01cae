//! An actor's state and settings, and the order in which its members are lowered.

use std::collections::HashMap;

use super::scope::{Role, Scope};
use super::{Lowerer, types};
use crate::check::settings;
use crate::model::{self, Actor, ActorId, Enum, EnumId, Field, Invariant, Merge, Predicate, RustPath, Source, Type};
use crate::syntax::{self, Member, MemberKind, MessageKeyword, Name};
use crate::{Span, names, paths};

/// The types that every actor's module may hold. `Command` is kept free, so that adding it would rename nothing.
pub(super) const FIXED_TYPES: [&str; 5] = ["Command", "Event", "Rejection", "State", "Extern"];

impl<'a> Lowerer<'a> {
    pub(super) fn declare_actor(&mut self, namespace: &str, actor: &'a syntax::Actor) -> ActorId {
        let (id, name) = (ActorId(self.model.actors.len()), &actor.name);
        self.actors.entry(&name.text).or_insert((id, name.span));
        match (actor.external, &actor.rust) {
            (Some(_), None) => {
                self.report
                    .error("misplaced", name.span, format!("extern actor `{}` does not name its Rust type", name.text))
                    .help(format!(
                        "write `extern actor {} = crate::{} {{ ... }}`",
                        name.text,
                        names::camel(&name.text)
                    ));
            }
            (None, Some(path)) => {
                self.report.error("misplaced", path.span, "only an `extern actor` names a Rust type");
            }
            _ => {}
        }
        let rust = actor.rust.as_ref().map(|path| self.rust_path(path)).unwrap_or_else(|| {
            let taken = FIXED_TYPES.iter().any(|fixed| names::camel(&name.text) == fixed);
            let state = names::camel(&if taken { format!("{}_actor", name.text) } else { name.text.clone() });
            RustPath::Local(vec![names::snake(namespace), names::snake(&name.text), state])
        });
        let plain = Actor::new(name.into(), namespace.to_owned(), rust);
        self.model.actors.push(Actor { doc: actor.doc.clone(), external: actor.external.is_some(), ..plain });
        id
    }

    /// Lowers the settings, fields and messages, which must exist before any actor's bodies are lowered.
    pub(super) fn define_actor(&mut self, id: ActorId, actor: &syntax::Actor) {
        self.scope = Scope::new(Role::Value, id);
        if actor.external.is_some() {
            let restates = |member: &&Member| match &member.kind {
                MemberKind::Message(message) => message.keyword != MessageKeyword::On && message.topic.actor.is_none(),
                _ => false,
            };
            for member in actor.members.iter().filter(|member| !restates(member)) {
                self.report
                    .error("misplaced", member.span, "an `extern actor` lists only its own commands and events")
                    .help("the rest is declared on its Rust type");
            }
        } else {
            self.settings(id, &actor.members);
            self.state(id, &actor.members);
        }
        self.declare_messages(id, &actor.members);
    }

    fn settings(&mut self, id: ActorId, members: &[Member]) {
        let mut given = HashMap::<&str, Span>::new();
        for member in members {
            let setting = match &member.kind {
                MemberKind::IdentifiedBy(_) => "identifiedBy",
                MemberKind::States(_) => "states",
                MemberKind::Number { setting, .. }
                | MemberKind::Flag { setting, .. }
                | MemberKind::Choice { setting, .. } => &setting.text,
                _ => continue,
            };
            if let Some(&first) = given.get(setting) {
                self.report
                    .error("duplicate_name", member.span, format!("`{setting}` is given twice"))
                    .related(first, "first given here");
                continue;
            }
            given.insert(setting, member.span);
            match (&member.kind, setting) {
                (MemberKind::IdentifiedBy(path), _) => self.model[id].identified_by = Some(path_name(path)),
                (MemberKind::States(states), _) => self.states(id, member, states),
                (MemberKind::Number { value, .. }, "revision") => self.model[id].revision = self.count(value).into(),
                (MemberKind::Number { value, .. }, _) => {
                    self.model[id].event_threshold = Some(self.count(value).into())
                }
                (MemberKind::Flag { value, .. }, "snapshotOnRead") => {
                    self.model[id].snapshot_on_read = value.unwrap_or(true)
                }
                (MemberKind::Flag { value, .. }, _) => self.model[id].store_event_pack = value.unwrap_or(true),
                (MemberKind::Choice { value, .. }, "merge") => {
                    let policies = [Merge::Replay, Merge::LastWriterWins, Merge::Extern].map(|it| (it.word(), it));
                    self.model[id].merge = settings::choose(setting, &value.into(), &policies, self.report);
                }
                (MemberKind::Choice { value, .. }, _) => {
                    let choices = [("merge", false), ("setAside", true)];
                    self.model[id].sets_aside_disjoint =
                        settings::choose(setting, &value.into(), &choices, self.report).unwrap_or_default();
                }
                _ => {}
            }
        }
    }

    pub(super) fn count(&mut self, number: &Name) -> u32 {
        number.text.replace('_', "").parse().ok().filter(|&count| count > 0).unwrap_or_else(|| {
            self.report.error(
                "invalid_literal",
                number.span,
                format!("expected a whole number from 1 to {}", u32::MAX),
            );
            1
        })
    }

    fn states(&mut self, id: ActorId, member: &Member, states: &[syntax::Variant]) {
        let (enum_id, keyword) =
            (EnumId(self.model.enums.len()), Span { end: member.span.start + "states".len(), ..member.span });
        let actor = &mut self.model[id];
        actor.states = Some(enum_id);
        let doc = if member.doc.is_empty() { "The stage that the actor is in.".to_owned() } else { member.doc.clone() };
        actor
            .fields
            .push(Field { doc: doc.clone(), ..Field::new(model::Name::new("state", keyword), Type::Enum(enum_id)) });
        let (name, rust) =
            (model::Name::new(format!("{}.state", actor.name), keyword), actor.rust.sibling(names::camel("state")));
        self.model.enums.push(Enum { name, doc, rust, variants: types::variants(states) });
    }

    fn state(&mut self, id: ActorId, members: &[Member]) {
        let mut fields = Vec::new();
        for member in members {
            match &member.kind {
                MemberKind::Field(field) => fields.push(self.field(field, false)),
                MemberKind::Predicate(predicate) => self.declare_predicate(id, member, predicate),
                _ => {}
            }
        }
        // `state` reads best just after the first field, which is usually the id.
        let after_first = fields.len().min(1);
        fields.splice(after_first..after_first, self.model[id].fields.drain(..));
        self.model[id].fields = fields;

        for member in members {
            match &member.kind {
                MemberKind::SearchableBy(paths) => {
                    let resolved: Vec<_> = paths.iter().filter_map(|path| self.path(id, path)).collect();
                    self.model[id].searchable.extend(resolved);
                }
                MemberKind::IdentifiedBy(path) => {
                    if let Some(field) = self.model[id].id_field() {
                        self.model.references.push((path.span, field.name.location));
                    }
                }
                _ => {}
            }
        }
    }

    fn path(&mut self, id: ActorId, path: &syntax::Path) -> Option<model::Path> {
        let segments: Vec<_> = path.segments.iter().map(Into::into).collect();
        if let Some(first) = path.segments.first()
            && let Some(field) = Field::find(&self.model[id].fields, &first.text)
        {
            self.refer(first, field.name.location);
        }
        let resolved = paths::resolve(&self.model, id, &segments, self.report)?;
        Some(model::Path { name: path_name(path), ..resolved })
    }

    fn declare_predicate(&mut self, id: ActorId, member: &Member, predicate: &syntax::Predicate) {
        match (predicate.external, &predicate.body) {
            (Some(_), Some(body)) => {
                self.report.error("misplaced", body.span, "an `extern` predicate has its body in Rust");
            }
            (None, None) => {
                self.report
                    .error(
                        "missing_body",
                        predicate.name.span,
                        format!("predicate `{}` has no body", predicate.name.text),
                    )
                    .help("add `= condition`, or write `extern predicate` to leave it to Rust");
            }
            _ => {}
        }
        self.refuse_reserved(&predicate.name);
        let parameters = self.parameters(&predicate.parameters, false);
        self.model[id].predicates.push(Predicate {
            name: (&predicate.name).into(),
            doc: member.doc.clone(),
            parameters,
            body: None,
        });
    }

    /// Lowers the bodies and the sources, which may refer to any actor.
    pub(super) fn define_behavior(&mut self, id: ActorId, actor: &syntax::Actor) {
        let mut predicates = 0;
        for member in &actor.members {
            self.scope = Scope::new(Role::Condition, id);
            match &member.kind {
                MemberKind::AggregateFrom(sources) => sources.iter().for_each(|source| self.source(id, source)),
                MemberKind::Invariant { name, condition } => {
                    let condition = self.typed(condition, &Type::Bool);
                    self.model[id].invariants.push(Invariant { name: name.into(), condition });
                }
                MemberKind::Predicate(predicate) => {
                    self.scope.parameters.clone_from(&self.model[id].predicates[predicates].parameters);
                    self.model[id].predicates[predicates].body =
                        predicate.body.as_ref().map(|body| self.typed(body, &Type::Bool));
                    predicates += 1;
                }
                // `define_actor` and `define_handlers` lower these. A wildcard would skip a new kind of member.
                MemberKind::IdentifiedBy(_) | MemberKind::States(_) | MemberKind::SearchableBy(_) => {}
                MemberKind::Number { .. } | MemberKind::Flag { .. } | MemberKind::Choice { .. } => {}
                MemberKind::Field(_) | MemberKind::Rejection { .. } | MemberKind::Message(_) => {}
            }
        }
        self.define_handlers(id, &actor.members);
    }

    fn source(&mut self, id: ActorId, source: &syntax::Source) {
        let Some(actor) = self.actor_named(&source.actor) else { return };
        let by = match &source.by {
            Some(path) => Some(self.path(id, path).unwrap_or(model::Path {
                name: path_name(path),
                steps: Vec::new(),
                ty: Type::Error,
            })),
            None => paths::conventional_link(&self.model, &self.model[id].fields, &source.actor.text),
        };
        self.model[id].sources.push(Source {
            actor,
            location: source.actor.span.into(),
            by,
            with_history: source.with_history,
        });
    }
}

fn path_name(path: &syntax::Path) -> model::Name {
    let segments: Vec<_> = path.segments.iter().map(|segment| segment.text.as_str()).collect();
    model::Name::new(segments.join("."), path.span)
}
