//! `ensue schema`. The runtime accepts more than it writes, so commands are described apart from the rest.

use ensue_dsl::model::{Expr, ExprKind, Field, Literal, MessageKind, Model, Type};
use serde_json::{Map, Value, json};

use crate::arguments::Inputs;
use crate::failure::{Failure, Result};
use crate::models;

#[derive(clap::Args)]
pub(crate) struct Options {
    #[command(flatten)]
    inputs: Inputs,
    /// The definition that the document as a whole validates, such as `command.account.deposit`
    #[arg(long, value_name = "NAME")]
    root: Option<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    /// What the runtime accepts.
    In,
    /// What it writes.
    Out,
}

pub(crate) fn describe(options: &Options) -> Result<Value> {
    let model = &models::as_one(&options.inputs.paths)?.model;
    let mut schema = Schema { model, definitions: Map::new() };
    for id in model.actor_ids().filter(|&id| !model[id].external) {
        let actor = &model[id];
        schema.define(format!("state.{}", actor.name), &actor.doc, &actor.fields, Direction::Out);
        for kind in [MessageKind::Command, MessageKind::Event, MessageKind::Rejection] {
            let direction = if kind == MessageKind::Command { Direction::In } else { Direction::Out };
            for message in model.message_ids(id, kind) {
                let name = format!("{}.{}", kind.noun(), model.topic(message));
                schema.define(name, &model[message].doc, &model[message].fields, direction);
            }
        }
    }
    let mut document = match &options.root {
        Some(root) if schema.definitions.contains_key(root) => reference(root),
        Some(root) => return Err(Failure::unknown("definition", root, schema.definitions.keys().map(String::as_str))),
        None => json!({}),
    };
    document["$schema"] = json!("https://json-schema.org/draft/2020-12/schema");
    document["$defs"] = Value::Object(schema.definitions);
    Ok(document)
}

struct Schema<'a> {
    model: &'a Model,
    definitions: Map<String, Value>,
}

impl Schema<'_> {
    /// Defines an object, once, and returns a reference to it.
    fn define(&mut self, name: String, doc: &str, fields: &[Field], direction: Direction) -> Value {
        let found = reference(&name);
        if !self.definitions.contains_key(&name) {
            let properties: Map<_, _> =
                fields.iter().map(|field| (field.name.text.clone(), self.field(field, direction))).collect();
            let required = fields.iter().filter(|field| direction == Direction::Out || field.is_required());
            let required: Vec<_> = required.map(|field| &field.name.text).collect();
            let object = json!({ "type": "object", "properties": properties, "required": required, "additionalProperties": false });
            self.definitions.insert(name, documented(object, doc));
        }
        found
    }

    fn field(&mut self, field: &Field, direction: Direction) -> Value {
        let mut schema = documented(self.ty(&field.ty, direction), &field.doc);
        if let Some(default) = field.default.as_ref().filter(|_| direction == Direction::In).and_then(constant) {
            schema["default"] = default;
        }
        schema
    }

    fn ty(&mut self, ty: &Type, direction: Direction) -> Value {
        let (model, accepted) = (self.model, direction == Direction::In);
        match ty {
            Type::Bool => json!({ "type": "boolean" }),
            Type::Int => json!({ "type": "integer", "minimum": i64::MIN, "maximum": i64::MAX }),
            Type::Float => json!({ "type": "number" }),
            Type::Decimal if accepted => {
                json!({ "type": ["string", "number"], "pattern": r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$" })
            }
            Type::Decimal => json!({ "type": "string", "pattern": r"^-?[0-9]+(\.[0-9]+)?$" }),
            Type::String => json!({ "type": "string" }),
            Type::Timestamp | Type::Date => {
                let format = if *ty == Type::Date { "date" } else { "date-time" };
                if accepted {
                    return json!({ "type": "string", "format": format });
                }
                // A handler may compute a year before 0000, which only ISO 8601's expanded form can write.
                json!({ "type": "string", "anyOf": [{ "format": format }, { "pattern": "^-[0-9]{6}-" }] })
            }
            Type::Uuid => json!({ "type": "string", "format": "uuid" }),
            // The standard `duration` format has no sign and no fractions, and allows days.
            Type::Duration => {
                json!({ "type": "string", "pattern": r"^-?PT([0-9]+(\.[0-9]+)?[HMS]){1,3}$", "examples": ["PT1H30M"] })
            }
            Type::Optional(inner) => json!({ "anyOf": [self.ty(inner, direction), { "type": "null" }] }),
            Type::Set(item) if !accepted => {
                json!({ "type": "array", "items": self.ty(item, direction), "uniqueItems": true })
            }
            Type::List(item) | Type::Set(item) => json!({ "type": "array", "items": self.ty(item, direction) }),
            Type::Map(key, value) => {
                let names =
                    if **key == Type::Int { json!({ "pattern": "^-?[0-9]+$" }) } else { self.ty(key, direction) };
                json!({ "type": "object", "propertyNames": names, "additionalProperties": self.ty(value, direction) })
            }
            Type::Record(id) => {
                let (record, prefix) = (&model[*id], if accepted { "input" } else { "record" });
                self.define(format!("{prefix}.{}", record.name), &record.doc, &record.fields, direction)
            }
            Type::Enum(id) => {
                let (declared, name) = (&model[*id], format!("enum.{}", model[*id].name));
                let values = || json!({ "type": "string", "enum": Vec::from_iter(declared.names()) });
                self.definitions.entry(&name).or_insert_with(|| documented(values(), &declared.doc));
                reference(&name)
            }
            Type::Rust(_) | Type::Error => json!({}),
        }
    }
}

fn reference(name: &str) -> Value {
    json!({ "$ref": format!("#/$defs/{name}") })
}

fn documented(mut schema: Value, doc: &str) -> Value {
    if !doc.is_empty() {
        schema["description"] = json!(doc);
    }
    schema
}

/// The JSON of a default, unless it has to be computed.
fn constant(value: &Expr) -> Option<Value> {
    Some(match &value.kind {
        ExprKind::Literal(Literal::Bool(value)) => json!(value),
        ExprKind::Literal(Literal::Int(value)) => json!(value),
        ExprKind::Literal(Literal::Float(value)) => json!(value),
        ExprKind::Literal(Literal::Decimal(digits, scale)) => json!(decimal(*digits, *scale)?),
        ExprKind::Literal(Literal::Timestamp(time)) => json!(time.to_string()),
        ExprKind::Literal(Literal::Date(date)) => json!(date.to_string()),
        ExprKind::Literal(Literal::Duration(duration)) => json!(duration.to_string()),
        ExprKind::Literal(Literal::Text(text)) | ExprKind::Variant(text) => json!(text),
        ExprKind::None => Value::Null,
        ExprKind::Some(inner) => constant(inner)?,
        ExprKind::Items(items) if matches!(value.ty, Type::Map(..)) && items.is_empty() => json!({}),
        ExprKind::Items(items) => items.iter().map(constant).collect::<Option<_>>()?,
        _ => return None,
    })
}

fn decimal(digits: i128, scale: u32) -> Option<String> {
    let (unit, sign, width) = (10_u128.checked_pow(scale)?, if digits < 0 { "-" } else { "" }, scale as usize);
    let (whole, fraction) = (digits.unsigned_abs() / unit, digits.unsigned_abs() % unit);
    Some(if scale == 0 { digits.to_string() } else { format!("{sign}{whole}.{fraction:0width$}") })
}
