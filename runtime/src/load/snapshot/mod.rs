//! Snapshots bound the cost of a load. The log is the authority: one that is in any doubt is replaced by a replay.

pub(super) mod ancestry;
pub(super) mod choose;
pub(super) mod codec;
pub(super) mod packs;
pub(super) mod writer;
