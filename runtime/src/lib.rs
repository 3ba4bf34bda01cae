//! Event-sourced actors.

extern crate self as ensue;

#[doc(hidden)]
#[path = "private.rs"]
pub mod __private;
mod actor;
pub mod adapter;
mod ids;
pub mod model;
mod outcome;
pub mod search;
pub mod stores;
mod text;
mod wiring;

pub use actor::{Actor, Command, Event};
pub use ids::{EventId, ParseError, SystemId};
pub use jiff::civil::Date;
pub use jiff::{SignedDuration, Timestamp};
pub use outcome::{Outcome, Outcomes};
pub use rust_decimal::Decimal;
pub use uuid::Uuid;
