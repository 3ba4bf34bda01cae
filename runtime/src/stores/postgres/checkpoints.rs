//! A checkpoint's transaction, on a connection of the pool, so that a projection's SQL runs with the application's
//! role and search path. It does not take the write lock, so commits never wait for it.

use std::any::Any;

use async_trait::async_trait;
use futures_util::TryStreamExt;
use sqlx::pool::PoolConnection;
use sqlx::{AssertSqlSafe, Executor};

use super::driver::{self, cannot_connect, failure, within};
use super::{Postgres, Server};
use crate::adapter::{Checkpoint, CheckpointTransaction};
use crate::stores::sql::checkpoints::MaybeTransaction;
use crate::stores::sql::{Query, Result};

struct Transaction<'a> {
    server: &'a Server,
    connection: PoolConnection<sqlx::Postgres>,
    has_ended: bool,
}

impl Postgres {
    /// Begins a write transaction, and rolls it back.
    pub(super) async fn check_writable(&self) -> Result<()> {
        let trial = Checkpoint { name: "trial/health".into(), revision: 1, position: 0, body: String::new() };
        self.begin_if(crate::stores::sql::checkpoints::swap(&trial), false).await.map(drop)
    }

    /// Runs a statement in a new transaction, and leaves that open if the statement has a row.
    pub(super) async fn begin_if(&self, query: Query<'_>, is_durable: bool) -> Result<MaybeTransaction<'_>> {
        let Server { options, schema, .. } = &*self.server;
        let connection = self.server.pool().acquire().await.map_err(|error| cannot_connect(options, error))?;
        let mut transaction = Transaction { server: &self.server, connection, has_ended: false };
        // If this process stalls, the idle timeout ends the transaction and so unlocks the checkpoint's row.
        let begin = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = {}; \
             SET LOCAL idle_in_transaction_session_timeout = '1min'; SET LOCAL synchronous_commit = {}",
            options.lock_timeout.as_millis(),
            if is_durable { "on" } else { "off" },
        );
        transaction.run(begin).await?;
        let rows = driver::start(&mut *transaction.connection, schema, &query).try_collect::<Vec<_>>();
        if within(options.lock_timeout + options.reply_timeout, rows).await.map_err(failure)?.is_empty() {
            transaction.end("ROLLBACK").await?;
            return Ok(None);
        }
        Ok(Some(Box::new(transaction)))
    }
}

impl Transaction<'_> {
    async fn run(&mut self, sql: String) -> Result<()> {
        let running = self.connection.execute(AssertSqlSafe(sql));
        within(self.server.options.reply_timeout, running).await.map(drop).map_err(failure)
    }

    async fn end(mut self, sql: &str) -> Result<()> {
        self.run(sql.to_owned()).await?;
        self.has_ended = true;
        Ok(())
    }
}

impl Drop for Transaction<'_> {
    fn drop(&mut self) {
        if !self.has_ended {
            self.connection.close_on_drop();
        }
    }
}

#[async_trait]
impl CheckpointTransaction for Transaction<'_> {
    fn connection(&mut self) -> &mut (dyn Any + Send) {
        &mut *self.connection
    }

    async fn commit(self: Box<Self>) -> Result<()> {
        // After an error that the projection swallowed, `COMMIT` alone would roll back and report success.
        self.end("SELECT 1; COMMIT").await
    }
}
