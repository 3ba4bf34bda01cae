//! The typed handle on a `searchableBy` path.

use std::marker::PhantomData;

/// A `searchableBy` path of actor `A` that holds values of type `T`, such as `Account::BALANCE`.
///
/// `MANY` is true when the path crosses a list or a set.
#[derive(Debug)]
pub struct Path<A, T, const MANY: bool = false> {
    pub(crate) path: &'static str,
    types: PhantomData<fn(A, T)>,
}

impl<A, T, const MANY: bool> Path<A, T, MANY> {
    #[doc(hidden)]
    pub const fn new(path: &'static str) -> Self {
        Self { path, types: PhantomData }
    }
}
