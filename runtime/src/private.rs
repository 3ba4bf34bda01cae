//! What generated code reaches through `ensue::__private`, so that a user needs no other dependency.

pub use {jiff, rust_decimal, serde, serde_json, uuid};

pub use crate::wiring::{Applies, Arms, Context, Fault, Handles, Identifier, Message, State, Stop, Table};

pub use crate::derived::*;
pub use crate::emit::{Applied, Emit, Ended, Refusal};
pub use crate::external::sealed::{Emits, decision};
pub use crate::ops::support::{NoFields, Settings, same_name};

/// The operators and built-in methods of the model language.
pub mod ops {
    pub use crate::ops::{arithmetic::*, collections::*, numbers::*, text::*, time::*};
}
