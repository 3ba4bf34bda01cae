//! What a derive cannot see in tokens, and so asks of rustc: a type's description, its fields, and how actors relate.

use std::collections::{BTreeSet, HashSet, VecDeque};
use std::marker::PhantomData;

use super::same_name;
use crate::model::{Definitions, Describe, Field, Searchable, Type};

/// Asks about a type that may lack a trait. An inherent item wins when its bound holds, and otherwise [`Unknown`]'s.
pub struct Probe<T: ?Sized>(PhantomData<T>);

impl<T: Describe> Probe<T> {
    /// The type's own description.
    pub fn describe(_: fn() -> Type) -> Type {
        T::describe()
    }

    /// The hashes of the type's definition and of those inside it.
    pub fn definitions(found: &mut Definitions) {
        T::definitions(found);
    }
}

impl<T: Named> Probe<T> {
    /// The type's own names.
    pub const NAMES: Names = T::NAMES;
}

/// The answers of a [`Probe`] whose type lacks the trait.
pub trait Unknown {
    /// Allows any name.
    const NAMES: Names = Names::ANY;

    /// What can be told from the type's tokens.
    fn describe(from_tokens: fn() -> Type) -> Type {
        from_tokens()
    }

    /// Its definition is out of sight.
    fn definitions(_: &mut Definitions) {}
}

impl<T: ?Sized> Unknown for Probe<T> {}

/// The values of a `state` field.
pub struct Names {
    /// The initial one first. Empty when they are not known.
    pub all: &'static [&'static str],
    /// The error for any other name. A constant cannot format one.
    pub complaint: &'static str,
}

impl Names {
    /// Allows any name.
    pub const ANY: Self = Self { all: &[], complaint: "" };

    /// Whether a guard may use the name.
    pub const fn allow(&self, name: &str) -> bool {
        let mut rest = self.all;
        while let [first, others @ ..] = rest {
            if same_name(first, name) {
                return true;
            }
            rest = others;
        }
        self.all.is_empty()
    }
}

/// The type of a `state` field that guards can test by name.
#[diagnostic::on_unimplemented(
    message = "a guard cannot test a `{Self}` by name",
    note = "make the field `state` an enum without data that has `#[derive(ensue::Value)]`, or a `String`"
)]
pub trait Named {
    /// Every name that it can have.
    const NAMES: Names;

    /// The name that it has.
    fn name(&self) -> &str;
}

impl Named for String {
    const NAMES: Names = Names::ANY;

    fn name(&self) -> &str {
        self
    }
}

/// A step of a dotted path: through any options, lists and sets to the values or records inside.
#[diagnostic::on_unimplemented(
    message = "a path cannot lead to or through `{Self}`",
    note = "a path ends at text, a number, a boolean, a time, a UUID or a plain enum",
    note = "on the way it may cross options, lists, sets and structs with `#[derive(ensue::Value)]`"
)]
pub trait Reach {
    /// What is inside.
    type Item;
    /// Whether there may be several.
    const MANY: bool = false;

    /// Visits each.
    fn each(&self, visit: &mut dyn FnMut(&Self::Item));
}

#[diagnostic::do_not_recommend]
impl<T: Searchable> Reach for T {
    type Item = T;

    fn each(&self, visit: &mut dyn FnMut(&T)) {
        visit(self);
    }
}

macro_rules! reach_inside {
    ($([$($generic:tt)*] $type:ty => $many:expr;)+) => {$(
        impl<T: Reach, $($generic)*> Reach for $type {
            type Item = T::Item;
            const MANY: bool = $many;

            fn each(&self, visit: &mut dyn FnMut(&T::Item)) {
                self.iter().for_each(|item| item.each(visit));
            }
        }
    )+};
}

reach_inside! {
    [] Option<T> => T::MANY;
    [] Vec<T> => true;
    [const N: usize] [T; N] => true;
    [] VecDeque<T> => true;
    [] BTreeSet<T> => true;
    [S] HashSet<T, S> => true;
}

/// A record's field, by the hash of its name.
#[diagnostic::on_unimplemented(
    message = "`{Self}` has no field of this name that a path can use",
    note = "the struct needs `#[derive(ensue::Value)]`, and the field must be as visible as the struct"
)]
pub trait Member<const NAME: u32> {
    /// The field's type.
    type Type;
}

/// A struct that can be a message's payload.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a command or an event",
    note = "a message is a struct with named fields, or none, that has `#[derive(ensue::Value)]`"
)]
pub trait Record {
    /// Its fields, in the order declared.
    fn fields() -> Vec<Field>;
}

/// An actor that folds in the events of actors of type `S`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` handles an event of `{S}` but does not aggregate from it",
    note = "add `#[actor(aggregate_from({S}))]` to the struct"
)]
pub trait Aggregates<S> {}

/// The reply of a command that several actors may take.
#[diagnostic::on_unimplemented(
    message = "`{C}` is not a shared command",
    label = "only the actor that declares it can take it",
    note = "declare it with `#[command(shared)]`, or as a `shared command` in a `.actor` file"
)]
pub trait Shared<C> {}

/// Compiles when another actor may take `C`.
pub fn is_shared<C: crate::Command<Reply: Shared<C>>>() {}

/// Compiles when `A` aggregates the actor of `E`.
pub fn is_aggregated<E: crate::Event, A: Aggregates<E::Actor>>() {}

/// Compiles when `A` takes `C`.
pub fn is_taken<C: crate::Command, A: super::Handles<C>>() {}

/// Compiles when a field of type `T` can be indexed.
pub fn is_indexable<T: Reach<Item: Searchable>>() {}

/// The JSON of a state, which need not be `Serialize` itself.
pub fn write_json(
    write: impl FnOnce(&mut serde_json::Serializer<&mut Vec<u8>>) -> serde_json::Result<()>,
) -> serde_json::Result<String> {
    let mut bytes = Vec::with_capacity(128);
    write(&mut serde_json::Serializer::new(&mut bytes))?;
    String::from_utf8(bytes).map_err(serde::ser::Error::custom)
}

/// The inverse of [`write_json`].
pub fn read_json<'a, T>(
    json: &'a str,
    read: impl FnOnce(&mut serde_json::Deserializer<serde_json::de::StrRead<'a>>) -> serde_json::Result<T>,
) -> serde_json::Result<T> {
    let mut reader = serde_json::Deserializer::from_str(json);
    let value = read(&mut reader)?;
    reader.end().map(|()| value)
}
