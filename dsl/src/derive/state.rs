//! `#[derive(Actor)]`: the fields and settings of a struct.

use proc_macro2::{Ident, TokenStream};
use quote::{ToTokens, quote};
use syn::{Data, DataStruct, DeriveInput, Fields, FieldsNamed};

use super::options::{Given, Options, leading_type};
use super::{ID, fields, finish, paths, refuse_generics, with_parsed};
use crate::generate::Generator;
use crate::model::{Actor, ActorId, Merge, Model, RustPath, Source};
use crate::tokens::{doc, snake_name_of};
use crate::{Report, Sources, check};

const STRUCT_FORMS: &[&str] = &[
    "namespace = …",
    "name = …",
    "event_threshold = …",
    "snapshot_on_read",
    "store_event_pack",
    "merge = …",
    "disjoint = …",
    "revision = …",
    "aggregate_from(…)",
];
const FIELD_FORMS: &[&str] = &["id", "searchable", "searchable(…)", "name = …", "default = …", "was = …"];

/// Expands `#[derive(Actor)]`. `runtime` is the path of the `ensue` crate.
pub fn actor(item: TokenStream, runtime: &TokenStream) -> TokenStream {
    with_parsed(item, |input| expand(input, runtime))
}

fn expand(input: &DeriveInput, runtime: &TokenStream) -> TokenStream {
    let mut lowerer =
        Lowerer { model: Model::default(), report: Report::default(), private: quote!(#runtime::__private) };
    let options = lowerer.settings(input);
    match &input.data {
        _ if refuse_generics(&input.generics, "an actor", &mut lowerer.report) => {}
        Data::Struct(DataStruct { fields: Fields::Named(fields), .. }) => {
            lowerer.fields(fields);
            options.all("aggregate_from").for_each(|(key, given)| lowerer.source(key, given));
            check::check_state(&lowerer.model, ID, &mut lowerer.report);
        }
        _ => {
            lowerer
                .report
                .error("misplaced", input.ident.span(), "an actor is a struct with named fields")
                .help("one of them, marked `#[actor(id)]`, holds its id");
        }
    }
    let Lowerer { mut model, report, .. } = lowerer;
    if report.has_errors() {
        remove_repeats(&mut model[ID]);
    }
    let sources = Sources::default();
    finish(report, Generator::new(&model, &sources, runtime.clone()).derived_state(ID, input))
}

/// Drops the duplicates that the checks reported, so that rustc does not report them again.
fn remove_repeats(actor: &mut Actor) {
    let mut constants = std::collections::HashSet::new();
    actor.searchable.retain(|path| constants.insert(crate::names::shouty(&path.name.text)));
    let mut sources = std::collections::HashSet::from([ID]);
    actor.sources.retain(|source| sources.insert(source.actor));
}

struct Lowerer {
    model: Model,
    report: Report,
    private: TokenStream,
}

impl Lowerer {
    fn settings(&mut self, input: &DeriveInput) -> Options {
        let report = &mut self.report;
        let options = Options::of(&input.attrs, "actor", STRUCT_FORMS, report);
        if !options.has("namespace") && !report.has_errors() {
            report
                .error("missing_namespace", input.ident.span(), format!("`{}` has no namespace", input.ident))
                .help("add `#[actor(namespace = \"…\")]`; it keys the actor's storage, so it must not change");
        }
        let namespace = options.name("namespace", report).map(|name| name.text).unwrap_or_default();
        let name = options.name("name", report).unwrap_or_else(|| snake_name_of(&input.ident));
        let policies = [("replay", Merge::Replay), ("last_writer_wins", Merge::LastWriterWins)];
        self.model.actors.push(Actor {
            doc: doc(&input.attrs),
            event_threshold: options.count("event_threshold", report).map(u64::from),
            snapshot_on_read: options.has("snapshot_on_read"),
            store_event_pack: options.has("store_event_pack"),
            merge: options.choice("merge", &policies, report),
            sets_aside_disjoint: options.choice("disjoint", &[("merge", false), ("set_aside", true)], report)
                == Some(true),
            revision: options.count("revision", report).map_or(1, u64::from),
            ..Actor::new(name, namespace, RustPath::Verbatim(input.ident.to_token_stream()))
        });
        options
    }

    fn fields(&mut self, fields: &FieldsNamed) {
        let (actor, report) = (&mut self.model[ID], &mut self.report);
        for (written, ident) in fields.named.iter().filter_map(|field| Some((field, field.ident.as_ref()?))) {
            let options = Options::of(&written.attrs, "actor", FIELD_FORMS, report);
            let field = fields::lower(ident, written.ty.to_token_stream(), &written.attrs, &options, report);
            match (options.key("id"), &actor.identified_by) {
                (Some(key), Some(first)) => {
                    report
                        .error("duplicate_name", key.span(), format!("`{first}` identifies this actor already"))
                        .help("to find it by another field, make that one `searchable`");
                }
                (Some(_), None) => actor.identified_by = Some(field.name.clone()),
                (None, _) => {}
            }
            for (_, given) in options.all("searchable") {
                let inner = if let Given::List(list) = given { paths::parse(list, report) } else { vec![Vec::new()] };
                actor.searchable.extend(inner.iter().map(|rest| paths::through(&field, rest, &self.private)));
            }
            actor.fields.push(field);
        }
    }

    fn source(&mut self, key: &Ident, given: &Given) {
        let (Given::List(list), report) = (given, &mut self.report) else { return };
        let example = "aggregate_from(Vehicle, by = vehicle_id)";
        let Some((path, rest)) = leading_type(list.clone(), key, example, report) else { return };
        let Some(name) = path.segments.last().map(|last| snake_name_of(&last.ident)) else { return };
        let options = Options::read(rest, &["by = …", "with_history"], report);
        let own = &self.model[ID];
        let by = match options.value("by") {
            Some(by) => paths::parse(by, report).first().and_then(|by| paths::resolve(own, by, &self.private, report)),
            None => paths::conventional(&self.model, own, &name, &self.private, report),
        };
        let (location, rust) = (name.location, path.to_token_stream());
        let is_same =
            |actor: &Actor| matches!(&actor.rust, RustPath::Verbatim(it) if it.to_string() == rust.to_string());
        let known = self.model.actors.iter().position(is_same);
        let actor = ActorId(known.unwrap_or_else(|| {
            self.model
                .actors
                .push(Actor { external: true, ..Actor::new(name, String::new(), RustPath::Verbatim(rust)) });
            self.model.actors.len() - 1
        }));
        self.model[ID].sources.push(Source { actor, location, by, with_history: options.has("with_history") });
    }
}
