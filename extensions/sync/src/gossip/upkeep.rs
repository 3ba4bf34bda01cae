//! Snapshots and retention on a schedule. The newest file's age says when the next is due, so restarts do not matter.

use std::path::PathBuf;
use std::time::Duration;

use metrics::counter;

use super::SHORTEST_INTERVAL;
use crate::{Pruning, Replica, Result};

const LONGEST_PAUSE: Duration = Duration::from_secs(60 * 60);

/// When [`Gossip`](crate::Gossip) writes snapshots, and what it deletes.
#[derive(Clone, Debug)]
#[must_use]
pub struct SnapshotSchedule {
    folder: PathBuf,
    every: Duration,
    lag: u64,
    keep: usize,
    retention: Option<Duration>,
}

impl SnapshotSchedule {
    pub(crate) const LAG: u64 = 1000;
    pub(crate) const KEEP: usize = 7;

    /// One a day into a folder of this replica's own, 1,000 Lamport ticks behind. Seven are kept, and the whole log.
    pub fn new(folder: impl Into<PathBuf>) -> Self {
        let every = Duration::from_secs(24 * 60 * 60);
        Self { folder: folder.into(), every, lag: Self::LAG, keep: Self::KEEP, retention: None }
    }

    /// The age of the latest at which another is written.
    pub fn every(self, age: Duration) -> Self {
        Self { every: age.max(SHORTEST_INTERVAL), ..self }
    }

    /// How many Lamport ticks each stays behind the end of the log.
    pub fn lag(self, ticks: u64) -> Self {
        Self { lag: ticks, ..self }
    }

    /// How many are kept.
    pub fn keep(self, count: usize) -> Self {
        Self { keep: count, ..self }
    }

    /// Turns on retention, which deletes history for good: see [`Replica::prune`].
    pub fn prune_entries_older_than(self, age: Duration) -> Self {
        Self { retention: Some(age), ..self }
    }

    pub(super) async fn run(self, replica: &Replica) {
        loop {
            if let Err(error) = self.step(replica).await {
                counter!("ensue_sync_upkeep_failures_total").increment(1);
                tracing::warn!(%error, "a snapshot or retention failed, and will be tried again");
            }
            tokio::time::sleep(self.every.min(LONGEST_PAUSE)).await;
        }
    }

    async fn step(&self, replica: &Replica) -> Result<()> {
        if replica.log.current().await?.roster.community.is_none() {
            return Ok(());
        }
        if self.is_due(replica).await? && replica.write_snapshot(&self.folder, self.lag, self.keep).await?.is_some() {
            counter!("ensue_sync_snapshots_total").increment(1);
        }
        let Some(age) = self.retention else { return Ok(()) };
        match replica.prune(&self.folder, age).await? {
            Pruning::Pruned { rows } => counter!("ensue_sync_pruned_rows_total").increment(rows),
            Pruning::WaitingFor { members } => tracing::info!(?members, "retention waits for these members to sync"),
            Pruning::NothingToPrune => {}
        }
        Ok(())
    }

    /// A file from the future counts as old, or a clock that was set back would stop the schedule.
    async fn is_due(&self, replica: &Replica) -> Result<bool> {
        for snapshot in replica.own_snapshots(&self.folder).await? {
            let written = tokio::fs::metadata(&snapshot.path).await.and_then(|file| file.modified());
            if written.ok().and_then(|time| time.elapsed().ok()).is_some_and(|age| age < self.every) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
