//! The path of a command: take the turn, decide, queue the proposal, and wait for its batch.

mod decision;
mod effects;
mod emit;
mod propose;
mod repeat;
mod request;
mod run;
mod turns;

use propose::Proposed;
pub(crate) use repeat::{Record, RecordedRuling};
pub(crate) use request::{Options, Origin, Request};
use turns::Turns;
