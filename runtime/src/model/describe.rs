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
}

impl Type {
    /// Describes a record. Where it holds itself, at any depth, the inner one is opaque.
    #[doc(hidden)]
    pub fn record(name: &'static str, fields: impl FnOnce() -> Vec<Field>) -> Self {
        thread_local! {
            static ENCLOSING: RefCell<Vec<&'static str>> = const { RefCell::new(Vec::new()) };
        }
        if ENCLOSING.with_borrow(|names| names.contains(&name)) {
            return Self::Opaque(name);
        }
        ENCLOSING.with_borrow_mut(|names| names.push(name));
        let fields = fields();
        ENCLOSING.with_borrow_mut(Vec::pop);
        Self::Record { name, fields }
    }
}

macro_rules! describe {
    ($([$($generic:tt)*] $type:ty => $description:expr;)+) => {$(
        impl<$($generic)*> Describe for $type {
            fn describe() -> Type {
                $description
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
    [T: Describe] Box<T> => T::describe();
    [T: Describe] Option<T> => Type::Optional(Box::new(T::describe()));
    [T: Describe] Vec<T> => Type::List(Box::new(T::describe()));
    [T: Describe] VecDeque<T> => Type::List(Box::new(T::describe()));
    [T: Describe] BTreeSet<T> => Type::Set(Box::new(T::describe()));
    [T: Describe, S] HashSet<T, S> => Type::Set(Box::new(T::describe()));
    [K: Describe, V: Describe] BTreeMap<K, V> => Type::Map(Box::new(K::describe()), Box::new(V::describe()));
    [K: Describe, V: Describe, S] HashMap<K, V, S> => Type::Map(Box::new(K::describe()), Box::new(V::describe()));
}
