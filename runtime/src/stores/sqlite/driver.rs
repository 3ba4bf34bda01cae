//! Runs statements through sqlx, and says what its errors mean.

use std::sync::Arc;

use futures_util::stream::BoxStream;
use futures_util::{Stream, TryStreamExt};
use sqlx::sqlite::{SqliteQueryResult, SqliteRow};
use sqlx::{AssertSqlSafe, Either, Executor, SqliteConnection};

use super::dialect::json_list;
use crate::adapter::{StoreError, StoreErrorKind};
use crate::stores::sql::{self, Query, Value};

const PERMISSION: i32 = 3;
const BUSY: i32 = 5;
const LOCKED: i32 = 6;
const READ_ONLY: i32 = 8;
const CORRUPT: i32 = 11;
const FULL: i32 = 13;
const CANNOT_OPEN: i32 = 14;
const PROTOCOL: i32 = 15;
const TOO_BIG: i32 = 18;
const CONSTRAINT: i32 = 19;
const NOT_A_DATABASE: i32 = 26;
const WRITE_FAILED: i32 = 778;
const LOG_INDEX_CANNOT_GROW: i32 = 4874;
/// SQLite's generic error, as for a statement that names a missing table.
pub(super) const SQL_ERROR: i32 = 1;

pub(super) const NO_DATABASE: &str = "the file is not a SQLite database";

/// Runs one or more statements. It yields their rows as `Right`, and a `Left` at the end of each statement.
pub(super) fn start<'c>(
    connection: &'c mut SqliteConnection,
    query: &Query<'_>,
) -> BoxStream<'c, sqlx::Result<Either<SqliteQueryResult, SqliteRow>>> {
    let mut bound = sqlx::query(AssertSqlSafe(&*query.sql));
    for value in &query.values {
        bound = match value {
            Value::Int(number) => bound.bind(number),
            Value::Text(text) => bound.bind(Arc::<str>::from(&**text)),
            Value::Shared(text) => bound.bind(Arc::clone(text)),
            Value::Bytes(bytes) => bound.bind(*bytes),
            Value::Id(id) => bound.bind(id.to_be_bytes().to_vec()),
            Value::List(column) => bound.bind(json_list(column)),
        };
    }
    connection.fetch_many(bound)
}

/// Only the rows of [`start`].
pub(super) fn rows<'c>(
    connection: &'c mut SqliteConnection,
    query: &Query<'_>,
) -> impl Stream<Item = sqlx::Result<SqliteRow>> + use<'c> {
    start(connection, query).try_filter_map(|step| std::future::ready(Ok(step.right())))
}

/// SQLite's extended result code.
pub(super) fn code(error: &sqlx::Error) -> Option<i32> {
    error.as_database_error()?.code()?.parse().ok()
}

pub(super) fn failure(error: sqlx::Error) -> StoreError {
    let cause = error.as_database_error().map_or_else(|| error.to_string(), |error| error.message().to_owned());
    let (kind, message) = match code(&error).map(|code| code & 0xff) {
        Some(BUSY | LOCKED | PROTOCOL) => (StoreErrorKind::Busy, sql::BUSY.into()),
        None if matches!(error, sqlx::Error::PoolTimedOut) => {
            (StoreErrorKind::Busy, "every connection that reads the database is busy".into())
        }
        Some(FULL) => (StoreErrorKind::Unavailable, "the disk that holds the database is full".into()),
        _ if code(&error) == Some(LOG_INDEX_CANNOT_GROW) => {
            (StoreErrorKind::Unavailable, "the disk that holds the database is full, or is failing".into())
        }
        // SQLite does not say why. If the process can open nothing at all, that is the cause.
        Some(CANNOT_OPEN) if let Err(lack) = std::io::pipe() => {
            (StoreErrorKind::Unavailable, format!("the database cannot be opened: {lack}; raise `ulimit -n`"))
        }
        Some(NOT_A_DATABASE) => (StoreErrorKind::Unreadable, NO_DATABASE.into()),
        Some(CORRUPT) => {
            (StoreErrorKind::Unreadable, format!("the database cannot be used: {cause}; restore a backup"))
        }
        Some(SQL_ERROR) => (StoreErrorKind::Unreadable, format!("the database cannot be used: {cause}")),
        Some(TOO_BIG | CONSTRAINT) => (StoreErrorKind::Refused, format!("the database refused a request: {cause}")),
        Some(PERMISSION | READ_ONLY) => (StoreErrorKind::Unavailable, "the database is read-only".into()),
        _ => (StoreErrorKind::Unavailable, format!("the database is unavailable: {cause}")),
    };
    StoreError::new(kind, message).with_source(error)
}

/// The error for a failed `COMMIT`. Most failures leave the outcome unknown, since the whole transaction may be in the
/// write-ahead log already, where recovery from a crash would find it.
pub(super) fn commit_failure(error: sqlx::Error) -> StoreError {
    if code(&error).is_some_and(|code| code == WRITE_FAILED || matches!(code & 0xff, BUSY | FULL | CONSTRAINT)) {
        return failure(error);
    }
    let message = format!("a commit may or may not have reached the disk: {error}");
    StoreError::new(StoreErrorKind::OutcomeUnknown, message).with_source(error)
}

sql::implement_row!(SqliteRow, epoch = 0);
