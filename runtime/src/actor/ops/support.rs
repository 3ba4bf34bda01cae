//! Helpers for the code that is generated for actor and message declarations.

use serde::{Deserialize, Serialize};

use crate::actor::{Actor, State, Table};

/// Registers what an actor's fields and settings determine. It is separate from `Actor::wire`, which registers the
/// handlers, because one macro sees the struct and another sees the handlers.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an actor's state",
    note = "add `#[derive(ensue::Actor)]` to the struct"
)]
pub trait Settings: State {
    fn wire(table: &mut Table<Self>)
    where
        Self: Actor;
}

/// The JSON form of a message that is a unit struct.
#[derive(Serialize, Deserialize)]
pub struct NoFields {}

/// Compares two strings in a `const` context, where `==` cannot.
pub const fn same_name(a: &str, b: &str) -> bool {
    let (mut a, mut b) = (a.as_bytes(), b.as_bytes());
    while let ([x, a_rest @ ..], [y, b_rest @ ..]) = (a, b) {
        if *x != *y {
            return false;
        }
        (a, b) = (a_rest, b_rest);
    }
    a.is_empty() && b.is_empty()
}
