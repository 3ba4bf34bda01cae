//! Signed snapshots of a whole replica, from which a new member starts, and the retention that they allow.
//!
//! A snapshot holds a state in place of each actor's events. Where that would not be exact, it holds the events: for an
//! actor that has been renamed, that aggregates or is aggregated, or that has a fork across the snapshot's point.

mod build;
mod cut;
mod file;
mod install;
mod retention;
mod soundness;

pub(crate) use file::is_snapshot_by;
pub use file::{SnapshotFile, snapshots_in};
pub use retention::Pruning;

/// A write that installs or prunes takes no further row once it has this many rows or bytes.
const ROWS_PER_WRITE: usize = 1000;
const BYTES_PER_WRITE: usize = 16 << 20;
