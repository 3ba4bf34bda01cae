//! What a running program can learn about its model, to print help, build forms or check input.

mod describe;
pub(crate) mod json;
pub(crate) mod key;
mod shape;

pub(crate) use describe::Definitions;
pub use describe::Describe;
pub(crate) use json::Json;
pub(crate) use json::members::Members;
pub(crate) use json::scalar::Scalar;
pub(crate) use key::{Key, Ordered, Searchable};

/// One actor type.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ActorModel {
    /// The namespace that keys its storage.
    pub namespace: &'static str,
    /// Its name, which no other actor of the runtime has.
    pub name: &'static str,
    /// Its doc comment.
    pub doc: &'static str,
    /// The field that holds the business id.
    pub identified_by: &'static str,
    /// The fields of its state.
    pub fields: Vec<Field>,
    /// The values of its `state` field, the initial one first. Empty when it declares none.
    pub states: Vec<&'static str>,
    /// The changes of `state` that the compiler could see.
    pub transitions: Vec<Transition>,
    /// The commands that it takes, shared topics included.
    pub commands: Vec<MessageModel>,
    /// The events that it declares.
    pub events: Vec<MessageModel>,
    /// The paths that `find` can search by.
    pub searchable: Vec<SearchableField>,
    /// The names of the actor types whose events it folds in.
    pub aggregate_from: Vec<&'static str>,
    /// The number of events between snapshots.
    pub event_threshold: u64,
    /// Whether a fetch may take a snapshot too.
    pub snapshot_on_read: bool,
    /// Whether each snapshot keeps the events that led to it.
    pub store_event_pack: bool,
    /// How replicas merge what they wrote to one actor apart.
    pub merge: MergePolicy,
    /// What replicas do when they have each created one business id.
    pub disjoint: Disjoint,
}

/// The order in which replicas apply an actor's concurrent events.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum MergePolicy {
    /// By Lamport time, then id.
    #[default]
    Replay,
    /// By distance from the actor's first event, then id, so that the longer branch has the last word.
    LastWriterWins,
    /// A function makes one state of the [branches](crate::Branch).
    Resolver,
}

/// What becomes of two histories of one business id that have no event in common.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Disjoint {
    /// They are one actor, and merge like any other branches.
    #[default]
    Merge,
    /// The one that began first stands. The other is kept, reported and not applied.
    SetAside,
}

impl ActorModel {
    pub(crate) fn new(namespace: &'static str, name: &'static str) -> Self {
        Self {
            namespace,
            name,
            doc: "",
            identified_by: "",
            fields: Vec::new(),
            states: Vec::new(),
            transitions: Vec::new(),
            commands: Vec::new(),
            events: Vec::new(),
            searchable: Vec::new(),
            aggregate_from: Vec::new(),
            event_threshold: 50,
            snapshot_on_read: false,
            store_event_pack: false,
            merge: MergePolicy::default(),
            disjoint: Disjoint::default(),
        }
    }
}

/// A command or an event.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MessageModel {
    /// The topic or event type, such as `account.deposit`.
    pub name: String,
    /// Its doc comment.
    pub doc: &'static str,
    /// The fields of its payload.
    pub fields: Vec<Field>,
}

/// An arrow of the state diagram.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Transition {
    /// The state that it leaves, or `None` for any.
    pub from: Option<&'static str>,
    /// The event that causes it.
    pub event: &'static str,
    /// The state that it enters.
    pub to: &'static str,
}

/// A path in `searchableBy`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SearchableField {
    /// Field names joined by dots.
    pub path: &'static str,
    /// The type of each value found there.
    pub value_type: Type,
    /// Whether the path crosses a list or a set.
    pub many: bool,
}

/// A field of a state, a message or a record.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Field {
    /// Its name in JSON.
    pub name: &'static str,
    /// Its doc comment.
    pub doc: &'static str,
    /// Its type.
    pub value_type: Type,
    /// False when it has a default or is optional.
    pub required: bool,
    /// Whether events are indexed by it.
    pub indexed: bool,
}

impl Field {
    #[doc(hidden)]
    pub fn new(name: &'static str, doc: &'static str, value_type: Type) -> Self {
        let required = !matches!(value_type, Type::Optional(_));
        Self { name, doc, value_type, required, indexed: false }
    }

    #[doc(hidden)]
    #[must_use]
    pub fn with_default(self) -> Self {
        Self { required: false, ..self }
    }

    #[doc(hidden)]
    #[must_use]
    pub fn with_index(self) -> Self {
        Self { indexed: true, ..self }
    }
}

/// The type of a value, and so its JSON form. It displays as the model language writes it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Type {
    /// `true` or `false`.
    Bool,
    /// A JSON number with no fraction, within inclusive bounds.
    Int {
        /// The least value.
        min: i128,
        /// The greatest value.
        max: u128,
    },
    /// A finite JSON number.
    Float,
    /// A string such as `"12.50"`. A number is accepted too, and read exactly.
    Decimal,
    /// A string.
    String,
    /// An RFC 3339 string.
    Timestamp,
    /// A string such as `"2026-12-31"`.
    Date,
    /// An ISO 8601 string such as `"PT1H30M"`.
    Duration,
    /// A hyphenated UUID.
    Uuid,
    /// The inner value or `null`.
    Optional(Box<Type>),
    /// An array.
    List(Box<Type>),
    /// An array of distinct values.
    Set(Box<Type>),
    /// An object with keys of the first type, as text, and values of the second.
    Map(Box<Type>, Box<Type>),
    /// An object with fixed fields.
    Record {
        /// The record's name.
        name: &'static str,
        /// Its fields.
        fields: Vec<Field>,
    },
    /// One of a fixed set of strings.
    Enum {
        /// The enum's name.
        name: &'static str,
        /// The strings.
        variants: Vec<&'static str>,
    },
    /// A Rust enum with data: a variant's name, or an object whose one member is that name with the variant's data.
    Choice {
        /// The enum's name.
        name: &'static str,
        /// Each variant's name, and its data if it has any.
        variants: Vec<(&'static str, Option<Type>)>,
    },
    /// An array with one value of each type.
    Tuple {
        /// The name of the struct or the variant.
        name: &'static str,
        /// The types, in order.
        items: Vec<Type>,
    },
    /// A Rust type, by name, that only its own `Deserialize` can check.
    Opaque(&'static str),
}

impl std::fmt::Display for Type {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Bool => f.write_str("bool"),
            Self::Int { .. } => f.write_str("int"),
            Self::Float => f.write_str("float"),
            Self::Decimal => f.write_str("decimal"),
            Self::String => f.write_str("string"),
            Self::Timestamp => f.write_str("timestamp"),
            Self::Date => f.write_str("date"),
            Self::Duration => f.write_str("duration"),
            Self::Uuid => f.write_str("uuid"),
            Self::Optional(inner) => write!(f, "{inner}?"),
            Self::List(item) => write!(f, "[{item}]"),
            Self::Set(item) => write!(f, "{{{item}}}"),
            Self::Map(key, value) => write!(f, "{{{key}: {value}}}"),
            Self::Record { name, .. }
            | Self::Enum { name, .. }
            | Self::Choice { name, .. }
            | Self::Tuple { name, .. }
            | Self::Opaque(name) => f.write_str(name),
        }
    }
}
