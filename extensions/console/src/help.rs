//! The model, as `--help` describes it.

use ensue::model::{ActorModel, Field, MessageModel, Type};

use crate::text::{FAINT, HEADING, NAME};

/// Every actor type with its topics.
pub(crate) fn actors(model: &[ActorModel]) -> String {
    sections(model, |actor| messages(&actor.commands))
}

/// Every actor type with its events.
pub(crate) fn events(model: &[ActorModel]) -> String {
    sections(model, |actor| messages(&actor.events))
}

/// Every actor type with the paths that it can be searched by.
pub(crate) fn searchable(model: &[ActorModel]) -> String {
    sections(model, |actor| {
        let paths = actor.searchable.iter();
        let width = paths.clone().map(|field| field.path.len()).max().unwrap_or_default();
        paths.map(|field| format!("  {NAME}{:width$}{NAME:#}  {}\n", field.path, shape(&field.value_type))).collect()
    })
}

fn sections(model: &[ActorModel], body: impl Fn(&ActorModel) -> String) -> String {
    let section = |actor: &ActorModel| {
        let (name, key) = (actor.name, actor.identified_by);
        format!("{HEADING}{name}{HEADING:#}, by {key}{}\n{}", summary(": ", actor.doc), body(actor))
    };
    model.iter().map(section).collect::<Vec<_>>().join("\n")
}

fn messages(messages: &[MessageModel]) -> String {
    let mut lines = String::new();
    for MessageModel { name, doc, fields, .. } in messages {
        lines += &format!("  {NAME}{name}{NAME:#}{}\n", fields.iter().map(usage).collect::<String>());
        let documented = fields.iter().map(|field| summary(&format!("{}: ", field.name), field.doc));
        for line in [summary("", doc)].into_iter().chain(documented).filter(|line| !line.is_empty()) {
            lines += &format!("      {FAINT}{line}{FAINT:#}\n");
        }
    }
    lines
}

fn usage(field: &Field) -> String {
    let pair = format!("{}=<{}>", field.name, shape(&field.value_type));
    if field.required { format!(" {pair}") } else { format!(" [{pair}]") }
}

/// A type, with records and enums spelled out.
fn shape(value_type: &Type) -> String {
    match value_type {
        Type::Optional(inner) => shape(inner),
        Type::List(item) | Type::Set(item) => format!("[{}]", shape(item)),
        Type::Enum { variants, .. } => variants.join("|"),
        Type::Record { fields, .. } => {
            let member = |field: &Field| {
                format!("{}{}: {}", field.name, if field.required { "" } else { "?" }, shape(&field.value_type))
            };
            format!("{{{}}}", fields.iter().map(member).collect::<Vec<_>>().join(", "))
        }
        other => other.to_string(),
    }
}

/// The first paragraph of a doc comment after `lead`, or nothing.
fn summary(lead: &str, doc: &str) -> String {
    let lines: Vec<&str> = doc.trim().lines().map(str::trim).take_while(|line| !line.is_empty()).collect();
    if lines.is_empty() { String::new() } else { format!("{lead}{}", lines.join(" ")) }
}
