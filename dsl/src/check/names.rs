//! Checks that no two things in one scope share a name, in the model or in Rust.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use proc_macro2::Ident;

use crate::model::{ActorId, Enum, Field, Merge, MessageKind, Model, Name};
use crate::{Location, Report, names};

/// The names in one scope, each with what it names (such as "field") and where it is declared.
struct Names<'a> {
    report: &'a mut Report,
    written: HashMap<String, (&'static str, Location)>,
    rust: HashMap<String, Name>,
}

impl<'a> Names<'a> {
    fn new(report: &'a mut Report) -> Self {
        Self { report, written: HashMap::new(), rust: HashMap::new() }
    }

    /// Reserves a name as written. Reports it and returns false if it is taken.
    fn reserve(&mut self, noun: &'static str, name: &Name) -> bool {
        let (first_noun, first) = match self.written.entry(name.text.clone()) {
            Entry::Occupied(taken) => *taken.get(),
            Entry::Vacant(free) => {
                free.insert((noun, name.location));
                return true;
            }
        };
        let message = if noun == first_noun {
            format!("{noun} `{name}` is declared twice")
        } else {
            format!("`{name}` names both a {first_noun} and a {noun}")
        };
        let (first, second) =
            if first.span() > name.location.span() { (name.location, first) } else { (first, name.location) };
        self.report.error("duplicate_name", second, message).related(first, "first declared here");
        false
    }

    fn reserve_rust(&mut self, name: &Name, ident: &Ident) {
        if !names::is_spellable(&name.text) {
            self.report
                .error("invalid_name", name.location, format!("`{name}` cannot be a name"))
                .help("after any underscores, a name starts with a letter");
        } else if let Some(first) = self.rust.insert(ident.to_string(), name.clone()) {
            self.report
                .error(
                    "rust_name_clash",
                    name.location,
                    format!("`{first}` and `{name}` both become `{ident}` in Rust"),
                )
                .related(first.location, "the other is declared here")
                .help("rename one of them");
        }
    }

    /// Reserves each name both as written and as it is in Rust.
    fn declare<'n>(&mut self, noun: &'static str, declared: impl Iterator<Item = (&'n Name, Ident)>) {
        for (name, ident) in declared {
            if self.reserve(noun, name) {
                self.reserve_rust(name, &ident);
            }
        }
    }

    /// Call this after the current names are reserved, so that a clash is reported at the `was`.
    fn reserve_former<'n>(&mut self, former: impl Iterator<Item = &'n Name>) {
        for name in former {
            if let Some((_, first)) = self.written.insert(name.text.clone(), ("former name", name.location)) {
                self.report
                    .error(
                        "duplicate_name",
                        name.location,
                        format!("what was stored as `{name}` could be read in two ways"),
                    )
                    .related(first, "the name is also used here")
                    .help("a name that `was` mentions can never be used again");
            }
        }
    }
}

pub(crate) fn check_fields(fields: &[Field], report: &mut Report) {
    let mut names = Names::new(report);
    names.declare("field", fields.iter().map(|field| (&field.name, field.ident.clone())));
    names.reserve_former(fields.iter().flat_map(|field| &field.was));
}

pub(crate) fn check_variants(declared: &Enum, report: &mut Report) {
    let mut names = Names::new(report);
    let noun = if declared.name.text.contains('.') { "state" } else { "value" };
    names.declare(noun, declared.variants.iter().map(|it| (&it.name, names::camel(&it.name.text))));
    names.reserve_former(declared.variants.iter().flat_map(|variant| &variant.was));
}

