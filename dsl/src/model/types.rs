//! Types, and the declarations that make new ones.

use proc_macro2::{Ident, TokenStream};

use super::{EnumId, Expr, Model, Name, RecordId, RustPath};
use crate::names;

/// The type of a value.
#[derive(Clone, Debug, PartialEq)]
pub enum Type {
    /// `bool`
    Bool,
    /// `int`
    Int,
    /// `float`
    Float,
    /// `decimal`
    Decimal,
    /// `string`
    String,
    /// `timestamp`
    Timestamp,
    /// `date`
    Date,
    /// `duration`
    Duration,
    /// `uuid`
    Uuid,
    /// `T?`
    Optional(Box<Type>),
    /// `[T]`
    List(Box<Type>),
    /// `{T}`
    Set(Box<Type>),
    /// `{K: V}`
    Map(Box<Type>, Box<Type>),
    /// A record.
    Record(RecordId),
    /// An enum, or an actor's states.
    Enum(EnumId),
    /// A type that only rustc understands.
    Rust(RustType),
    /// Stands for a type whose error has been reported. It matches any type, so no second error follows.
    Error,
}

/// The tokens of a Rust type.
#[derive(Clone, Debug)]
pub struct RustType(pub TokenStream);

impl PartialEq for RustType {
    fn eq(&self, other: &Self) -> bool {
        self.0.to_string() == other.0.to_string()
    }
}

impl Type {
    /// The built-in types, by name.
    pub const BUILT_IN: [(&str, Self); 9] = [
        ("bool", Self::Bool),
        ("int", Self::Int),
        ("float", Self::Float),
        ("decimal", Self::Decimal),
        ("string", Self::String),
        ("timestamp", Self::Timestamp),
        ("date", Self::Date),
        ("duration", Self::Duration),
        ("uuid", Self::Uuid),
    ];

    /// The built-in type of a name.
    pub fn built_in(name: &str) -> Option<Self> {
        Self::BUILT_IN.into_iter().find(|(known, _)| *known == name).map(|(_, ty)| ty)
    }

    /// `T?`, or itself when it is optional already.
    #[must_use]
    pub fn optional(self) -> Self {
        if self.is_optional() { self } else { Self::Optional(Box::new(self)) }
    }

    /// Whether it is some `T?`.
    pub fn is_optional(&self) -> bool {
        matches!(self, Self::Optional(_))
    }

    /// `T` for `T?`, and itself otherwise.
    pub fn required(&self) -> &Self {
        if let Self::Optional(inner) = self { inner } else { self }
    }

    /// What a list or a set holds.
    pub fn item(&self) -> Option<&Self> {
        if let Self::List(item) | Self::Set(item) = self { Some(item) } else { None }
    }

    /// The types written directly inside this one.
    pub fn parts(&self) -> impl Iterator<Item = &Self> {
        let parts = match self {
            Self::Optional(inner) | Self::List(inner) | Self::Set(inner) => [Some(&**inner), None],
            Self::Map(key, value) => [Some(&**key), Some(&**value)],
            _ => [None, None],
        };
        parts.into_iter().flatten()
    }

    /// Whether an error has been reported for it or for a part of it.
    pub fn is_error(&self) -> bool {
        *self == Self::Error || self.parts().any(Self::is_error)
    }

    /// Whether it is `int`, `float` or `decimal`.
    pub fn is_number(&self) -> bool {
        matches!(self, Self::Int | Self::Float | Self::Decimal)
    }

    /// Whether `<` applies to it.
    pub fn is_ordered(&self) -> bool {
        self.is_number() || matches!(self, Self::String | Self::Timestamp | Self::Date | Self::Duration)
    }

    /// Whether it is one value that can be indexed and written as text.
    pub fn is_scalar(&self) -> bool {
        self.is_ordered() || matches!(self, Self::Bool | Self::Uuid | Self::Enum(_))
    }

    /// Whether a value of it can be a business id, as far as the model can tell.
    pub fn can_identify(&self) -> bool {
        matches!(self, Self::String | Self::Uuid | Self::Int | Self::Rust(_) | Self::Error)
    }
}

