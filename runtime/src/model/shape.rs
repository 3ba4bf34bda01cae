//! Hashes of how values are laid out. A macro sees only the name of a nested Rust type, so a change inside that type
//! reaches the fingerprint through its description.

use xxhash_rust::xxh3::xxh3_64;

use super::{ActorModel, Field, Type};

impl ActorModel {
    /// One hash for each field of the state and of the events.
    pub(crate) fn shapes(&self) -> impl Iterator<Item = u64> {
        let fields = self.fields.iter().chain(self.events.iter().flat_map(|event| &event.fields));
        fields.map(|it| xxh3_64(field(it).as_bytes()))
    }
}

fn field(field: &Field) -> String {
    format!("{}:{}:{};", field.name, field.required, shape(&field.value_type))
}

fn shape(value_type: &Type) -> String {
    match value_type {
        Type::Int { min, max } => format!("{min}..{max}"),
        Type::Optional(inner) => format!("{}?", shape(inner)),
        Type::List(item) => format!("[{}]", shape(item)),
        Type::Set(item) => format!("{{{}}}", shape(item)),
        Type::Map(key, value) => format!("{{{}:{}}}", shape(key), shape(value)),
        Type::Record { fields, .. } => format!("({})", fields.iter().map(field).collect::<String>()),
        Type::Enum { variants, .. } => variants.join("|"),
        other => other.to_string(),
    }
}
