//! Group commit: everything that is waiting goes to the store as one batch, with no timer.
//!
//! A command that ran ahead expects the id of an event that is not durable yet. If that event is never stored the
//! expectation fails by itself, so nothing has to track who depends on whom across batches.

pub(super) mod batch;
pub(super) mod committer;
pub(super) mod proposal;
pub(super) mod verified_heads;
#[path = "../../../../extensions/nats/src/pacing.rs"]
pub(super) mod waves;
