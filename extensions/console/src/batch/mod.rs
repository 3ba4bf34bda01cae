//! The parts of the batch protocol.

mod progress;
mod request;

pub(crate) use progress::Progress;
pub(crate) use request::answer;
