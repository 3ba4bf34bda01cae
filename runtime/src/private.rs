//! What generated code reaches through `ensue::__private`, so that a user needs no other dependency.

pub use {jiff, rust_decimal, serde, serde_json, uuid};

pub use crate::wiring::{Applies, Arms, Context, Fault, Handles, Identifier, Message, State, Stop, Table};
