//! Work on a whole store: export, import and verify.

mod export;
mod file;
mod format;
mod import;
mod import_progress;
mod pages;
mod records;
mod verify;

use std::fmt::{self, Debug};
use std::io::{Read, Write};
use std::path::Path;

use serde::Serialize;

use self::export::Export;
use self::format::Tally;
use crate::adapter::{Archive, EventStore, Position};
use crate::base::{ErrorKind, Result};
use crate::builder::Builder;
use crate::stores::Purpose;
pub(crate) use import_progress::refuse_unfinished_import;
pub use verify::{Difference, Part, Verified};

/// A store that no runtime has started on. See [`Builder::storage_at`].
///
/// Each method opens the store and closes it again, and only an import creates or upgrades it. Its future may be
/// dropped, or its process killed, at any point. It reads and writes files on the thread that polls it.
#[must_use = "it does nothing until `export`, `import` or `verify`"]
pub struct Storage {
    pub(crate) builder: Builder,
    pub(crate) url: Option<String>,
}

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

impl Storage {
    /// Writes the store as it is now, as JSON Lines. Others may write to it meanwhile, unless it is a replica's.
    pub async fn export(mut self, mut out: impl Write + Send, progress: impl FnMut(&Moved) + Send) -> Result<Moved> {
        let (_, log) = self.builder.open_for(Purpose::Reading, self.url.as_deref()).await?;
        let exporting = async { Export::begin(&*log).await?.write(Tally::default(), &mut out, progress).await };
        closing(&*log, exporting).await
    }

    /// [`Storage::export`] to a new file, which appears only when it is whole and durable. Until then its name ends in
    /// `.partial`, and another call carries on from what that holds. Delete that file if the store is restored from a
    /// backup meanwhile.
    pub async fn export_file(mut self, path: impl AsRef<Path>, progress: impl FnMut(&Moved) + Send) -> Result<Moved> {
        let (_, log) = self.builder.open_for(Purpose::Reading, self.url.as_deref()).await?;
        closing(&*log, file::export(&*log, path.as_ref(), progress)).await
    }

    /// Fills an empty store from an export, in UTF-8 or UTF-16. Each line is checked before it is stored.
    ///
    /// No runtime may be running on the store, and none starts until an import has ended. One that fails may have
    /// stored a part, and another call with the same export carries on.
    pub async fn import(mut self, export: impl Read + Send, progress: impl FnMut(&Moved) + Send) -> Result<Moved> {
        let lines = import::after_header(export)?;
        let (_, log) = self.builder.open_for(Purpose::Filling, self.url.as_deref()).await?;
        closing(&*log, import::import(&*log, lines, progress)).await
    }

    /// Replays the log, and gives `found` whatever else in the store disagrees with it. It writes nothing, and others
    /// may write meanwhile.
    pub async fn verify(
        mut self,
        mut found: impl FnMut(Difference) + Send,
        mut progress: impl FnMut(&Verified) + Send,
    ) -> Result<Verified> {
        let (store, log) = self.builder.open_for(Purpose::Reading, self.url.as_deref()).await?;
        closing(&*log, verify::verify(self.builder, store, &*log, &mut found, &mut progress)).await
    }
}

impl Debug for Storage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Storage").finish_non_exhaustive()
    }
}

async fn closing<T>(log: &dyn EventStore, work: impl Future<Output = T>) -> T {
    let done = work.await;
    log.close().await;
    done
}

fn archive(log: &dyn EventStore) -> Result<&dyn Archive> {
    let message = "this store cannot list what it holds; its adapter needs `EventStore::archive`";
    log.archive().ok_or_else(|| ErrorKind::Configuration.because(message))
}

async fn length(log: &dyn EventStore) -> Result<Position> {
    Ok(log.heads(&[]).await?.0)
}
