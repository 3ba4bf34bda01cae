//! Rust types that know their place in the model's type system.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};

use super::{Field, Type};

/// A Rust type whose JSON form is known, so that input is checked with precise errors and forms can be built for it.
///
/// A newtype that serializes as its content implements this by forwarding to the content's type.
pub trait Describe {
    /// The type's JSON form.
    fn describe() -> Type;

    /// Adds the hash of its own definition, and those of the types inside it.
    #[doc(hidden)]
    fn definitions(_: &mut Definitions) {}
}

/// The hash of each type's definition, by the type's full name.
pub type Definitions = BTreeMap<&'static str, u64>;

impl Type {
    /// Describes a record. Where it holds itself, at any depth, the inner one is opaque.
    #[doc(hidden)]
    pub fn record(name: &'static str, fields: impl FnOnce() -> Vec<Field>) -> Self {
        Self::nested(name, || Self::Record { name, fields: fields() })
    }

    /// Describes any type that may hold itself.
    #[doc(hidden)]
    pub fn nested(name: &'static str, describe: impl FnOnce() -> Self) -> Self {
        thread_local! {
            static ENCLOSING: RefCell<Vec<&'static str>> = const { RefCell::new(Vec::new()) };
        }
        if ENCLOSING.with_borrow(|names| names.contains(&name)) {
            return Self::Opaque(name);
        }
        ENCLOSING.with_borrow_mut(|names| names.push(name));
        let described = describe();
        ENCLOSING.with_borrow_mut(Vec::pop);
        described
    }
}

macro_rules! describe {
    ($([$($part:ident),* $(; $hasher:ident)?] $type:ty => $description:expr;)+) => {$(
        impl<$($part: Describe,)* $($hasher)?> Describe for $type {
            fn describe() -> Type {
                $description
            }

            fn definitions(_found: &mut Definitions) {
                $($part::definitions(_found);)*
            }
        }
    )+};
}

macro_rules! describe_integers {
    ($($type:ty),+) => {
        describe! { $([] $type => Type::Int { min: <$type>::MIN as i128, max: <$type>::MAX as u128 };)+ }
    };
}

describe_integers!(i8, i16, i32, i64, i128, isize, u8, u16, u32, u64, u128, usize);

describe! {
    [] bool => Type::Bool;
    [] f32 => Type::Float;
    [] f64 => Type::Float;
    [] rust_decimal::Decimal => Type::Decimal;
    [] String => Type::String;
    [] jiff::Timestamp => Type::Timestamp;
    [] jiff::civil::Date => Type::Date;
    [] jiff::SignedDuration => Type::Duration;
    [] uuid::Uuid => Type::Uuid;
    [T] Box<T> => T::describe();
    [T] Option<T> => Type::Optional(Box::new(T::describe()));
    [T] Vec<T> => Type::List(Box::new(T::describe()));
    [T] VecDeque<T> => Type::List(Box::new(T::describe()));
    [T] BTreeSet<T> => Type::Set(Box::new(T::describe()));
    [T; S] HashSet<T, S> => Type::Set(Box::new(T::describe()));
    [K, V] BTreeMap<K, V> => Type::Map(Box::new(K::describe()), Box::new(V::describe()));
    [K, V; S] HashMap<K, V, S> => Type::Map(Box::new(K::describe()), Box::new(V::describe()));
}
