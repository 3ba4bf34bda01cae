//! The one connection that writes.
//!
//! A transaction takes the connection out of its slot and puts it back only once it has ended. If its future is
//! dropped, the connection closes, which rolls it back, and the next transaction opens another.

use std::sync::Arc;
use std::time::Duration;

use futures_util::TryStreamExt;
use sqlx::sqlite::SqliteRow;
use sqlx::{ConnectOptions, Connection, Either, Executor, SqliteConnection};
use tokio::sync::{Mutex, MutexGuard};
use tokio::time::{Instant, timeout_at};

use super::files::Files;
use super::turnstile::{Turnstile, TurnstileGuard};
use super::{SqliteOptions, driver};
use crate::adapter::{StoreError, StoreErrorKind};
use crate::stores::sql::{self, Params, Query, Result};

/// How long SQLite waits for a lock before we retry. Its sleeps grow as it waits, so retrying often keeps them short.
const BUSY_TIMEOUT: Duration = Duration::from_millis(8);

pub(super) struct Writer {
    options: SqliteOptions,
    /// `None` for a store that is opened only for reading, which must not create the turnstile's file.
    turnstile: Option<Turnstile>,
    slot: Mutex<Slot>,
    files: Arc<Files>,
}

#[derive(Default)]
struct Slot {
    connection: Option<WriteConnection>,
    /// Held from `take_turn` to `end_turn`, to keep other processes from writing.
    turn: Option<TurnstileGuard>,
}

struct WriteConnection {
    inner: SqliteConnection,
    /// The durability that the connection's pragmas are set for, if they have been set.
    durability: Option<Durability>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Durability {
    /// For writes that a caller is told are safe. They wait for the disk, unless `sync_commits` is off.
    Acknowledged,
    /// For writes that can be redone, such as snapshots. A power cut may undo one, but only with all later writes.
    Rebuildable,
}

pub(super) struct Transaction<'a> {
    slot: MutexGuard<'a, Slot>,
    connection: WriteConnection,
    files: &'a Files,
}

/// Opens a connection to write through.
pub(super) async fn connect(options: &SqliteOptions, create: bool) -> Result<SqliteConnection> {
    // If commits do not wait for the disk, only WAL checkpoints do, so make those rarer: every 32 MiB instead of 4.
    let pages_between_checkpoints = if options.sync_commits { "1000" } else { "8192" };
    let connection = options
        .connection()
        .create_if_missing(create)
        .busy_timeout(BUSY_TIMEOUT)
        .pragma("cache_size", "-16000")
        .pragma("wal_autocheckpoint", pages_between_checkpoints)
        .pragma("journal_size_limit", "67108864");
    connection.connect().await.map_err(driver::failure)
}

impl Writer {
    pub fn new(connection: SqliteConnection, options: SqliteOptions, files: Arc<Files>) -> Self {
        let turnstile = (!options.only_reads).then(|| Turnstile::beside(&options.path));
        let slot = Slot { connection: Some(WriteConnection { inner: connection, durability: None }), turn: None };
        Self { options, turnstile, slot: Mutex::new(slot), files }
    }

    /// Begins a transaction that holds the write lock, and runs a query in it.
    pub async fn begin(&self, durability: Durability, query: Query<'_>) -> Result<(Transaction<'_>, Vec<SqliteRow>)> {
        let (transaction, rows, _guard) = self.begin_with_guard(durability, query).await?;
        Ok((transaction, rows))
    }

