//! What these tests share: a connection beside the store's, and a writer of one account.

use std::sync::Arc;
use std::time::Duration;

use ensue::adapter::contract::Author;
use ensue::adapter::{Commit, Name, Position, Range, Store, StoreError, StoreErrorKind};
use sqlx::migrate::Migrator;
use sqlx::{AssertSqlSafe, Connection, Executor, SqliteConnection};

pub async fn open(url: &str) -> Arc<dyn Store> {
    ensue_tests::servers::open(url).await.unwrap()
}

pub async fn refusal(url: &str) -> StoreError {
    ensue_tests::servers::open(url).await.map(drop).unwrap_err()
}

pub fn with_setting(url: &str, setting: &str) -> String {
    format!("{url}{}{setting}", if url.contains('?') { '&' } else { '?' })
}

pub fn account(id: &str) -> Name {
    Author::name("account", id)
}

#[track_caller]
pub fn assert_error(error: &StoreError, kind: StoreErrorKind, words: &str) {
    assert!(error.kind() == kind && error.to_string().contains(words), "{error:?}");
    assert!(!error.to_string().contains("locked") && !error.to_string().contains('\n'), "{error:?}");
}

pub async fn length(store: &dyn Store) -> Position {
    store.read(&Range::after(0, usize::MAX)).await.unwrap().len() as Position
}

/// Waits for something that must come to be true.
pub async fn eventually(mut holds: impl AsyncFnMut() -> bool) {
    let waiting = async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(120), waiting).await.unwrap();
}

/// Adds events to one account, and forgets those that fail.
#[derive(Default)]
pub struct Depositor(Author);

impl Depositor {
    /// Returns the new event's position.
    pub async fn deposit(&mut self, store: &dyn Store) -> Result<Position, StoreError> {
        let mut author = self.0.clone();
        let verdict = store.commit(&author.event(&account("A-1"), r#"{"amount":5}"#).batch()).await?;
        self.0 = author;
        let after = if let Commit::Done { after } = verdict { Some(after) } else { None };
        Ok(after.unwrap() + 1)
    }
}

/// A connection of the application's own to a store's database.
pub enum Sql {
    Sqlite(SqliteConnection),
    #[cfg(feature = "servers")]
    Postgres(sqlx::PgConnection),
}

macro_rules! on_either {
    ($sql:expr, $connection:ident => $body:expr) => {
        match $sql {
            Sql::Sqlite($connection) => $body,
            #[cfg(feature = "servers")]
            Sql::Postgres($connection) => $body,
        }
    };
}

impl Sql {
    pub async fn beside(url: &str) -> Self {
        #[cfg(feature = "servers")]
        if let Some((database, schema)) = url.split_once("?schema=") {
            let mut sql = Self::Postgres(sqlx::PgConnection::connect(database).await.unwrap());
            sql.run(&format!("CREATE SCHEMA IF NOT EXISTS {schema}; SET search_path = {schema}")).await;
            return sql;
        }
        Self::Sqlite(SqliteConnection::connect(&format!("{url}?mode=rwc")).await.unwrap())
    }

    /// Picks the statement for this database.
    pub fn dialect<'a>(&self, sqlite: &'a str, postgres: &'a str) -> &'a str {
        if matches!(self, Self::Sqlite(_)) { sqlite } else { postgres }
    }

    pub async fn run(&mut self, sql: &str) {
        on_either!(self, connection => drop(connection.execute(AssertSqlSafe(sql)).await.unwrap()));
    }

    /// The first column of each row, which must be text.
    pub async fn texts(&mut self, sql: &str) -> Vec<String> {
        on_either!(self, connection => sqlx::query_scalar(AssertSqlSafe(sql)).fetch_all(connection).await.unwrap())
    }

    pub async fn migrate(&mut self, migrator: &Migrator) {
        on_either!(self, connection => migrator.run(connection).await.unwrap());
    }

    pub async fn close(self) {
        on_either!(self, connection => connection.close().await.unwrap());
    }
}