pub(super) fn check_top_level(model: &Model, report: &mut Report) {
    let mut names = Names::new(report);
    model
        .namespaces
        .iter()
        .for_each(|namespace| names.reserve_rust(&namespace.name, &names::snake(&namespace.name.text)));

    let mut names = Names::new(report);
    names.declare("type", model.records.iter().map(|record| (&record.name, record.rust.name())));
    let enums = model.enums.iter().filter(|declared| !declared.name.text.contains('.'));
    names.declare("type", enums.map(|declared| (&declared.name, declared.rust.name())));

    Names::new(report).declare("actor", model.actors.iter().map(|actor| (&actor.name, names::snake(&actor.name.text))));

    let mut titles = HashMap::new();
    for scenario in &model.scenarios {
        if let Some(first) = titles.insert((scenario.actor, &scenario.title.text), scenario.title.location) {
            report
                .error("duplicate_name", scenario.title.location, "two scenarios have this title")
                .related(first, "first used here");
        }
    }
    model.records.iter().for_each(|record| check_fields(&record.fields, report));
    model.enums.iter().for_each(|declared| check_variants(declared, report));
}

pub(super) fn check_state(model: &Model, id: ActorId, report: &mut Report) {
    let actor = &model[id];
    check_fields(&actor.fields, report);
    Names::new(report)
        .declare("searchable path", actor.searchable.iter().map(|it| (&it.name, names::shouty(&it.name.text))));
    let mut names = Names::new(report);
    for source in &actor.sources {
        names.reserve("source", &Name::new(&model[source.actor].name.text, source.location));
    }
}

pub(super) fn check_messages(model: &Model, id: ActorId, report: &mut Report) {
    let actor = &model[id];
    let mut structs = Names::new(report);
    structs.rust.insert(actor.rust.name().to_string(), actor.name.clone());
    for kind in [MessageKind::Command, MessageKind::Event, MessageKind::Rejection] {
        let messages = actor.messages(kind);
        structs.written.clear();
        if kind == MessageKind::Rejection {
            structs.rust.clear();
        }
        for message in messages {
            if structs.reserve(kind.noun(), &message.name) && !actor.external {
                structs.reserve_rust(&message.name, &message.rust.name());
            }
        }
        structs.reserve_former(messages.iter().flat_map(|message| &message.was));
        messages.iter().for_each(|message| check_fields(&message.fields, structs.report));
    }
}

pub(super) fn check_handlers(model: &Model, id: ActorId, report: &mut Report) {
    let actor = &model[id];

    // A guard's bare name may be a state or a predicate.
    let mut names = Names::new(report);
    for state in actor.states.iter().flat_map(|&states| &model[states].variants) {
        names.written.insert(state.name.text.clone(), ("state", state.name.location));
    }
    names.declare("predicate", actor.predicates.iter().map(|it| (&it.name, names::snake(&it.name.text))));
    actor.predicates.iter().for_each(|predicate| check_fields(&predicate.parameters, report));

    let mut names = Names::new(report);
    for invariant in &actor.invariants {
        names.reserve("invariant", &invariant.name);
    }

    for kind in [MessageKind::Command, MessageKind::Event] {
        let mut variants = Names::new(report);
        variants.rust.extend(
            actor.messages(kind).iter().map(|own| (names::camel(&own.name.text).to_string(), own.name.clone())),
        );
        for handler in actor.handlers_of(kind).filter(|handler| handler.message.actor != id) {
            let topic = Name::new(model.topic(handler.message), handler.location);
            if variants.reserve("handler", &topic) && kind == MessageKind::Command {
                variants.reserve_rust(&topic, &names::camel(&topic.text));
            }
        }
    }

    let mut methods = Names::new(report);
    let extern_predicates = actor.predicates.iter().filter(|predicate| predicate.body.is_none());
    methods.rust.extend(
        extern_predicates.map(|predicate| (names::snake(&predicate.name.text).to_string(), predicate.name.clone())),
    );
    if actor.merge == Some(Merge::Extern) {
        methods.reserve_rust(&Name::new("merge extern", actor.name.location), &names::snake(Merge::METHOD));
    }
    for handler in &actor.handlers {
        let Some(external) = &handler.external else { continue };
        methods.reserve_rust(&Name::new(model.topic(handler.message), handler.location), &external.method);
        let mut parameters = Names::new(methods.report);
        parameters.rust.extend(
            ["command", "decision"]
                .map(|fixed| (fixed.to_owned(), Name::new(format!("the {fixed}"), handler.location))),
        );
        parameters.declare("dependency", handler.dependencies.iter().map(|(name, _)| (name, names::snake(&name.text))));
    }
}
