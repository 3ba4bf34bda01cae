//! Checks that `identifiedBy`, `searchableBy`, `aggregateFrom` and `indexed` name fields of a suitable type, and that
//! `merge` and `disjoint` name one of their choices.

use crate::diagnostic::{nearest, quoted};
use crate::model::{Actor, ActorId, Field, Model, Name, Source, Type};
use crate::{Report, paths};

pub(super) fn check(model: &Model, id: ActorId, report: &mut Report) {
    let actor = &model[id];
    check_identifier(model, actor, report);
    for path in actor.searchable.iter().filter(|path| !can_index(&path.ty)) {
        let error = report.error(
            "invalid_path",
            path.name.location,
            format!("`{}` is `{}`, which cannot be searched by", path.name, model.show(&path.ty)),
        );
        error.help = if let Type::Record(_) = path.ty {
            let first = model.fields_of(&path.ty).first();
            first.map(|field| format!("name one of its fields, such as `{}.{}`", path.name, field.name))
        } else {
            Some("keep what you search by in a field, a list or a set of its own".to_owned())
        };
    }
    for field in actor
        .events
        .iter()
        .flat_map(|event| &event.fields)
        .filter(|field| field.indexed && !can_index(field.ty.required()))
    {
        report
            .error(
                "invalid_type",
                field.name.location,
                format!("`{}` is `{}`, which cannot be indexed", field.name, model.show(&field.ty)),
            )
            .help("an indexed field holds one text, number, boolean, time, UUID or enum value");
    }
    actor.sources.iter().for_each(|source| check_source(model, id, source, report));
}

/// What `word` stands for among the `choices` of a setting.
pub(crate) fn choose<T: Copy>(setting: &str, word: &Name, choices: &[(&str, T)], report: &mut Report) -> Option<T> {
    let words = || choices.iter().map(|(known, _)| *known);
    let chosen = choices.iter().find(|(known, _)| *known == word.text).map(|(_, value)| *value);
    if chosen.is_none() {
        let message = format!("`{setting}` is {}, not `{word}`", quoted(words(), "or"));
        let error = report.error("unknown_name", word.location, message);
        if setting == "merge" && matches!(word.text.as_str(), "resolver" | "custom" | "extern") {
            error.help(if words().any(|known| known == "extern") {
                "for a resolver in Rust, write `merge extern`"
            } else {
                "for a resolver, leave `merge` out and put `#[resolver]` on a method of the `#[handlers]` block"
            });
        } else if let Some(meant) = nearest(&word.text, words()) {
            error.replace_with(meant);
        }
    }
    chosen
}

fn can_index(ty: &Type) -> bool {
    ty.is_scalar() || ty.is_error() || matches!(ty, Type::Rust(_))
}

fn check_identifier(model: &Model, actor: &Actor, report: &mut Report) {
    let Some(name) = &actor.identified_by else {
        let likely = actor.fields.iter().find(|field| field.ty.can_identify());
        report
            .error(
                "missing_identifier",
                actor.name.location,
                format!("actor `{}` does not say which field identifies it", actor.name),
            )
            .help(likely.map_or_else(
                || "add `identifiedBy id` and a field `id: string`".to_owned(),
                |field| format!("add a line such as `identifiedBy {}`", field.name),
            ));
        return;
    };
    match actor.id_field() {
        None if name.text.contains('.') => {
            report.error(
                "invalid_path",
                name.location,
                "an actor is identified by one of its own fields, not by a path",
            );
        }
        None => {
            report
                .unknown_field(name.location, &actor.name, &name.text)
                .suggest(&name.text, Field::names(&actor.fields));
        }
        Some(field) if !field.ty.can_identify() => {
            report
                .error(
                    "invalid_path",
                    name.location,
                    format!("`{name}` is `{}`, which cannot identify an actor", model.show(&field.ty)),
                )
                .related(field.name.location, "declared here")
                .help("an id is a `string`, a `uuid` or an `int`");
        }
        Some(Field { default: Some(default), .. }) => {
            report.error(
                "misplaced",
                default.location,
                format!("`{name}` always holds the actor's id, so it cannot have a default"),
            );
        }
        Some(_) => {}
    }
}

fn check_source(model: &Model, id: ActorId, source: &Source, report: &mut Report) {
    let (actor, name) = (&model[id], &model[source.actor].name);
    let wanted = model[source.actor]
        .id_field()
        .map_or_else(|| "a `string`, a `uuid` or an `int`".to_owned(), |field| format!("`{}`", model.show(&field.ty)));
    match (&source.by, actor.id_field()) {
        _ if source.actor == id => {
            report
                .error("invalid_source", source.location, "an actor cannot aggregate its own type")
                .help("to reach another of its type, use `emit ... to`");
        }
        (Some(path), _) if !paths::identifies(model, source.actor, &path.ty) => {
            let message =
                format!("`{}` holds `{}`, but the id of `{name}` is {wanted}", path.name, model.show(&path.ty));
            report
                .error("invalid_source", path.name.location, message)
                .related(source.location, "it links to this source");
        }
        (None, Some(own)) if own.ty.can_identify() && !paths::identifies(model, source.actor, &own.ty) => {
            let message = format!(
                "`{}` would follow the `{name}` of the same id, but that id is {wanted} and its own is `{}`",
                actor.name,
                model.show(&own.ty)
            );
            report
                .error("invalid_source", source.location, message)
                .help(format!("name the link: `aggregateFrom {name} by field`"));
        }
        _ => {}
    }
}