    /// Like [`Self::begin`], but rolls back and returns `None` if the query has no row.
    pub async fn begin_if(&self, durability: Durability, query: Query<'_>) -> Result<Option<Transaction<'_>>> {
        let (transaction, rows) = self.begin(durability, query).await?;
        if rows.is_empty() {
            transaction.roll_back().await;
            return Ok(None);
        }
        Ok(Some(transaction))
    }

    async fn begin_with_guard(
        &self,
        durability: Durability,
        mut query: Query<'_>,
    ) -> Result<(Transaction<'_>, Vec<SqliteRow>, Option<TurnstileGuard>)> {
        let deadline = Instant::now() + self.options.lock_timeout;
        query.sql.insert_str(0, "BEGIN IMMEDIATE; ");

        let mut slot = timeout_at(deadline, self.slot.lock()).await.map_err(|_| busy())?;
        let guard = if slot.turn.is_some() { None } else { Some(self.enter(deadline).await?) };
        loop {
            match self.try_begin(&mut slot, durability, &query).await {
                Ok((connection, rows)) => {
                    return Ok((Transaction { slot, connection, files: &self.files }, rows, guard));
                }
                Err(error) if error.kind() != StoreErrorKind::Busy => return Err(error),
                Err(_) if Instant::now() >= deadline => return Err(busy()),
                Err(_) => {}
            }
        }
    }

    /// Runs queries as one transaction, in one round trip each. Fails as busy unless the write lock is soon free.
    pub async fn commit_at_once(&self, mut queries: Vec<Query<'_>>) -> Result<()> {
        let deadline = Instant::now() + BUSY_TIMEOUT;
        let mut slot = timeout_at(deadline, self.slot.lock()).await.map_err(|_| busy())?;
        if slot.turn.is_none() {
            drop(self.enter(deadline).await?);
        }
        let connection = self.take_connection(&mut slot, Durability::Acknowledged).await?;
        queries.iter_mut().take(1).for_each(|first| first.sql.insert_str(0, "BEGIN IMMEDIATE; "));
        Transaction { slot, connection, files: &self.files }.write_and_commit(queries).await
    }

    async fn enter(&self, deadline: Instant) -> Result<TurnstileGuard> {
        let turnstile =
            self.turnstile.as_ref().ok_or_else(|| self.options.cannot_open("it is open only for reading"))?;
        turnstile.enter(deadline).await.ok_or_else(busy)
    }

    async fn take_connection(&self, slot: &mut Slot, durability: Durability) -> Result<WriteConnection> {
        self.files.check().await?;
        let mut connection = match slot.connection.take() {
            Some(connection) => connection,
            None => WriteConnection { inner: connect(&self.options, false).await?, durability: None },
        };
        if connection.durability != Some(durability) {
            // To be able to undo a statement, SQLite copies the pages that it changes, past 16 of them to a temporary
            // file. That file doubles a commit's writing, so commits use memory. An index rebuild may not fit there.
            let settings = match (durability, self.options.sync_commits) {
                (Durability::Acknowledged, true) => "PRAGMA synchronous = FULL; PRAGMA temp_store = MEMORY",
                (Durability::Acknowledged, false) => "PRAGMA synchronous = NORMAL; PRAGMA temp_store = MEMORY",
                (Durability::Rebuildable, _) => "PRAGMA synchronous = NORMAL; PRAGMA temp_store = FILE",
            };
            connection.inner.execute(settings).await.map_err(driver::failure)?;
            connection.durability = Some(durability);
        }
        Ok(connection)
    }

    async fn try_begin(
        &self,
        slot: &mut Slot,
        durability: Durability,
        query: &Query<'_>,
    ) -> Result<(WriteConnection, Vec<SqliteRow>)> {
        let mut connection = self.take_connection(slot, durability).await?;
        match driver::rows(&mut connection.inner, query).try_collect().await {
            Ok(rows) => Ok((connection, rows)),
            Err(error) => {
                slot.connection = connection.rolled_back().await;
                Err(driver::failure(error))
            }
        }
    }

    pub async fn take_turn(&self) -> Result<()> {
        // Taking the write lock once waits out a commit that is already past the turnstile.
        let nothing = Params::default().query("SELECT 1");
        let (Transaction { mut slot, connection, .. }, _, guard) =
            self.begin_with_guard(Durability::Acknowledged, nothing).await?;
        slot.connection = connection.rolled_back().await;
        slot.turn = guard.or(slot.turn.take());
        Ok(())
    }

    pub async fn end_turn(&self) {
        self.slot.lock().await.turn = None;
    }

    pub async fn close(&self) {
        let Slot { connection, .. } = std::mem::take(&mut *self.slot.lock().await);
        if let Some(connection) = connection {
            let _ = connection.inner.close().await;
        }
    }
}

impl WriteConnection {
    /// Rolls back, and returns the connection unless it may still be in a transaction.
    async fn rolled_back(mut self) -> Option<Self> {
        match self.inner.execute("ROLLBACK").await {
            // After some errors SQLite has rolled back by itself, and says that there is no transaction.
            Err(error) if driver::code(&error) != Some(driver::SQL_ERROR) => None,
            _ => Some(self),
        }
    }
}

impl Transaction<'_> {
    pub fn connection(&mut self) -> &mut SqliteConnection {
        &mut self.connection.inner
    }

    /// Runs some statements and commits, or else rolls back.
    pub async fn commit(self, queries: Vec<Query<'_>>) -> Result<()> {
        // The transaction may have been open for long. If another process has made a new index of the log meanwhile,
        // this commit would overwrite that one's.
        if let Err(error) = self.files.check().await {
            self.roll_back().await;
            return Err(error);
        }
        self.write_and_commit(queries).await
    }

    async fn write_and_commit(mut self, mut queries: Vec<Query<'_>>) -> Result<()> {
        let mut last = queries.pop().unwrap_or_else(|| Params::default().query("SELECT 1"));
        last.sql += "; COMMIT";
        queries.push(last);
        for query in &queries {
            if let Err(error) = self.run(query).await {
                self.roll_back().await;
                return Err(error);
            }
        }
        self.slot.connection = Some(self.connection);
        self.files.check().await.map_err(|error| {
            StoreError::new(StoreErrorKind::OutcomeUnknown, format!("a commit may or may not be kept: {error}"))
        })
    }

