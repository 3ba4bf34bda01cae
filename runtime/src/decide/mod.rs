//! The executor: it runs a command's handlers, applies their events and checks the invariants.
//!
//! It stores nothing, and gets actors from an [`ActorReader`]. The runtime and scenarios each bring their own reader
//! and share all the rest, so they cannot disagree.

mod apply;
mod effects;
mod executor;
mod handler_limits;
mod outcome;
mod request;

pub(crate) use effects::{Effects, Participant};
pub(crate) use executor::{ActorReader, Executor, Response};
pub(crate) use handler_limits::{HandlerBounds, HandlerLimits};
pub use outcome::{Accepted, Handled, Outcome, Outcomes};
pub(crate) use outcome::{Answer, AnyOutcome, RecipientResult};
pub(crate) use request::{Options, Request};
