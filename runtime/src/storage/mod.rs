//! Work on a whole store: moving it through a file, and checking it against its log.
//!
//! ```no_run
//! # async fn run(actors: fn() -> ensue::Builder) -> Result<(), Box<dyn std::error::Error>> {
//! use std::io::{BufRead, BufReader};
//!
//! actors().storage(Some("sqlite://bank.db")).await?.export_file("bank.jsonl", |_| {}).await?;
//! let lines = BufReader::new(std::fs::File::open("bank.jsonl")?).lines();
//! actors().storage(Some("postgres://db.internal/bank")).await?.import(lines).await?;
//! # Ok(())
//! # }
//! ```

mod export;
mod file;
mod format;
mod import;
mod records;
mod verify;

use std::fmt::{self, Debug};
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

pub(crate) use import::refuse_unfinished_import;
use serde::{Deserialize, Serialize};
pub use verify::{Difference, Verified};

use self::export::Export;
use self::format::Tally;
use crate::adapter::{Archive, CommandRecord, EventStore, Position, Store};
use crate::{Builder, ErrorKind, EventId, Result};

/// A store that no runtime has started on. See [`Builder::storage`].
///
/// Each method closes the store. Its future may be dropped, or its process killed, at any point. It reads and writes
/// files on the thread that polls it.
#[must_use = "it does nothing until `export`, `import` or `verify`"]
pub struct Storage {
    pub(crate) builder: Builder,
    pub(crate) store: Arc<dyn Store>,
    pub(crate) log: Arc<dyn EventStore>,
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
}

impl Storage {
    /// Writes the store as it is now, as JSON Lines. Others may write to it meanwhile, unless it is a replica's.
    pub async fn export(self, mut out: impl Write + Send, progress: impl FnMut(&Moved) + Send) -> Result<Moved> {
        let exporting = async { Export::begin(&*self.log).await?.write(Tally::default(), &mut out, progress).await };
        closing(&*self.log, exporting).await
    }

    /// [`Storage::export`] to a new file, which appears only when it is whole and durable. Until then its name ends in
    /// `.partial`, and another call carries on from what that holds.
    pub async fn export_file(self, path: impl AsRef<Path>, progress: impl FnMut(&Moved) + Send) -> Result<Moved> {
        closing(&*self.log, file::export(&*self.log, path.as_ref(), progress)).await
    }

    /// Fills an empty store from the lines of an export, each of which is checked before it is stored.
    ///
    /// No runtime starts on the store until an import has ended. Another call with the same lines carries on.
    pub async fn import(self, lines: impl Iterator<Item = io::Result<String>> + Send) -> Result<Moved> {
        closing(&*self.log, import::import(&*self.log, lines)).await
    }

    /// Replays the log, and compares all else that the store holds with it. It writes nothing, and others may write
    /// meanwhile. `report` gets each difference, and now and then only the counts so far.
    pub async fn verify(self, report: impl FnMut(&Verified, Option<&Difference>) + Send) -> Result<Verified> {
        closing(&*self.log, verify::verify(self.builder, self.store, &*self.log, report)).await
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

/// Where the events of a recorded command begin, if the record can be read and the log has them.
async fn first_position(log: &dyn EventStore, record: &CommandRecord) -> Result<Option<Position>> {
    #[derive(Deserialize)]
    struct Body {
        first_event: EventId,
    }
    let Ok(Body { first_event }) = serde_json::from_str(&record.body) else { return Ok(None) };
    Ok(log.position_of(first_event).await?)
}

/// The rows to ask for next, so that a page stays at a few megabytes unless rows grow all at once.
struct PageSize(usize);

impl PageSize {
    const BYTES: usize = 2 << 20;
    const MOST: usize = 1024;

    fn new() -> Self {
        Self(4)
    }

    fn adjust(&mut self, bytes: usize) {
        self.0 = (self.0 * Self::BYTES / bytes.max(1)).clamp(1, Self::MOST.min(self.0 * 2));
    }
}
