//! The inspector's files, and the description of the model that it builds its pages from.
//!
//! Every link here is relative, so the inspector works under any prefix.

use axum::extract::OriginalUri;
use axum::http::header;
use axum::response::{Html, IntoResponse, Redirect};
use ensue::model::{ActorModel, Field, MessageModel, Type};
use serde_json::{Value, json};

use super::request::Asked;
use super::{Answer, State, page, problem};

macro_rules! embed {
    ($($name:literal),+) => {
        &[$(($name, include_str!(concat!("../../inspector/", $name)))),+]
    };
}

const FILES: &[(&str, &str)] = embed! {
    "actor.js", "api.js", "command.js", "diagram.js", "dom.js", "exact.js", "feed.js", "icon.svg", "inputs.js", "kind.js",
    "layout.css", "main.js", "parts.css", "projections.js", "routes.js", "search.js", "timeline.js", "values.js"
};

pub(super) async fn enter(OriginalUri(uri): OriginalUri) -> Redirect {
    match uri.path().rsplit('/').next().unwrap_or_default() {
        "" => Redirect::temporary("inspector/"),
        prefix => Redirect::temporary(&format!("./{prefix}/inspector/")),
    }
}

pub(super) async fn add_slash() -> Redirect {
    Redirect::temporary("inspector/")
}

pub(super) async fn page() -> Html<&'static str> {
    Html(include_str!("../../inspector/index.html"))
}

pub(super) async fn file(asked: Asked, uri: OriginalUri) -> Answer {
    let Some((name, text)) = FILES.iter().find(|(name, _)| *name == asked.segment("file")) else {
        return Err(problem::unknown_route(uri).await);
    };
    let media_type = match name.rsplit('.').next() {
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        _ => "image/svg+xml",
    };
    Ok(([(header::CONTENT_TYPE, media_type)], *text).into_response())
}

pub(super) async fn model(api: State) -> Answer {
    let actors: Value = api.runtime.model().map(actor).collect();
    page::json(&json!({ "title": api.title, "readOnly": api.is_read_only, "actors": actors }))
}

fn actor(actor: &ActorModel) -> Value {
    let message = |it: &MessageModel| json!({ "name": it.name, "doc": it.doc, "fields": fields(&it.fields) });
    let transitions = actor.transitions.iter().map(|it| json!({ "from": it.from, "event": it.event, "to": it.to }));
    let searchable =
        actor.searchable.iter().map(|it| json!({ "path": it.path, "type": shape(&it.value_type), "many": it.many }));
    json!({
        "name": actor.name,
        "doc": actor.doc,
        "identifiedBy": actor.identified_by,
        "fields": fields(&actor.fields),
        "states": actor.states,
        "transitions": transitions.collect::<Value>(),
        "commands": actor.commands.iter().map(message).collect::<Value>(),
        "events": actor.events.iter().map(message).collect::<Value>(),
        "searchable": searchable.collect::<Value>(),
        "sources": actor.aggregate_from,
    })
}

fn fields(fields: &[Field]) -> Value {
    let field =
        |it: &Field| json!({ "name": it.name, "doc": it.doc, "required": it.required, "type": shape(&it.value_type) });
    fields.iter().map(field).collect()
}

fn shape(value_type: &Type) -> Value {
    let label = value_type.to_string();
    match value_type {
        Type::Optional(inner) => json!({ "kind": "optional", "label": label, "item": shape(inner) }),
        Type::List(item) | Type::Set(item) => json!({ "kind": "list", "label": label, "item": shape(item) }),
        Type::Map(_, value) => json!({ "kind": "map", "label": label, "item": shape(value) }),
        Type::Record { fields: members, .. } => json!({ "kind": "record", "label": label, "fields": fields(members) }),
        Type::Enum { variants, .. } => json!({ "kind": "enum", "label": label, "variants": variants }),
        Type::Choice { .. } | Type::Tuple { .. } | Type::Opaque(_) => json!({ "kind": "json", "label": label }),
        _ => json!({ "kind": label, "label": label }),
    }
}
