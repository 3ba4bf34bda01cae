//! The parameters that operations take.

use ensue::limits::ID_BYTES;
use ensue::model::{ActorModel, Type};
use serde_json::{Value, json};

use super::types::{Writer, named, schema};
use crate::serve::events::MOST_FILTERS;
use crate::serve::page::{DEFAULT_ITEMS, MOST_ITEMS};

/// A position in one partition, perhaps with the id of its event.
const PLACE: &str = "[1-9][0-9]{0,17}(_[0-7][0-9A-HJKMNP-TV-Z]{25})?";

fn query(name: &str, description: &str, schema: Value) -> Value {
    json!({ "in": "query", "name": name, "description": description, "schema": schema })
}

fn any_id() -> Value {
    json!({ "type": "string", "minLength": 1, "maxLength": ID_BYTES, "pattern": r"\S" })
}

pub(super) fn id_header(name: &str, description: &str) -> Value {
    json!({ "in": "header", "name": name, "description": description, "schema": any_id() })
}

pub(super) fn expected_partition_sequence() -> Value {
    let description = "The count of events that the actor's partition must have.";
    let schema = json!({ "type": "integer", "minimum": 0, "maximum": i64::MAX });
    json!({ "in": "header", "name": "Expected-Partition-Sequence", "description": description, "schema": schema })
}

fn criteria(description: &str, schema: Value) -> Value {
    let content = json!({ "application/json": { "schema": schema } });
    json!({ "in": "query", "name": "where", "description": description, "content": content })
}

pub(super) fn id(actor: &ActorModel) -> Value {
    let field = actor.fields.iter().find(|field| field.name == actor.identified_by);
    let schema = match field.map(|field| &field.value_type) {
        Some(id @ (Type::Int { .. } | Type::Uuid)) => schema(id, Writer::Server),
        _ => any_id(),
    };
    let description = format!("The `{}`. Or put `-` here, and the id in the query as `id`.", actor.identified_by);
    json!({ "in": "path", "name": "id", "required": true, "description": description, "schema": schema })
}

pub(super) fn point(name: &str, lead: &str) -> Value {
    let description = format!("{lead} an event, by its id or cursor, or an RFC 3339 time.");
    let forms = json!([
        { "title": "An event's id", "pattern": "^[0-7][0-9A-HJKMNP-TV-Za-hjkmnp-tv-z]{25}$" },
        { "title": "A cursor", "pattern": format!(r"^((0|{PLACE})(\.(0|{PLACE}))*|[0-9]{{1,4}}-{PLACE})$") },
        { "title": "A time", "format": "date-time" },
    ]);
    query(name, &description, json!({ "type": "string", "anyOf": forms }))
}

fn limit() -> Value {
    let schema = json!({ "type": "integer", "minimum": 1, "maximum": MOST_ITEMS, "default": DEFAULT_ITEMS });
    query("limit", "The most items on the page.", schema)
}

pub(super) fn window() -> Vec<Value> {
    let newest_first = query("newestFirst", "Reverses the order.", json!({ "type": "boolean", "default": false }));
    vec![point("since", "Starts after"), point("until", "Ends with"), newest_first, limit()]
}

pub(super) fn search(actor: &ActorModel) -> Vec<Value> {
    let mut parameters = vec![
        criteria("Conditions that must all hold.", named(format_args!("Criteria.{}", actor.name))),
        query("offset", "The matches to skip.", json!({ "type": "integer", "minimum": 0, "maximum": u32::MAX })),
        limit(),
    ];
    let sortable = actor.searchable.iter().filter(|field| !field.many);
    let orders: Vec<String> = sortable.flat_map(|field| [field.path.to_owned(), format!("-{}", field.path)]).collect();
    if !orders.is_empty() {
        let description = "The field to sort by instead of the id. A leading `-` puts the greatest first.";
        parameters.push(query("orderBy", description, json!({ "type": "string", "enum": orders })));
    }
    parameters
}

pub(super) fn event_filters(model: &[&ActorModel]) -> Vec<Value> {
    let several = |items: Value| json!({ "type": "array", "items": items, "maxItems": MOST_FILTERS });
    let types: Value = model.iter().flat_map(|actor| &actor.events).map(|event| event.name.as_str()).collect();
    vec![
        query("actor", "An actor type, or one actor as `TYPE/ID`.", several(json!({ "type": "string" }))),
        query("type", "An event type.", several(json!({ "type": "string", "enum": types }))),
        criteria("Conditions on the payload. It needs exactly one `type`.", json!({ "type": "object" })),
    ]
}
