//! Brings a file to the current format. Several processes may be doing so at once.

use std::time::Duration;

use sqlx::{AssertSqlSafe, Connection, Executor, SqliteConnection};
use tokio::time::{Instant, sleep};

use super::driver::{NO_DATABASE, failure};
use super::{SqliteOptions, writer};
use crate::adapter::{StoreError, StoreErrorKind};
use crate::stores::sql::{self, Result};
use crate::stores::url::misconfigured;

/// The scripts that upgrade a store: the first creates format 1, and each later one moves it on by one format.
const MIGRATIONS: &[&str] = &[include_str!("format-1.sql"), include_str!("format-2.sql")];

/// Opens the file and upgrades it, retrying while another process has it locked. Returns the connection that writes.
pub(super) async fn prepare(options: &SqliteOptions) -> Result<SqliteConnection> {
    let deadline = Instant::now() + options.lock_timeout;
    loop {
        match attempt(options).await {
            Ok(connection) => return Ok(connection),
            // Changing the journal mode fails at once if the file is locked, without waiting for the busy timeout.
            Err(error) if error.kind() == StoreErrorKind::Busy && Instant::now() < deadline => {
                sleep(Duration::from_millis(fastrand::u64(1..20))).await;
            }
            Err(error) => {
                return Err(StoreError::new(error.kind(), options.cannot_open(&error).to_string()).with_source(error));
            }
        }
    }
}

async fn attempt(options: &SqliteOptions) -> Result<SqliteConnection> {
    // SQLite takes a file of one byte for an empty database, and would write over it.
    if options.path.metadata().is_ok_and(|file| file.len() == 1) {
        return Err(StoreError::new(StoreErrorKind::Unreadable, NO_DATABASE));
    }
    let mut connection = writer::connect(options, !options.only_reads).await?;
    let prepared = match options.only_reads {
        true => pending(&mut connection).await.and_then(|pending| sql::check_exists(pending, MIGRATIONS)),
        false => migrate(&mut connection).await,
    };
    match prepared {
        Ok(()) => Ok(connection),
        Err(error) => {
            let _ = connection.close().await;
            Err(error)
        }
    }
}

async fn migrate(connection: &mut SqliteConnection) -> Result<()> {
    // This fails on a format that is too new, and comes before any write so that such a file is left as it is.
    let is_current = pending(connection).await?.is_empty();
    let mut pragma = async |sql: &'static str| -> Result<String> {
        sqlx::query_scalar(sql).fetch_one(&mut *connection).await.map_err(failure)
    };
    // In any encoding but UTF-8, text would sort differently than in the other stores.
    let encoding = pragma("PRAGMA encoding").await?;
    if encoding != "UTF-8" {
        return Err(misconfigured(format!("the database's encoding is `{encoding}`, and Ensue needs `UTF-8`")));
    }
    if pragma("PRAGMA journal_mode = WAL").await? != "wal" {
        return Err(misconfigured("its file system cannot hold a write-ahead log"));
    }
    if is_current {
        return Ok(());
    }
    connection.execute("BEGIN IMMEDIATE").await.map_err(failure)?;
    let steps = pending(connection).await?.concat();
    let script = format!("{steps} UPDATE ensue_format SET version = {}; COMMIT", sql::COMPATIBLE_FORMAT);
    connection.execute(AssertSqlSafe(script)).await.map(drop).map_err(failure)
}

async fn pending(connection: &mut SqliteConnection) -> Result<&'static [&'static str]> {
    let mut number =
        async |sql: &'static str| sqlx::query_scalar(sql).fetch_one(&mut *connection).await.map_err(failure);
    let version = match number("SELECT count(*) FROM sqlite_schema WHERE name = 'ensue_format'").await? {
        0 => 0,
        _ => number("SELECT version FROM ensue_format").await?,
    };
    sql::migrations_after(version, has_checksums(connection).await?, MIGRATIONS)
}

pub(super) async fn has_checksums(connection: &mut SqliteConnection) -> Result<bool> {
    let column = "SELECT count(*) > 0 FROM pragma_table_info('ensue_events') WHERE name = 'checksum'";
    sqlx::query_scalar(column).fetch_one(connection).await.map_err(failure)
}
