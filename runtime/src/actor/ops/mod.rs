//! The built-in operations that code in a `.actor` file calls. Generated code reaches them as `ensue::__private::ops`.
//!
//! Every function takes its arguments by reference, so that the generator needs only one way to write a call. Those
//! that can fail also take `at`, the operation's `file:line:column`.

#![allow(missing_docs, reason = "each function is the built-in of its name, which the language's manual describes")]

pub(crate) mod arithmetic;
pub(crate) mod collections;
pub(crate) mod numbers;
pub(crate) mod support;
pub(crate) mod text;
pub(crate) mod time;

use crate::base::Fault;

/// A result whose error is a phrase, such as "overflow". [`locate`] adds the operation and its place in the source.
type Checked<T> = Result<T, &'static str>;

const OVERFLOW: &str = "overflow";

fn locate<T>(result: Checked<T>, operation: &str, at: &str) -> Result<T, Fault> {
    #[cold]
    fn fault(problem: &str, operation: &str, at: &str) -> Fault {
        Fault::new(format!("{problem} in `{operation}` at {at}"))
    }
    result.map_err(|problem| fault(problem, operation, at))
}
