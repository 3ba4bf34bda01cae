//! The path of a command: take the turn, decide, queue the proposal, and wait for its batch.

mod actor_cache;
mod commit;
mod dispatcher;
mod propose;
mod queue;
mod repeat;
mod turns;

pub(crate) use actor_cache::ActorCache;
pub(crate) use commit::proposal::Proposal;
pub(crate) use propose::Proposed;
pub(crate) use queue::Queue;
pub(crate) use repeat::{Record, StoredOutcome};
pub(crate) use turns::Turns;
