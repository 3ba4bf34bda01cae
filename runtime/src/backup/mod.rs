//! Work on a whole store: export, import and verify.

mod export;
mod file;
mod format;
mod import;
mod import_progress;
mod pages;
mod records;
mod verify;

use serde::Serialize;

use crate::adapter::{Archive, EventStore, Position};
use crate::base::{ErrorKind, Result};
pub(crate) use export::export;
pub(crate) use file::export as export_file;
pub(crate) use import::{after_header, import};
pub(crate) use import_progress::refuse_unfinished_import;
pub use verify::{Difference, Part, Verified};
pub(crate) use verify::{StoreParts, verify};

/// What an export or an import has moved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Moved {
    /// Events.
    pub events: u64,
    /// Business ids, present and former.
    pub names: u64,
    /// Command ids.
    pub commands: u64,
    /// The places of projections and reactions.
    pub checkpoints: u64,
    /// How many of all these an earlier run had moved.
    pub resumed: u64,
    /// The store's events that an export lacks so far. At its end, they are those that were committed after it began.
    pub events_left: u64,
    /// The gaps that an export found in the log, in events. Any means that the store is damaged: verify it.
    pub events_missing: u64,
}

fn archive(log: &dyn EventStore) -> Result<&dyn Archive> {
    let message = "this store cannot list what it holds; its adapter needs `EventStore::archive`";
    log.archive().ok_or_else(|| ErrorKind::Configuration.because(message))
}

async fn length(log: &dyn EventStore) -> Result<Position> {
    Ok(log.heads(&[]).await?.0)
}
