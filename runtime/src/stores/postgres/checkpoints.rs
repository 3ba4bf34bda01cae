//! A checkpoint's transaction, on a reader's connection, so that a projection's SQL runs with the application's role
//! and search path. It does not take the write lock, so commits never wait for it.

use std::any::Any;
use std::pin::Pin;

use async_trait::async_trait;
use futures_util::TryStreamExt;
use sqlx::Executor;

use super::driver::{self, failure};
use super::readers::Reader;
use super::setup::{ASYNC_COMMIT, BEGIN, DURABLE};
use super::silence::Watch;
use super::{Postgres, Server, projection_tables};
use crate::adapter::{Checkpoint, CheckpointTransaction};
use crate::stores::sql::Result;
use crate::stores::sql::checkpoints::{MaybeTransaction, swap};

struct Transaction<'a> {
    server: &'a Server,
    reader: Reader<'a>,
}

impl Postgres {
    /// Writes a checkpoint in a new transaction, and leaves that open if the stored revision was one less.
    ///
    /// A transaction that is not durable is a projection's.
    pub(super) async fn begin_swap(&self, checkpoint: &Checkpoint, is_durable: bool) -> Result<MaybeTransaction<'_>> {
        let (server, query) = (&*self.server, swap(checkpoint));
        let settings = match is_durable {
            true => format!("SELECT {DURABLE}"),
            false => format!("SELECT {ASYNC_COMMIT}; {}", projection_tables::set_search_path(server, &checkpoint.name)),
        };
        // If this process stalls, the idle timeout ends the transaction and so unlocks the checkpoint's row.
        let begin = format!(
            "{BEGIN}; SET LOCAL lock_timeout = {}; SET LOCAL idle_in_transaction_session_timeout = '1min'; {settings}",
            server.options.lock_timeout.as_millis(),
        );
        let mut reader = server.readers.acquire(Some(&begin)).await?;
        let watch = Watch::new(&server.options, reader.backend, Some(&query));
        let swapping = async {
            let db = reader.connection()?;
            // A projection resets at the start of the log, once it has written its checkpoint to take the lease.
            if !is_durable && checkpoint.position == 0 && checkpoint.revision > 1 {
                projection_tables::keep_apart(server, db, &checkpoint.name).await?;
            }
            Ok(!driver::start(db, server, &query).try_collect::<Vec<_>>().await?.is_empty())
        };
        if !watch.run(server.options.write_timeout(), swapping).await.map_err(failure)? {
            reader.roll_back().await;
            return Ok(None);
        }
        Ok(Some(Box::new(Transaction { server, reader })))
    }
}

#[async_trait]
impl CheckpointTransaction for Transaction<'_> {
    fn connection(&mut self) -> &mut (dyn Any + Send) {
        self.reader.connection_as_any()
    }

    fn lost(&self) -> Pin<Box<dyn Future<Output = ()> + Send>> {
        let (options, backend) = (self.server.options.clone(), self.reader.backend);
        Box::pin(async move { Watch::new(&options, backend, None).ended().await })
    }

    async fn commit(mut self: Box<Self>) -> Result<()> {
        let watch = Watch::new(&self.server.options, self.reader.backend, None);
        // After an error that the projection swallowed, `COMMIT` alone would roll back and report success.
        let committing = async { self.reader.connection()?.execute("SELECT 1; COMMIT").await };
        watch.run(self.server.options.reply_timeout, committing).await.map_err(failure)?;
        self.reader.release();
        Ok(())
    }
}
