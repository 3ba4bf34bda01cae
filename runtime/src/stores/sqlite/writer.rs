//! The one connection that writes.
//!
//! A transaction takes the connection out of its slot and puts it back only once it has ended. If its future is
//! dropped, the connection closes, which rolls it back, and the next transaction opens another.

use std::time::Duration;

use futures_util::TryStreamExt;
use sqlx::sqlite::SqliteRow;
use sqlx::{ConnectOptions, Connection, Either, Executor, SqliteConnection};
use tokio::sync::{Mutex, MutexGuard};
use tokio::time::Instant;

use super::turnstile::{Pass, Turnstile};
use super::{SqliteOptions, driver};
use crate::adapter::{StoreError, StoreErrorKind};
use crate::stores::sql::{self, Params, Query, Result};

/// How long SQLite itself waits for a lock. Its pauses grow, so starting again often keeps them short.
const ONE_WAIT: Duration = Duration::from_millis(8);

pub(super) struct Writer {
    options: SqliteOptions,
    turnstile: Turnstile,
    slot: Mutex<Slot>,
}

#[derive(Default)]
struct Slot {
    link: Option<Link>,
    turn: Option<Pass>,
}

struct Link {
    connection: SqliteConnection,
    /// Whether the connection is now set to wait for the disk.
    syncs: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Durability {
    Acknowledged,
    /// A power cut may undo it, though only together with all that came after.
    Rebuildable,
}

pub(super) struct Transaction<'a> {
    slot: MutexGuard<'a, Slot>,
    link: Link,
}

/// Opens a connection to write through.
pub(super) async fn connect(options: &SqliteOptions, create: bool) -> Result<SqliteConnection> {
    let connection = options
        .connection()
        .create_if_missing(create)
        .busy_timeout(ONE_WAIT)
        .pragma("cache_size", "-16000")
        // Commits keep touching the same index pages, and a longer log copies each back to the file less often.
        .pragma("wal_autocheckpoint", "4000")
        .pragma("journal_size_limit", "67108864");
    connection.connect().await.map_err(driver::failure)
}

impl Writer {
    pub fn new(connection: SqliteConnection, options: SqliteOptions) -> Result<Self> {
        let turnstile = Turnstile::beside(&options.path).map_err(|error| options.cannot_open(error))?;
        let slot = Slot { link: Some(Link { connection, syncs: true }), turn: None };
        Ok(Self { options, turnstile, slot: Mutex::new(slot) })
    }

    /// Takes the write lock, and returns the rows that a query has under it.
    pub async fn begin(&self, durability: Durability, query: Query<'_>) -> Result<(Transaction<'_>, Vec<SqliteRow>)> {
        let (transaction, rows, _pass) = self.begin_with_pass(durability, query).await?;
        Ok((transaction, rows))
    }

    async fn begin_with_pass(
        &self,
        durability: Durability,
        mut query: Query<'_>,
    ) -> Result<(Transaction<'_>, Vec<SqliteRow>, Option<Pass>)> {
        let deadline = Instant::now() + self.options.lock_timeout;
        let busy = || StoreError::new(StoreErrorKind::Busy, sql::BUSY);
        let syncs = self.options.sync_commits && durability == Durability::Acknowledged;
        query.sql.insert_str(0, "BEGIN IMMEDIATE; ");

        let mut slot = self.slot.lock().await;
        let pass =
            if slot.turn.is_some() { None } else { Some(self.turnstile.enter(deadline).await.ok_or_else(busy)?) };
        loop {
            match self.try_begin(&mut slot, syncs, &query).await {
                Ok((link, rows)) => return Ok((Transaction { slot, link }, rows, pass)),
                Err(error) if error.kind() != StoreErrorKind::Busy => return Err(error),
                Err(_) if Instant::now() >= deadline => return Err(busy()),
                Err(_) => {}
            }
        }
    }

    async fn try_begin(&self, slot: &mut Slot, syncs: bool, query: &Query<'_>) -> Result<(Link, Vec<SqliteRow>)> {
        let mut link = match slot.link.take() {
            Some(link) => link,
            None => Link { connection: connect(&self.options, false).await?, syncs: true },
        };
        if link.syncs != syncs {
            let setting = if syncs { "PRAGMA synchronous = FULL" } else { "PRAGMA synchronous = NORMAL" };
            link.connection.execute(setting).await.map_err(driver::failure)?;
            link.syncs = syncs;
        }
        let rows = driver::start(&mut link.connection, query).try_filter_map(async |step| Ok(step.right()));
        match rows.try_collect().await {
            Ok(rows) => Ok((link, rows)),
            Err(error) => {
                slot.link = link.rolled_back().await;
                Err(driver::failure(error))
            }
        }
    }

    pub async fn take_turn(&self) -> Result<()> {
        // Taking the write lock once waits out a commit that is already past the turnstile.
        let nothing = Params::default().query("SELECT 1");
        let (Transaction { mut slot, link }, _, pass) = self.begin_with_pass(Durability::Acknowledged, nothing).await?;
        slot.link = link.rolled_back().await;
        slot.turn = pass.or(slot.turn.take());
        Ok(())
    }

    pub async fn end_turn(&self) {
        self.slot.lock().await.turn = None;
    }

    pub async fn close(&self) {
        let Slot { link, .. } = std::mem::take(&mut *self.slot.lock().await);
        if let Some(link) = link {
            let _ = link.connection.close().await;
        }
    }
}

impl Link {
    /// Itself, if it is surely outside a transaction.
    async fn rolled_back(mut self) -> Option<Self> {
        match self.connection.execute("ROLLBACK").await {
            // After some errors SQLite has rolled back by itself, and says that there is no transaction.
            Err(error) if driver::code(&error) != Some(driver::SQL_ERROR) => None,
            _ => Some(self),
        }
    }
}

impl Transaction<'_> {
    pub fn connection(&mut self) -> &mut SqliteConnection {
        &mut self.link.connection
    }

    /// Runs some statements and commits, or else rolls back.
    pub async fn commit(mut self, mut queries: Vec<Query<'_>>) -> Result<()> {
        let mut last = queries.pop().unwrap_or_else(|| Params::default().query("SELECT 1"));
        last.sql += "; COMMIT";
        queries.push(last);
        for query in &queries {
            if let Err(error) = self.run(query).await {
                self.roll_back().await;
                return Err(error);
            }
        }
        self.slot.link = Some(self.link);
        Ok(())
    }

    async fn run(&mut self, query: &Query<'_>) -> Result<()> {
        // Our SQL has no semicolon but between statements, so counting them tells which one failed.
        let mut still_to_follow = query.sql.matches(';').count();
        let commits = query.sql.ends_with("COMMIT");
        let mut steps = driver::start(&mut self.link.connection, query);
        loop {
            match steps.try_next().await {
                Ok(Some(Either::Left(_))) if still_to_follow == 0 => return Ok(()),
                Ok(Some(Either::Left(_))) => still_to_follow -= 1,
                Ok(Some(Either::Right(_))) => {}
                Err(error) if commits && still_to_follow == 0 => return Err(driver::commit_failure(error)),
                Err(error) => return Err(driver::failure(error)),
                // The stream just ends if the connection's thread dies.
                Ok(None) if commits => return Err(driver::commit_failure(sqlx::Error::WorkerCrashed)),
                Ok(None) => return Err(driver::failure(sqlx::Error::WorkerCrashed)),
            }
        }
    }

    pub async fn roll_back(mut self) {
        self.slot.link = self.link.rolled_back().await;
    }
}