    async fn run(&mut self, query: &Query<'_>) -> Result<()> {
        // Our SQL has semicolons only between statements, so counting them tells whether the `COMMIT` is what failed.
        let mut statements_left = query.sql.matches(';').count();
        let commits = query.sql.ends_with("COMMIT");
        let mut steps = driver::start(&mut self.connection.inner, query);
        loop {
            match steps.try_next().await {
                Ok(Some(Either::Left(_))) if statements_left == 0 => return Ok(()),
                Ok(Some(Either::Left(_))) => statements_left -= 1,
                Ok(Some(Either::Right(_))) => {}
                Err(error) if commits && statements_left == 0 => return Err(driver::commit_failure(error)),
                Err(error) => return Err(driver::failure(error)),
                // The stream just ends if the connection's thread dies.
                Ok(None) if commits => return Err(driver::commit_failure(sqlx::Error::WorkerCrashed)),
                Ok(None) => return Err(driver::failure(sqlx::Error::WorkerCrashed)),
            }
        }
    }

    pub async fn roll_back(mut self) {
        self.slot.connection = self.connection.rolled_back().await;
    }
}

fn busy() -> StoreError {
    StoreError::new(StoreErrorKind::Busy, sql::BUSY)
}

#[cfg(test)]
#[cfg(feature = "contract")]
mod tests {
    use super::*;
    use crate::adapter::contract::Author;
    use crate::adapter::{Commit, EventStore, Range, SnapshotStore};
    use crate::stores::SqliteStore;

    async fn pragma(store: &SqliteStore, pragma: &'static str) -> i64 {
        let mut slot = store.0.writer.slot.lock().await;
        sqlx::query_scalar(pragma).fetch_one(&mut slot.connection.as_mut().unwrap().inner).await.unwrap()
    }

    #[tokio::test]
    async fn only_commits_wait_for_the_disk_unless_told_not_to() {
        let (full, normal) = (2, 1);
        for (setting, of_commits) in [("", full), ("?synchronous=normal", normal)] {
            let folder = tempfile::tempdir().unwrap();
            let url = format!("sqlite://{}/store.db{setting}", folder.path().display());
            let store = SqliteStore::open_with(url.parse().unwrap()).await.unwrap();
            for id in ["A", "B"] {
                store.commit(&Author::default().event(&Author::name("account", id), "1").batch()).await.unwrap();
                assert_eq!(pragma(&store, "PRAGMA synchronous").await, of_commits);
                store.remove_snapshots("account", 1.into(), &["slot".into()]).await.unwrap();
                assert_eq!(pragma(&store, "PRAGMA synchronous").await, normal);
            }
        }
    }

    #[tokio::test]
    async fn a_full_disk_fails_commits_until_there_is_room() {
        let folder = tempfile::tempdir().unwrap();
        let store = SqliteStore::open(folder.path().join("store.db")).await.unwrap();
        let (mut author, name) = (Author::default(), Author::name("account", "A"));
        store.commit(&author.event(&name, "1").batch()).await.unwrap();

        // SQLite reports this cap just as it does a full disk.
        pragma(&store, "PRAGMA max_page_count = 1").await;
        let batch = author.event(&name, "2").event(&name, &"3".repeat(100_000)).batch();
        let error = store.commit(&batch).await.unwrap_err();
        assert!(error.kind() == StoreErrorKind::Unavailable && error.to_string().contains("is full"), "{error:?}");
        assert_eq!(store.read(&Range::after(0, 10)).await.unwrap().len(), 1);

        pragma(&store, "PRAGMA max_page_count = 1000").await;
        assert_eq!(store.commit(&batch).await.unwrap(), Commit::Done { after: 1 });
    }

    #[tokio::test]
    async fn a_commit_statement_that_fails_leaves_no_transaction_open() {
        let folder = tempfile::tempdir().unwrap();
        let store = SqliteStore::open(folder.path().join("store.db")).await.unwrap();
        let fail_at_commit = "CREATE TABLE parents (id PRIMARY KEY); \
            CREATE TABLE orphans (parent REFERENCES parents DEFERRABLE INITIALLY DEFERRED); \
            CREATE TRIGGER orphan AFTER INSERT ON ensue_events WHEN new.data = '0' \
            BEGIN INSERT INTO orphans VALUES (1); END";
        store.pool().execute(fail_at_commit).await.unwrap();

        let batch = |data| Author::default().event(&Author::name("account", "A"), data).batch();
        assert_eq!(store.commit(&batch("0")).await.unwrap_err().kind(), StoreErrorKind::Refused);
        assert_eq!(store.commit(&batch("1")).await.unwrap(), Commit::Done { after: 0 });
    }
}
