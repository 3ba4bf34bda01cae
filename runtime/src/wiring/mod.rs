//! What generated code implements and calls. It is reached through `ensue::__private` and is no public API.
//!
//! A model fills a [`Table`] with monomorphised functions, and the runtime sees only the erased [`Wiring`]. So the
//! runtime is compiled once, not once for each actor.

mod context;
mod contract;
mod erased;
mod identifier;
mod reach;
mod table;

pub use context::Context;
pub(crate) use context::{Dependencies, Emitted};
pub use contract::{Applies, Arms, Fault, Handles, Message, State, Stop};
pub(crate) use erased::{AnyMessage, AnyRejection, AnyState, Apply, CommandEntry, EventEntry, Wiring};
pub use identifier::Identifier;
pub use table::Table;
pub(crate) use table::event_decoder;
