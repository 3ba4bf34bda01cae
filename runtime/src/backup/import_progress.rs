//! The checkpoint that says how much of an export a store holds, and keeps runtimes off it until that is all.

use serde::{Deserialize, Serialize};

use super::format::Tally;
use super::length;
use crate::adapter::{Checkpoint, EventStore, Position};
use crate::base::{Error, ErrorKind, Result};

/// No projection's name has a `/`.
pub(super) const PROGRESS: &str = "import/progress";

#[derive(Default, Serialize, Deserialize)]
pub(super) struct ImportProgress {
    pub(super) records: u64,
    pub(super) sum: u64,
    pub(super) done: bool,
}

impl ImportProgress {
    pub(super) async fn read(log: &dyn EventStore) -> Result<Option<(Checkpoint, Self)>> {
        let Some(checkpoint) = log.checkpoint(PROGRESS).await? else { return Ok(None) };
        let damaged = |error| ErrorKind::Store.because(format!("the checkpoint `{PROGRESS}` cannot be read: {error}"));
        let mark = serde_json::from_str(&checkpoint.body).map_err(damaged)?;
        Ok(Some((checkpoint, mark)))
    }

    pub(super) fn after(tally: &Tally, revision: u64, done: bool) -> Checkpoint {
        let body = serde_json::to_string(&Self { records: tally.records(), sum: tally.sum, done }).unwrap_or_default();
        Checkpoint { name: PROGRESS.to_owned(), revision: revision + 1, position: tally.position(), body }
    }
}

/// Part of a store would give wrong answers, and a write to it could never be joined with the rest.
pub(crate) async fn refuse_unfinished_import(log: &dyn EventStore) -> Result<()> {
    match unfinished_at(log).await? {
        None => Ok(()),
        Some(imported) if imported != length(log).await? => Err(written_during_import(imported)),
        Some(_) => Err(ErrorKind::Configuration
            .because("an import into this store is unfinished; run it again with the whole file, or use a new store")),
    }
}

/// Allows an export if a process has written after an unfinished import, since those events exist nowhere else.
pub(super) async fn check_exportable(log: &dyn EventStore) -> Result<()> {
    match unfinished_at(log).await? {
        Some(imported) if imported != length(log).await? => {
            tracing::warn!("this is part of an import and, after position {imported}, what was written over it");
            Ok(())
        }
        _ => refuse_unfinished_import(log).await,
    }
}

/// The last position that an unfinished import has stored.
async fn unfinished_at(log: &dyn EventStore) -> Result<Option<Position>> {
    let mark = if log.archive().is_some() { ImportProgress::read(log).await? } else { None };
    Ok(mark.filter(|(_, mark)| !mark.done).map(|(stored, _)| stored.position))
}

pub(super) fn written_during_import(imported: Position) -> Error {
    ErrorKind::Configuration.because(format!(
        "a process wrote to this store during an import, which can no longer be finished; import into a new store, \
         and `export` this one to see that process's events, which follow position {imported}"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn format_1_stays_readable() {
        let ImportProgress { records, sum, done } =
            serde_json::from_str(r#"{"records":4,"sum":9,"done":true}"#).unwrap();
        assert_eq!((PROGRESS, records, sum, done), ("import/progress", 4, 9, true));
    }
}
