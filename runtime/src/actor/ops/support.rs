//! What generated declarations need.

use serde::{Deserialize, Serialize};

use crate::actor::{Actor, State, Table};

/// The part of an actor's table that its fields and settings determine. It is apart from `Actor::wire` because a
/// struct and its handlers are seen by different macros.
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

/// Equality of strings, in a constant.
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
