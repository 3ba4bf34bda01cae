//! Lowers syntax trees to the model: resolves every name and gives every expression a type.
//!
//! A mistake yields [`Type::Error`], which matches any type, so that it is reported once and lowering goes on.

mod actors;
mod arguments;
mod calls;
mod expressions;
mod handlers;
mod literals;
mod members;
mod messages;
mod operators;
mod scenarios;
mod scope;
mod statements;
mod types;

use std::collections::HashMap;

use scope::Scope;

use crate::load::Loaded;
use crate::model::{self, ActorId, Model, Namespace, RustPath, Type};
use crate::syntax::{self, File, Item, Name};
use crate::{FileId, Location, Report, Span, names};

struct Lowerer<'a> {
    loaded: &'a Loaded,
    report: &'a mut Report,
    model: Model,
    types: HashMap<&'a str, (Type, Span)>,
    actors: HashMap<&'a str, (ActorId, Span)>,
    scope: Scope,
}

pub(crate) fn lower(loaded: &Loaded, report: &mut Report) -> Model {
    let (types, actors) = (HashMap::new(), HashMap::new());
    let mut lowerer = Lowerer { loaded, report, model: Model::default(), types, actors, scope: Scope::default() };
    let (mut records, mut actors, mut scenarios) = (Vec::new(), Vec::new(), Vec::new());
    for file in &loaded.files {
        let namespace = lowerer.namespace(file);
        for item in &file.items {
            match item {
                Item::Namespace(_) | Item::Import(_) => {}
                Item::Record(record) => records.push(lowerer.declare_record(&namespace, record)),
                Item::Enum(declared) => lowerer.declare_enum(&namespace, declared),
                Item::Actor(actor) => actors.push((lowerer.declare_actor(&namespace, actor), actor)),
                Item::Scenario(scenario) => scenarios.push(scenario),
            }
        }
    }
    lowerer.define_records(&records);
    for &(id, actor) in &actors {
        lowerer.define_actor(id, actor);
    }
    for &(id, actor) in actors.iter().filter(|(_, actor)| actor.external.is_none()) {
        lowerer.define_behavior(id, actor);
    }
    for scenario in scenarios {
        lowerer.scenario(scenario);
    }
    lowerer.model
}

impl Lowerer<'_> {
    fn namespace(&mut self, file: &File) -> String {
        let mut declared =
            file.items.iter().filter_map(|item| if let Item::Namespace(it) = item { Some(it) } else { None });
        let Some(first) = declared.next() else {
            let needs_one = file.items.iter().find_map(|item| match item {
                Item::Record(syntax::Record { name, .. })
                | Item::Enum(syntax::Enum { name, .. })
                | Item::Actor(syntax::Actor { name, .. }) => Some(name),
                Item::Namespace(_) | Item::Import(_) | Item::Scenario(_) => None,
            });
            if let Some(name) = needs_one {
                self.report
                    .error("missing_namespace", name.span, format!("`{}` is in no namespace", name.text))
                    .help("start with a line such as `namespace shop`, which names the module and keys the storage");
            }
            return "unnamed".to_owned();
        };
        for again in declared {
            self.report
                .error("duplicate_name", again.span, "a file has only one namespace")
                .related(first.span, "first given here");
        }
        match self.model.namespaces.iter_mut().find(|known| known.name.text == first.name.text) {
            Some(known) if known.doc.is_empty() => known.doc.clone_from(&first.doc),
            Some(_) => {}
            None => self.model.namespaces.push(Namespace { name: (&first.name).into(), doc: first.doc.clone() }),
        }
        first.name.text.clone()
    }

    /// Records that `name` means what is declared at `declaration`.
    fn refer(&mut self, name: &Name, declaration: impl Into<Location>) {
        self.model.references.push((name.span, declaration.into()));
    }

    /// As [`Self::refer`], and reports a declaration in a file that is not imported.
    fn refer_across_files(&mut self, name: &Name, declaration: Span) {
        self.refer(name, declaration);
        if !self.sees(name.span.file, declaration.file) {
            let file = self.loaded.sources[declaration.file].name();
            self.report
                .error(
                    "not_imported",
                    name.span,
                    format!("`{}` is declared in a file that this one does not import", name.text),
                )
                .help(format!("add an `import` of `{file}`"));
        }
    }

    fn sees(&self, from: FileId, file: FileId) -> bool {
        self.loaded.visible.get(&from).is_some_and(|visible| visible.contains(&file))
    }

    fn actor_named(&mut self, name: &Name) -> Option<ActorId> {
        let Some(&(id, declaration)) = self.actors.get(name.text.as_str()) else {
            self.report
                .error("unknown_actor", name.span, format!("unknown actor `{}`", name.text))
                .help("`import` the file that declares it, or write `extern actor` for one that is written in Rust")
                .suggest(&name.text, self.actors.keys().copied());
            return None;
        };
        self.refer_across_files(name, declaration);
        Some(id)
    }

    fn rust_path(&mut self, path: &Name) -> RustPath {
        let rooted = path.text.starts_with("::") || path.text.starts_with("crate::");
        let relative = path.text.trim_start_matches("self::");
        let segments: Vec<_> = (relative.trim_start_matches("::").split("::"))
            .map(|segment| match segment {
                "crate" | "super" => proc_macro2::Ident::new(segment, proc_macro2::Span::call_site()),
                _ => names::ident(segment),
            })
            .collect();
        match (rooted, path.text.starts_with("::")) {
            (false, _) => RustPath::Local(segments),
            (true, false) => RustPath::Verbatim(quote::quote!(#(#segments)::*)),
            (true, true) => RustPath::Verbatim(quote::quote!(#(::#segments)*)),
        }
    }

    fn show(&self, ty: &Type) -> String {
        self.model.show(ty)
    }

    fn text(&self, span: Span) -> &str {
        self.loaded.sources.text(span)
    }
}

fn former_names(names: &[Name]) -> Vec<model::Name> {
    names.iter().map(Into::into).collect()
}
