//! The typed query: a field that is not searchable, or a value of another type, does not compile.

use std::fmt;
use std::marker::PhantomData;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use super::criteria::regex;
use crate::adapter::{Condition, Test};
use crate::base::Result;
use crate::model::{Key, Ordered, Searchable};

/// A `searchableBy` path of actor `A` that holds values of type `T`, such as `Account::BALANCE`.
///
/// `MANY` is true when the path crosses a list or a set. A test then passes when any element passes it, and `not_in`
/// when none is listed. A missing value passes only `not_in` and `is_missing`.
pub struct Path<A, T, const MANY: bool = false> {
    pub(crate) path: &'static str,
    types: PhantomData<fn(A, T)>,
}

/// Conditions on actors of type `A`, all of which must hold.
#[must_use = "a query does nothing until it is given to `find`"]
pub struct Query<A> {
    pub(crate) conditions: Vec<Result<Condition>>,
    actor: PhantomData<fn(A)>,
}

impl<A> Query<A> {
    /// The query that every actor of the type matches.
    pub fn all() -> Self {
        Self { conditions: Vec::new(), actor: PhantomData }
    }

    /// Both this and another.
    pub fn and(mut self, other: Self) -> Self {
        self.conditions.extend(other.conditions);
        self
    }
}

impl<A, T, const MANY: bool> Path<A, T, MANY> {
    #[doc(hidden)]
    pub const fn new(path: &'static str) -> Self {
        Self { path, types: PhantomData }
    }

    fn query(self, test: Result<Test>, or_missing: bool, negated: bool) -> Query<A> {
        let condition = test.map(|test| Condition { field: self.path.into(), test, or_missing, negated });
        Query { conditions: vec![condition], actor: PhantomData }
    }
}

impl<A, T: Searchable, const MANY: bool> Path<A, T, MANY> {
    /// Equal to a value.
    pub fn eq(self, value: impl Into<T>) -> Query<A> {
        self.is_in([value])
    }

    /// One of some values.
    pub fn is_in(self, values: impl IntoIterator<Item: Into<T>>) -> Query<A> {
        self.query(Ok(Test::OneOf(values.into_iter().map(key::<T>).collect())), false, false)
    }

    /// None of some values.
    pub fn not_in(self, values: impl IntoIterator<Item: Into<T>>) -> Query<A> {
        self.query(Ok(Test::OneOf(values.into_iter().map(key::<T>).collect())), false, true)
    }

    /// Without a value: `none`, or an empty list.
    pub fn is_missing(self) -> Query<A> {
        self.query(Ok(Test::OneOf(Vec::new())), true, false)
    }

    /// With a value.
    pub fn is_present(self) -> Query<A> {
        self.within(Unbounded, Unbounded)
    }

    fn within(self, lower: Bound<Key>, upper: Bound<Key>) -> Query<A> {
        self.query(Ok(Test::Between(lower, upper)), false, false)
    }
}

impl<A, T: Ordered, const MANY: bool> Path<A, T, MANY> {
    /// Greater than a value.
    pub fn gt(self, value: impl Into<T>) -> Query<A> {
        self.within(Excluded(key::<T>(value)), Unbounded)
    }

    /// Greater than or equal to a value.
    pub fn gte(self, value: impl Into<T>) -> Query<A> {
        self.within(Included(key::<T>(value)), Unbounded)
    }

    /// Less than a value.
    pub fn lt(self, value: impl Into<T>) -> Query<A> {
        self.within(Unbounded, Excluded(key::<T>(value)))
    }

    /// Less than or equal to a value.
    pub fn lte(self, value: impl Into<T>) -> Query<A> {
        self.within(Unbounded, Included(key::<T>(value)))
    }

    /// Strictly between two values.
    pub fn between(self, lower: impl Into<T>, upper: impl Into<T>) -> Query<A> {
        self.within(Excluded(key::<T>(lower)), Excluded(key::<T>(upper)))
    }
}

impl<A, T: Searchable> Path<A, T, true> {
    /// A list or set that holds a value.
    pub fn contains(self, value: impl Into<T>) -> Query<A> {
        self.eq(value)
    }
}

impl<A, const MANY: bool> Path<A, String, MANY> {
    /// Text in which a regular expression, in the syntax of the `regex` crate, finds a match. A bad one fails the search.
    pub fn matches(self, pattern: &str) -> Query<A> {
        let test = regex(pattern).map_err(|problem| super::criteria::invalid(self.path, &problem));
        self.query(test, false, false)
    }
}

fn key<T: Searchable>(value: impl Into<T>) -> Key {
    value.into().key()
}

impl<A, T, const MANY: bool> Clone for Path<A, T, MANY> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<A, T, const MANY: bool> Copy for Path<A, T, MANY> {}

impl<A, T, const MANY: bool> fmt::Debug for Path<A, T, MANY> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.path)
    }
}

impl<A> Clone for Query<A> {
    fn clone(&self) -> Self {
        Self { conditions: self.conditions.clone(), actor: PhantomData }
    }
}

impl<A> fmt::Debug for Query<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(&self.conditions).finish()
    }
}
