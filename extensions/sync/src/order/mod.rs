//! The order in which all replicas apply events, as the runtime asks for it.
//!
//! A replica's log only grows, in order of arrival. What the replica learns about an event later follows as a [`Note`]
//! in the same stream. The order comes from events and notes alone, so replicas that hold the same events agree, and
//! the log up to a position gives what the replica knew then.

mod arrange;
pub(crate) mod by_lamport;
pub(crate) mod history;
mod note;
pub(crate) mod schedule;
pub(crate) mod segment;

pub(crate) use note::Note;