/// A field of a state, a record or a message, or a predicate's parameter.
#[derive(Clone, Debug)]
pub struct Field {
    /// Its name in JSON.
    pub name: Name,
    /// Its name in Rust.
    pub ident: Ident,
    /// Its doc comment.
    pub doc: String,
    /// Its type.
    pub ty: Type,
    /// The constant that is used when the field is left out.
    pub default: Option<Expr>,
    /// Names that it was stored under before.
    pub was: Vec<Name>,
    /// Whether events are indexed by it.
    pub indexed: bool,
}

impl Field {
    /// A field with nothing but a name and a type.
    pub fn new(name: Name, ty: Type) -> Self {
        let ident = names::snake(&name.text);
        Self { name, ident, doc: String::new(), ty, default: None, was: Vec::new(), indexed: false }
    }

    /// Whether leaving it out is an error.
    pub fn is_required(&self) -> bool {
        self.default.is_none() && !self.ty.is_optional()
    }

    /// The field called `name`.
    pub fn find<'a>(fields: &'a [Self], name: &str) -> Option<&'a Self> {
        fields.iter().find(|field| field.name.text == name)
    }

    /// The names of `fields`.
    pub fn names(fields: &[Self]) -> impl Iterator<Item = &str> {
        fields.iter().map(|field| field.name.text.as_str())
    }
}

/// A value with named fields.
#[derive(Clone, Debug)]
pub struct Record {
    /// Its name.
    pub name: Name,
    /// Its doc comment.
    pub doc: String,
    /// Its struct.
    pub rust: RustPath,
    /// Its fields.
    pub fields: Vec<Field>,
    /// How deep its values nest, itself included. Zero until its fields are known.
    pub depth: usize,
    /// Whether there is a `float` anywhere in it.
    pub holds_float: bool,
}

/// One of a fixed set of names.
#[derive(Clone, Debug)]
pub struct Enum {
    /// Its name; `account.state` for the states of `account`.
    pub name: Name,
    /// Its doc comment.
    pub doc: String,
    /// Its Rust enum.
    pub rust: RustPath,
    /// Its values, the default one first.
    pub variants: Vec<Variant>,
}

impl Enum {
    /// The names of its values.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.variants.iter().map(|variant| variant.name.text.as_str())
    }
}

/// A value of an [`Enum`].
#[derive(Clone, Debug)]
pub struct Variant {
    /// Its name, which is its JSON form.
    pub name: Name,
    /// Its doc comment.
    pub doc: String,
    /// Names that it was stored under before.
    pub was: Vec<Name>,
}

impl Model {
    /// A type as the language writes it.
    pub fn show(&self, ty: &Type) -> String {
        match ty {
            Type::Optional(inner) => format!("{}?", self.show(inner)),
            Type::List(item) => format!("[{}]", self.show(item)),
            Type::Set(item) => format!("{{{}}}", self.show(item)),
            Type::Map(key, value) => format!("{{{}: {}}}", self.show(key), self.show(value)),
            Type::Record(id) => self[*id].name.text.clone(),
            Type::Enum(id) => self[*id].name.text.clone(),
            Type::Rust(rust) => rust.0.to_string(),
            _ => Type::BUILT_IN.iter().find(|(_, known)| known == ty).map_or("_", |(name, _)| name).to_owned(),
        }
    }

    /// The fields of a record type. Other types have none.
    pub fn fields_of(&self, ty: &Type) -> &[Field] {
        if let Type::Record(id) = ty { &self[*id].fields } else { &[] }
    }

    /// Whether a `float` is anywhere in a type, which leaves its values without a total order.
    pub fn holds_float(&self, ty: &Type) -> bool {
        match ty {
            Type::Float => true,
            Type::Record(id) => self[*id].holds_float,
            _ => ty.parts().any(|part| self.holds_float(part)),
        }
    }

    /// How many collections, optionals and records enclose the innermost value of a type.
    pub fn depth(&self, ty: &Type) -> usize {
        match ty {
            Type::Record(id) => self[*id].depth,
            _ => ty.parts().map(|part| self.depth(part) + 1).max().unwrap_or(0),
        }
    }
}
