//! Group commit: everything that is waiting goes to the store as one batch, with no timer.
//!
//! A command may decide on a state that is not committed yet. It then expects the id of an event that is not durable,
//! and if that event is never stored the expectation fails by itself. So nothing has to track which command depends on
//! which across batches.

mod batch;
pub(super) mod collector;
pub(super) mod committer;
mod priority;
pub(super) mod proposal;
mod verified_heads;
