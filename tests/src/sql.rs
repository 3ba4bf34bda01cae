//! A test's own connection to a store's database.

#![expect(clippy::unwrap_used, reason = "a test's helper that fails should fail the test")]

use ensue::stores::sqlx::{AssertSqlSafe, Connection, Executor, PgConnection, SqliteConnection, query_scalar};

/// A connection that finds the store's tables by their plain names.
pub enum Sql {
    /// To a file.
    Sqlite(SqliteConnection),
    /// To a schema.
    Postgres(PgConnection),
}

impl Sql {
    /// Takes the URL of a store.
    pub async fn connect(url: &str) -> Self {
        let (address, settings) = url.split_once('?').unwrap_or((url, ""));
        let Some(schema) = settings.split('&').find_map(|setting| setting.strip_prefix("schema=")) else {
            return Self::Sqlite(SqliteConnection::connect(address).await.unwrap());
        };
        let mut sql = Self::Postgres(PgConnection::connect(address).await.unwrap());
        sql.run(&format!("SET search_path = {schema}, public")).await;
        sql
    }

    /// Runs statements, and returns how many rows they changed.
    pub async fn run(&mut self, sql: &str) -> u64 {
        match self {
            Self::Sqlite(db) => db.execute(AssertSqlSafe(sql)).await.unwrap().rows_affected(),
            Self::Postgres(db) => db.execute(AssertSqlSafe(sql)).await.unwrap().rows_affected(),
        }
    }

    /// The one number that a query selects.
    pub async fn number(&mut self, sql: &str) -> i64 {
        match self {
            Self::Sqlite(db) => query_scalar(AssertSqlSafe(sql)).fetch_one(db).await.unwrap(),
            Self::Postgres(db) => query_scalar(AssertSqlSafe(sql)).fetch_one(db).await.unwrap(),
        }
    }
}
