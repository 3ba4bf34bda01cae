//! Runs statements through sqlx, and says what its errors mean.

use std::io;
use std::time::Duration;

use futures_util::stream::BoxStream;
use jiff::Timestamp;
use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::types::Oid;
use sqlx::postgres::{PgArgumentBuffer, PgDatabaseError, PgHasArrayType, PgRow, PgSeverity, PgTypeInfo};
use sqlx::{Encode, Executor, Postgres, Type};

use super::{Server, tls};
use crate::adapter::{StoreError, StoreErrorKind};
use crate::stores::sql::{self, Column, Query, Value};

/// PostgreSQL counts microseconds from the year 2000.
const EPOCH: i64 = 946_684_800_000_000;

/// A connection that has been idle for longer than this must answer before it is used.
pub(super) const TRUSTED_FOR: Duration = Duration::from_secs(5);

/// The pause between tries to connect to a server that is starting or full.
pub(super) const RECONNECT_PAUSE: Duration = Duration::from_millis(100);

pub(super) fn start<'c>(
    connection: impl Executor<'c, Database = Postgres> + 'c,
    server: &Server,
    query: &Query<'_>,
) -> BoxStream<'c, sqlx::Result<PgRow>> {
    // Behind a pooler, a prepared statement would be left for another client to find under the same name.
    let is_kept = !query.replan && !server.options.is_pooled();
    let mut bound = sqlx::query(server.schema.qualify(&query.sql)).persistent(is_kept);
    for value in &query.values {
        bound = match value {
            Value::Int(number) => bound.bind(number),
            Value::Text(text) => bound.bind(&**text),
            Value::Shared(text) => bound.bind(&***text),
            Value::Bytes(bytes) => bound.bind(*bytes),
            Value::Id(id) => bound.bind(Uuid(*id)),
            Value::List(Column::Id(ids)) => bound.bind(ids.iter().copied().map(Uuid).collect::<Vec<_>>()),
            Value::List(Column::Int(numbers)) => bound.bind(numbers),
            Value::List(Column::Text(texts)) => bound.bind(texts.iter().map(|text| &**text).collect::<Vec<_>>()),
            Value::List(Column::Bytes(bytes)) => bound.bind(bytes),
            Value::List(Column::Time(times)) => bound.bind(times.iter().copied().map(Time).collect::<Vec<_>>()),
        };
    }
    connection.fetch(bound)
}

/// Stops waiting for a server that has not answered within `limit`. The statement may still be running there.
pub(super) async fn within<T>(limit: Duration, work: impl Future<Output = sqlx::Result<T>>) -> sqlx::Result<T> {
    let silence = |_| io::Error::new(io::ErrorKind::TimedOut, format!("no answer within {limit:?}"));
    tokio::time::timeout(limit, work).await.map_err(silence)?
}

pub(super) fn server_error(error: &sqlx::Error) -> Option<&PgDatabaseError> {
    error.as_database_error()?.try_downcast_ref()
}

pub(super) fn code(error: &sqlx::Error) -> Option<&str> {
    server_error(error).map(PgDatabaseError::code)
}

/// Whether the server itself undid the statement, and the connection lives on.
pub(super) fn was_rolled_back(error: &sqlx::Error) -> bool {
    server_error(error).is_some_and(|error| error.severity() == PgSeverity::Error && !error.code().starts_with("08"))
}

pub(super) fn is_disconnection(error: &sqlx::Error) -> bool {
    match error {
        sqlx::Error::Io(error) => error.kind() != io::ErrorKind::TimedOut,
        sqlx::Error::Database(_) => !was_rolled_back(error),
        _ => false,
    }
}

pub(super) fn cause(error: &sqlx::Error) -> String {
    if let Some(error) = tls::handshake_error(error) {
        return tls::advice(error).map_or_else(|| error.to_string(), |advice| format!("{error}; {advice}"));
    }
    match error {
        sqlx::Error::Database(error) => error.message().to_owned(),
        sqlx::Error::Io(error) if error.kind() == io::ErrorKind::UnexpectedEof => "the connection closed".to_owned(),
        sqlx::Error::Io(error) => error.to_string(),
        sqlx::Error::PoolTimedOut => "no connection could be had in time".to_owned(),
        other => other.to_string(),
    }
}

pub(super) fn kind(error: &sqlx::Error) -> StoreErrorKind {
    let Some(code) = code(error) else {
        return match error {
            _ if tls::handshake_error(error).is_some() => StoreErrorKind::Configuration,
            sqlx::Error::Configuration(_) | sqlx::Error::Tls(_) => StoreErrorKind::Configuration,
            sqlx::Error::Encode(_) => StoreErrorKind::Refused,
            sqlx::Error::RowNotFound | sqlx::Error::ColumnDecode { .. } => StoreErrorKind::Unreadable,
            _ => StoreErrorKind::Unavailable,
        };
    };
    match (code, code.get(..2).unwrap_or_default()) {
        // A lock that is not available; a deadlock or a failure to serialize.
        ("55P03", _) | (_, "40") => StoreErrorKind::Busy,
        // A missing right; a reserved name; a bad login, database or schema.
        ("42501" | "42939", _) | (_, "28" | "3D" | "3F") => StoreErrorKind::Configuration,
        // Damaged data or indexes; a missing table, column or function.
        ("XX001" | "XX002", _) | (_, "42") => StoreErrorKind::Unreadable,
        // Bad data, a constraint, a limit or a trigger.
        (_, "21" | "22" | "23" | "54" | "P0") => StoreErrorKind::Refused,
        _ => StoreErrorKind::Unavailable,
    }
}

pub(super) fn failure(error: sqlx::Error) -> StoreError {
    let (kind, cause) = (kind(&error), cause(&error));
    let message = match kind {
        StoreErrorKind::Busy => sql::BUSY.to_owned(),
        StoreErrorKind::Unreadable => format!("the database cannot be used: {cause}"),
        StoreErrorKind::Unavailable => format!("the database is unavailable: {cause}"),
        _ => format!("the database refused a request: {cause}"),
    };
    StoreError::new(kind, message).with_source(error)
}

/// Lets a newtype be bound as a parameter, given the OIDs of its SQL type and of an array of it, and its binary form.
macro_rules! parameter {
    ($name:ident, $oid:literal, $array_oid:literal, |$value:ident| $bytes:expr) => {
        impl Type<Postgres> for $name {
            fn type_info() -> PgTypeInfo {
                PgTypeInfo::with_oid(Oid($oid))
            }
        }

        impl PgHasArrayType for $name {
            fn array_type_info() -> PgTypeInfo {
                PgTypeInfo::with_oid(Oid($array_oid))
            }
        }

        impl Encode<'_, Postgres> for $name {
            fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
                let $value = self.0;
                buffer.extend_from_slice(&$bytes);
                Ok(IsNull::No)
            }
        }
    };
}

struct Time(Timestamp);
parameter!(Time, 1184, 1185, |time| (time.as_microsecond() - EPOCH).to_be_bytes());

struct Uuid(u128);
parameter!(Uuid, 2950, 2951, |id| id.to_be_bytes());

sql::implement_row!(PgRow, epoch = EPOCH);
