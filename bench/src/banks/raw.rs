//! The limit: rows written and read with Ensue's release of sqlx, with no decision and no check for conflicts.

use std::sync::atomic::{AtomicI64, Ordering};

use anyhow::{Result, bail};
use ensue::stores::sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous};
use ensue::stores::sqlx::{self, AssertSqlSafe, Connection as _, PgConnection, Row, SqliteConnection};
use futures_util::TryStreamExt;
use tokio::sync::Mutex;

use super::model::{Account, Order, number};
use crate::places::Place;

const TABLE: &str = "CREATE TABLE IF NOT EXISTS events
    (account text NOT NULL, position bigint NOT NULL, payload text NOT NULL, PRIMARY KEY (account, position))";
const ROWS_PER_STATEMENT: usize = 1_000;

enum Connection {
    Postgres(PgConnection),
    Sqlite(SqliteConnection),
    Closed,
}

macro_rules! with_connection {
    ($bank:expr, $connection:ident => $body:expr) => {
        match &mut *$bank.connection.lock().await {
            Connection::Postgres($connection) => $body,
            Connection::Sqlite($connection) => $body,
            Connection::Closed => bail!("the connection is closed"),
        }
    };
}

pub struct Bank {
    connection: Mutex<Connection>,
    position: AtomicI64,
}

impl Bank {
    pub async fn open(place: &Place) -> Result<Self> {
        place.execute(TABLE).await?;
        let connection = match place {
            Place::Postgres(url) => Connection::Postgres(PgConnection::connect(url).await?),
            Place::Sqlite(url) => {
                let file = url.parse::<SqliteConnectOptions>()?.journal_mode(SqliteJournalMode::Wal);
                Connection::Sqlite(SqliteConnection::connect_with(&file.synchronous(SqliteSynchronous::Full)).await?)
            }
            Place::Memory(..) => bail!("sqlx needs a database"),
        };
        Ok(Self { connection: Mutex::new(connection), position: AtomicI64::new(0) })
    }

    /// Stores the orders' events, many to a statement, each statement being a transaction.
    pub async fn insert(&self, orders: Vec<(u32, Order)>) -> Result<()> {
        let mut rows = Vec::new();
        for (account, order) in orders {
            for event in order.into_events() {
                let position = self.position.fetch_add(1, Ordering::Relaxed);
                rows.push((number(account), position, serde_json::to_string(&event)?));
            }
        }
        for rows in rows.chunks(ROWS_PER_STATEMENT) {
            let tuple = |row| format!("(${}, ${}, ${})", 3 * row + 1, 3 * row + 2, 3 * row + 3);
            let sql = format!("INSERT INTO events VALUES {}", (0..rows.len()).map(tuple).collect::<Vec<_>>().join(","));
            with_connection!(self, connection => {
                let mut insert = sqlx::query(AssertSqlSafe(sql));
                for (account, position, payload) in rows {
                    insert = insert.bind(account).bind(position).bind(payload);
                }
                insert.execute(connection).await?;
            });
        }
        Ok(())
    }

    /// Reads a row for each event, as the peers do, but only its payload.
    pub async fn balance(&self, account: u32) -> Result<i64> {
        let mut state = Account::default();
        with_connection!(self, connection => {
            let select = sqlx::query("SELECT payload FROM events WHERE account = $1 ORDER BY position");
            let mut rows = select.bind(number(account)).fetch(connection);
            while let Some(row) = rows.try_next().await? {
                state.evolve(serde_json::from_str(row.try_get(0)?)?);
            }
        });
        Ok(state.balance)
    }

    pub async fn close(&self) {
        let connection = std::mem::replace(&mut *self.connection.lock().await, Connection::Closed);
        // Everything is committed, and a later read would show any loss.
        let _ = match connection {
            Connection::Postgres(connection) => connection.close().await,
            Connection::Sqlite(connection) => connection.close().await,
            Connection::Closed => Ok(()),
        };
    }
}
