//! The model's types as JSON Schema.

use ensue::model::{Field, SearchableField, Type};
use serde_json::{Map, Value, json};

const DECIMAL_READ: &str = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$";
/// Just past the greatest decimal.
const DECIMAL_BOUND: f64 = 7.93e28;
const DECIMAL_WRITTEN: &str = r"^-?[0-9]+(\.[0-9]+)?$";

/// A caller may leave out a field that has a default, and give a decimal as a number. The server does neither.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Writer {
    Caller,
    Server,
}

pub(super) fn record(fields: &[Field], writer: Writer) -> Value {
    let property = |it: &Field| (it.name.to_owned(), described(schema(&it.value_type, writer), it.doc));
    let is_required = |it: &&Field| match writer {
        Writer::Caller => it.required,
        Writer::Server => !matches!(it.value_type, Type::Optional(_)),
    };
    let mut record = json!({
        "type": "object",
        "properties": fields.iter().map(property).collect::<Map<_, _>>(),
        "required": fields.iter().filter(is_required).map(|it| it.name).collect::<Value>(),
    });
    if writer == Writer::Caller {
        record["additionalProperties"] = false.into();
    }
    record
}

/// A handler may compute a year before 0000, which only ISO 8601's expanded form can write.
fn time_written(format: &str) -> Value {
    json!({ "type": "string", "anyOf": [{ "format": format }, { "pattern": "^-[0-9]{6}-" }] })
}

pub(super) fn schema(value_type: &Type, writer: Writer) -> Value {
    let text = |format: &str| json!({ "type": "string", "format": format });
    match value_type {
        Type::Bool => json!({ "type": "boolean" }),
        Type::Int { min, max } => integer(*min, *max),
        Type::Float => json!({ "type": "number", "format": "double" }),
        Type::Decimal if writer == Writer::Server => json!({ "type": "string", "pattern": DECIMAL_WRITTEN }),
        Type::Decimal => json!({
            "type": ["string", "number"], "pattern": DECIMAL_READ, "minimum": -DECIMAL_BOUND, "maximum": DECIMAL_BOUND,
            "description": "An exact decimal of at most 28 digits.", "examples": ["12.50"],
        }),
        Type::String => json!({ "type": "string" }),
        Type::Timestamp if writer == Writer::Server => time_written("date-time"),
        Type::Date if writer == Writer::Server => time_written("date"),
        Type::Timestamp => text("date-time"),
        Type::Date => text("date"),
        // The format `duration` has neither signs nor fractions.
        Type::Duration => json!({ "type": "string", "examples": ["PT1H30M"] }),
        Type::Uuid => text("uuid"),
        Type::Optional(inner) => nullable(schema(inner, writer)),
        Type::Set(item) if writer == Writer::Server => {
            json!({ "type": "array", "items": schema(item, writer), "uniqueItems": true })
        }
        Type::List(item) | Type::Set(item) => array(schema(item, writer)),
        Type::Map(key, value) => {
            let names = match **key {
                Type::Int { .. } => json!({ "pattern": "^-?[0-9]+$" }),
                Type::Bool => json!({ "enum": ["true", "false"] }),
                _ => schema(key, Writer::Server),
            };
            json!({ "type": "object", "propertyNames": names, "additionalProperties": schema(value, writer) })
        }
        Type::Record { name, fields } => {
            let mut record = record(fields, writer);
            record["title"] = (*name).into();
            record
        }
        Type::Enum { name, variants } => json!({ "title": name, "type": "string", "enum": variants }),
        other => json!({ "title": other.to_string() }),
    }
}

/// A bound past 64 bits is left out, since few readers of the document could hold it.
fn integer(min: i128, max: u128) -> Value {
    let mut integer = json!({ "type": "integer" });
    if let Ok(min) = i64::try_from(min) {
        integer["minimum"] = min.into();
    }
    if let Ok(max) = u64::try_from(max) {
        integer["maximum"] = max.into();
    }
    if min == i64::MIN.into() {
        integer["format"] = "int64".into();
    }
    integer
}

/// What a search of these fields may say.
pub(super) fn criteria(fields: &[SearchableField]) -> Value {
    let conditions: Map<_, _> = fields.iter().map(|field| (field.path.to_owned(), condition(field))).collect();
    json!({ "type": "object", "properties": conditions, "additionalProperties": false })
}

fn condition(field: &SearchableField) -> Value {
    let value = schema(&field.value_type, Writer::Caller);
    let choice = nullable(value.clone());
    let mut operators = json!({ "in": array(choice.clone()), "not": { "anyOf": [choice, array(choice.clone())] } });
    let mut forms = vec![choice];
    if field.many {
        operators["contains"] = value.clone();
    }
    if matches!(field.value_type, Type::String | Type::Enum { .. }) {
        operators["match"] = json!({ "type": "string", "description": "A regular expression" });
    }
    if !matches!(field.value_type, Type::Bool | Type::Enum { .. }) {
        ["gt", "gte", "lt", "lte"].into_iter().for_each(|name| operators[name] = value.clone());
        forms.push(json!({ "type": "array", "items": value, "minItems": 2, "maxItems": 2 }));
    }
    forms.push(json!({ "type": "object", "properties": operators, "minProperties": 1, "additionalProperties": false }));
    json!({ "anyOf": forms })
}

pub(super) fn described(mut schema: Value, doc: &str) -> Value {
    if !doc.is_empty() {
        schema["description"] = doc.into();
    }
    schema
}

pub(super) fn nullable(schema: Value) -> Value {
    json!({ "anyOf": [schema, { "type": "null" }] })
}

pub(super) fn array(items: Value) -> Value {
    json!({ "type": "array", "items": items })
}

/// An object that has all of these properties.
pub(super) fn object(properties: Value) -> Value {
    let names: Value = properties.as_object().into_iter().flat_map(Map::keys).cloned().collect();
    json!({ "type": "object", "properties": properties, "required": names })
}

pub(super) fn named(name: impl std::fmt::Display) -> Value {
    json!({ "$ref": format!("#/components/schemas/{name}") })
}
