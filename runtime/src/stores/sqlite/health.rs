//! Whether a command could be committed. Only a real commit shows that, since SQLite writes nothing before it.

use std::pin::pin;
use std::sync::Mutex;
use std::time::Duration;

use futures_util::future::select;
use tokio::time::{Instant, sleep};

use super::Sqlite;
use super::writer::Durability;
use crate::adapter::{Position, StoreErrorKind};
use crate::base::lock;
use crate::stores::sql::log::LENGTH;
use crate::stores::sql::{Params, Result, Row, select_all};

/// How long a commit stands as proof, so that a store in use runs no trial, and an idle one at most one in this time.
const PROOF_LASTS: Duration = Duration::from_secs(1);
/// The least time that a trial waits for the write lock, however short the lock timeout.
const PATIENCE: Duration = Duration::from_secs(3);
const POLL: Duration = Duration::from_millis(100);

/// It leaves no row. It writes more pages than a usual command, or it would fit in the room that a failed one left.
const TRIAL: &str = "INSERT INTO ensue_checkpoints (name, revision, position, body) \
    VALUES ('trial/health', 1, 0, hex(zeroblob(32768))); DELETE FROM ensue_checkpoints WHERE name = 'trial/health'";

#[derive(Default)]
pub(super) struct Health {
    /// When the last commit succeeded, unless one has failed since.
    committed_at: Mutex<Option<Instant>>,
    /// Callers that ask together share a trial.
    trying: tokio::sync::Mutex<()>,
}

impl Health {
    pub fn record(&self, has_committed: bool) {
        *lock(&self.committed_at) = has_committed.then(Instant::now);
    }
}

impl Sqlite {
    pub(super) async fn check_writable(&self) -> Result<()> {
        let _trying = self.health.trying.lock().await;
        self.files.check().await?;
        if lock(&self.health.committed_at).is_some_and(|time| time.elapsed() < PROOF_LASTS) {
            return Ok(());
        }
        // A store whose lock is taken is busy and well if the log grows, and stuck if it does not.
        let length = self.log_length().await?;
        let checked = select(pin!(self.commit_trial()), pin!(self.growth_past(length))).await.factor_first().0;
        self.health.record(checked.is_ok());
        checked
    }

    async fn commit_trial(&self) -> Result<()> {
        let started = Instant::now();
        loop {
            match self.writer.begin(Durability::Acknowledged, Params::default().query(TRIAL)).await {
                Err(error) if error.kind() == StoreErrorKind::Busy && started.elapsed() < PATIENCE => sleep(POLL).await,
                begun => return begun?.0.commit(Vec::new()).await,
            }
        }
    }

    async fn growth_past(&self, length: Position) -> Result<()> {
        // The trial is the better proof, so it has the first chance.
        sleep(PROOF_LASTS).await;
        while self.log_length().await? <= length {
            sleep(POLL).await;
        }
        Ok(())
    }

    async fn log_length(&self) -> Result<Position> {
        let query = Params::default().query(format!("SELECT {LENGTH}"));
        Ok(select_all(self, query, |row| row.number(0)).await?.pop().unwrap_or_default())
    }
}
