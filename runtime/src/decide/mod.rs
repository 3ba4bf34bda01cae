//! Decides a command: runs its handlers and applies their events.

mod apply;
mod effects;
mod executor;
mod outcome;
mod request;

pub(crate) use effects::{Effects, Participant};
pub(crate) use executor::{Decision, Interrupt};
pub use outcome::{Accepted, Handled, Outcome, Outcomes, Reply};
pub(crate) use outcome::{Answer, AnyOutcome, Decided};
pub(crate) use request::{Options, Origin, Request};
