//! Tells a connection that has gone silent from a statement that is only slow, by asking the server on a new one.
//!
//! It only asks. It never cancels a statement: a commit that is cancelled while it waits for a standby reports success.

use std::io;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::future::{Either, select};
use sqlx::{AssertSqlSafe, Connection, Executor, Row};
use tokio::time::sleep;

use super::driver::within;
use super::target::Backend;
use super::{PostgresOptions, connect};
use crate::stores::sql::{Column, Query, Value};

const LONGEST_PATIENCE: Duration = Duration::from_secs(15);
/// A server that is still receiving a statement looks idle, so a large one is given time to arrive at this rate.
const SLOWEST_BYTES_PER_SECOND: usize = 1 << 20;

#[derive(PartialEq)]
enum State {
    Working,
    WaitingForClient,
    Gone,
}

/// Watches one statement.
pub(super) struct Watch<'a> {
    options: &'a PostgresOptions,
    backend: Backend,
    values: &'a [Value<'a>],
    has_heard: AtomicBool,
}

impl<'a> Watch<'a> {
    pub fn new(options: &'a PostgresOptions, backend: Backend, query: Option<&'a Query<'a>>) -> Self {
        Self { options, backend, values: query.map_or(&[], |query| &query.values), has_heard: false.into() }
    }

    /// To be called for each row that arrives.
    pub fn heard(&self) {
        self.has_heard.store(true, Ordering::Relaxed);
    }

    /// Waits for `work` until `limit`, or until its connection proves to be silent.
    pub async fn run<T>(&self, limit: Duration, work: impl Future<Output = sqlx::Result<T>>) -> sqlx::Result<T> {
        within(limit, async {
            match select(pin!(work), pin!(self.silence())).await {
                Either::Left((outcome, _)) => outcome,
                Either::Right(_) => {
                    Err(io::Error::new(io::ErrorKind::ConnectionAborted, "the connection went silent").into())
                }
            }
        })
        .await
    }

    /// Returns once the backend is gone. It is for a transaction whose statements are not seen here, and which may
    /// therefore idle. If its connection is silent, the server's limit on idle transactions ends the backend.
    pub async fn ended(&self) {
        loop {
            sleep(self.patience()).await;
            if self.ask().await == Some(State::Gone) {
                return;
            }
        }
    }

    fn patience(&self) -> Duration {
        LONGEST_PATIENCE.min(self.options.reply_timeout / 4)
    }

    async fn silence(&self) {
        let patience = self.patience();
        sleep(patience).await;
        let bytes: usize = self.values.iter().map(size).sum();
        sleep(Duration::from_secs((bytes / SLOWEST_BYTES_PER_SECOND) as u64)).await;
        loop {
            let is_suspect = !self.has_heard.swap(false, Ordering::Relaxed)
                && matches!(Box::pin(self.ask()).await, Some(State::Gone | State::WaitingForClient));
            // The reply may have been on its way when the server was asked.
            sleep(patience / 3).await;
            if is_suspect && !self.has_heard.load(Ordering::Relaxed) {
                return;
            }
        }
    }

    /// What the backend is doing, or `None` if that cannot be learnt.
    async fn ask(&self) -> Option<State> {
        let mut db = connect::open(self.options, "").await.ok()?.connection;
        let sql = format!(
            "SELECT wait_event_type IS NOT DISTINCT FROM 'Client' FROM pg_stat_activity WHERE pid = {}",
            self.backend.pid
        );
        let rows = within(self.options.connect_timeout, db.fetch_all(AssertSqlSafe(sql))).await.ok()?;
        let _ = within(self.options.connect_timeout, db.close()).await;
        match rows.first() {
            Some(row) => Some(if row.try_get(0).ok()? { State::WaitingForClient } else { State::Working }),
            // There is one primary, but the backend could be on another standby than the one that was asked.
            None => (!self.options.target.allows_standby()).then_some(State::Gone),
        }
    }
}

fn size(value: &Value<'_>) -> usize {
    match value {
        Value::Text(text) => text.len(),
        Value::Shared(text) => text.len(),
        Value::List(Column::Text(texts)) => texts.iter().map(|text| text.len()).sum(),
        Value::List(Column::Bytes(list)) => list.iter().map(|bytes| bytes.len()).sum(),
        _ => 0,
    }
}
