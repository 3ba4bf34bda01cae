//! The store in a SQLite file: one connection that writes, and a pool of them that read.
//!
//! sqlx runs each connection on a thread of its own, and passing a statement or a row between threads is costly. So a
//! commit makes only one or two round trips to that thread, and one statement or row carries many events.

mod checkpoints;
mod commit;
mod dialect;
mod driver;
mod files;
mod hazards;
mod health;
mod options;
mod read;
mod setup;
mod turnstile;
mod writer;

use std::fmt::{self, Debug};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use sqlx::SqlitePool;
use tokio::sync::watch;

use self::files::{Closed, Files};
use self::health::Health;
pub use self::options::SqliteOptions;
use self::writer::Writer;
use super::sql::coalesce::Queues;
use super::sql::{self, Result};
use crate::adapter::{Position, StoreError, StoreErrorKind};
use crate::base::lock;

/// How soon a commit by another process is noticed.
const POLL: Duration = Duration::from_millis(50);

/// Keeps everything in a SQLite file, which several processes may share. Clones share their connections.
#[derive(Clone)]
pub struct SqliteStore(Arc<Sqlite>);

struct Sqlite {
    options: SqliteOptions,
    writer: Writer,
    readers: Mutex<SqlitePool>,
    /// The search indexes that commits write to, as of the last commit that read `ensue_indexes`.
    live: Mutex<commit::LiveIndexes>,
    length: watch::Sender<Position>,
    queues: Queues,
    has_checksums: bool,
    health: Health,
    files: Arc<Files>,
}

impl SqliteStore {
    /// Opens a file with the default [`SqliteOptions`], and creates it if it is missing.
    pub async fn open(path: impl AsRef<Path>) -> std::result::Result<Self, StoreError> {
        Self::open_with(SqliteOptions::new(path)).await
    }

    /// Opens a file, and creates it if it is missing.
    pub async fn open_with(options: SqliteOptions) -> std::result::Result<Self, StoreError> {
        let mut options = options.checked()?;
        let mut connection = match setup::prepare(&options).await {
            // Even a reader makes the log and its index, which a full or read-only disk does not allow.
            Err(error) if options.only_reads && error.kind() == StoreErrorKind::Unavailable => {
                options.closed = Some(Closed::of(&options.path).ok_or_else(|| needs_its_log(error))?);
                setup::prepare(&options).await?
            }
            prepared => prepared?,
        };
        hazards::warn(&mut connection, &options.path).await;
        let has_checksums = !options.only_reads || setup::has_checksums(&mut connection).await?;
        let files = Arc::new(Files::new(options.clone()));
        files.check().await?;
        let writer = Writer::new(connection, options.clone(), Arc::clone(&files));
        let readers = Mutex::new(options.reader_pool());
        let (live, length, queues, health) = Default::default();
        Ok(Self(Arc::new(Sqlite { options, writer, readers, live, length, queues, has_checksums, health, files })))
    }

    /// The pool that the store reads through, for your own SQL on the same file. It closes when the runtime shuts down.
    pub fn pool(&self) -> SqlitePool {
        self.0.readers()
    }
}

fn needs_its_log(error: StoreError) -> StoreError {
    let advice =
        "its `-wal` file may hold commits, so copy both files to a writable disk with room, and read that copy";
    StoreError::new(error.kind(), format!("{error}; {advice}")).with_source(error)
}

impl Debug for SqliteStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SqliteStore").field(&self.0.options.path).finish()
    }
}

sql::implement_store!(SqliteStore);

impl Sqlite {
    fn readers(&self) -> SqlitePool {
        lock(&self.readers).clone()
    }

    async fn begin_swap(
        &self,
        checkpoint: &crate::adapter::Checkpoint,
        is_durable: bool,
    ) -> Result<sql::checkpoints::MaybeTransaction<'_>> {
        self.begin_if(sql::checkpoints::swap(checkpoint), is_durable).await
    }

    async fn take_turn(&self) -> Result<()> {
        self.writer.take_turn().await
    }

    async fn end_turn(&self) {
        self.writer.end_turn().await;
    }

    async fn wait_for_events(&self, after: Position) {
        sql::wait_for_growth(&self.length, after, POLL).await;
    }

    /// Closes the connections. A clone of the store may still be in use, so they open again when next needed.
    async fn close(&self) {
        let unopened = self.options.reader_pool();
        let readers = std::mem::replace(&mut *lock(&self.readers), unopened);
        readers.close().await;
        self.writer.close().await;
        self.files.close().await;
    }
}
