//! Refuses a model whose stored JSON has been changed by a cargo feature of another crate.
//!
//! Cargo turns a feature on for the whole program if any crate in it asks, and code cannot see a dependency's features.
//! So this tries what they would change. The other features of `serde_json`, `rust_decimal`, `jiff` and `uuid` leave
//! stored values as they are.

use rust_decimal::Decimal;

use crate::model::{ActorModel, Type};

/// Adds a problem for a stored field that such a feature changes. It only warns of an opaque one, which may be unharmed.
pub(super) fn check_features(model: &ActorModel, problems: &mut Vec<String>) {
    let opaque = || stored_field(model, |leaf| matches!(leaf, Type::Opaque(_)));
    if !writes_decimals_as_text() {
        let problem = |field: String| {
            format!(
                "the feature `serde-float` of `rust_decimal` is on, so a decimal in {field} would be stored as a number, and \
             could lose digits; find the crate that turns it on with `cargo tree -e features -i rust_decimal`, and have \
             it use `serde-with-float` instead"
            )
        };
        problems.extend(stored_field(model, |leaf| matches!(leaf, Type::Decimal)).map(problem));
        opaque().into_iter().for_each(|field| tracing::warn!("{}", problem(field)));
    }
    if !reads_floats_as_numbers()
        && let Some(field) = opaque()
    {
        tracing::warn!(
            "the feature `arbitrary_precision` of `serde_json` is on, so {field} would misread stored numbers if its type \
             uses serde's `tag`, `flatten` or `untagged`; derive `ensue::Value` for that type, or find the crate that \
             turns the feature on with `cargo tree -e features -i serde_json`"
        );
    }
}

fn writes_decimals_as_text() -> bool {
    serde_json::to_string(&Decimal::new(150, 2)).is_ok_and(|json| json == r#""1.50""#)
}

/// Serde buffers the input of an untagged enum, and under `arbitrary_precision` a float arrives there as a map.
fn reads_floats_as_numbers() -> bool {
    #[derive(serde::Deserialize)]
    #[serde(untagged)]
    enum Buffered {
        Float(f64),
    }
    serde_json::from_str("1.5").is_ok_and(|Buffered::Float(read)| read == 1.5)
}

/// Names a field of the state or of an event that has such a type somewhere in it.
fn stored_field(model: &ActorModel, is_wanted: fn(&Type) -> bool) -> Option<String> {
    let mut fields = model.fields.iter().chain(model.events.iter().flat_map(|event| &event.fields));
    let field = fields.find(|field| holds(&field.value_type, is_wanted, &[]))?;
    Some(format!("`{}: {}` of `{}`", field.name, field.value_type, model.name))
}

fn holds(value_type: &Type, is_wanted: fn(&Type) -> bool, enclosing: &[&str]) -> bool {
    let (name, parts): (&str, Vec<&Type>) = match value_type {
        Type::Optional(inner) | Type::List(inner) | Type::Set(inner) => ("", vec![inner]),
        Type::Map(key, value) => ("", vec![key, value]),
        Type::Record { name, fields } => (name, fields.iter().map(|field| &field.value_type).collect()),
        Type::Choice { name, variants } => (name, variants.iter().filter_map(|(_, data)| data.as_ref()).collect()),
        Type::Tuple { name, items } => (name, items.iter().collect()),
        // This is how a type that holds itself is described, and it is being looked through already.
        Type::Opaque(name) if enclosing.contains(name) => return false,
        leaf => return is_wanted(leaf),
    };
    let enclosing = [enclosing, &[name]].concat();
    parts.into_iter().any(|part| holds(part, is_wanted, &enclosing))
}
