//! The path of a command: wait for its actors, decide, queue the writes, and wait for their commit.

mod actor_cache;
mod actors;
mod commit;
mod dispatcher;
mod propose;
mod queue;
mod repeat;
mod turns;

pub(crate) use actor_cache::ActorCache;
pub(crate) use actors::{Actors, PartitionFilter};
pub(crate) use commit::collector::Collector;
pub use commit::collector::Pacer;
pub(crate) use commit::committer::Committer;
pub(crate) use dispatcher::Dispatcher;
pub(crate) use propose::Proposer;
pub(crate) use queue::Queue;
pub(crate) use repeat::{Record, StoredOutcome};
