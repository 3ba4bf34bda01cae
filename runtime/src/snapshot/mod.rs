//! Snapshots bound the cost of a load. The log is the authority: one that is in any doubt is replaced by a replay.

mod ancestry;
mod choose;
mod codec;
mod packs;
mod writer;

pub(crate) use codec::{decode, is_of_another_version};
pub(crate) use writer::{Repair, Snapshots};
