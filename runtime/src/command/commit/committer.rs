//! The task that commits one batch at a time, and tells each proposal what became of it.

use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;
use tokio::time::Instant;
use tracing::Instrument;

use super::batch;
use super::collector::Collector;
use super::priority::WritePriority;
use super::proposal::{CommitResult, Proposal};
use super::verified_heads::VerifiedHeads;
use crate::adapter::{Batch, Commit, LogWriter, Position};
use crate::base::{CommitMeters, StoreError, StoreErrorKind, describe_panic};

pub(crate) struct Committer {
    log: LogWriter,
    verified: VerifiedHeads,
    priority: WritePriority,
    meters: CommitMeters,
}

impl Committer {
    pub(crate) fn new(log: LogWriter) -> Self {
        let priority = WritePriority::new(log.clone());
        Self { log, verified: VerifiedHeads::default(), priority, meters: CommitMeters::new() }
    }

    /// Commits until the queue is closed and empty.
    pub(crate) async fn run(mut self, mut collector: Collector) {
        while let Some(first) = self.priority.expire_during(collector.first()).await {
            collector.collect(first, |proposals| self.commit(proposals)).await;
        }
        self.priority.release().await;
    }

    /// A proposal that conflicts, or that the store refuses, is taken out, and the others are tried again.
    async fn commit(&mut self, proposals: Vec<Proposal>) {
        let mut groups = batch::groups(proposals);
        while let Some(group) = groups.pop_front() {
            let (mut batch, mut proposals) = batch::join(group);
            if proposals.is_empty() {
                continue;
            }
            match self.write(&mut batch, &proposals).await {
                Ok(Commit::Done { after }) => self.acknowledge(proposals, after).await,
                Ok(Commit::Conflict { names, commands }) => {
                    let is_contended = !names.is_empty();
                    let (stale, rest) = batch::split_stale(proposals, names, commands);
                    // With no stale proposal, the conflict can only be with the head that `mark_verified` added.
                    if stale.is_empty() && batch.vouched.is_none() {
                        let message = "the store reported a conflict with nothing";
                        fail(rest, &StoreError::new(StoreErrorKind::Refused, message));
                        continue;
                    }
                    if is_contended && let Some(took) = stale.iter().filter_map(|proposal| proposal.retry_took).max() {
                        self.priority.take(took).await;
                    }
                    stale.into_iter().for_each(|proposal| proposal.settle(CommitResult::Stale));
                    groups.push_front(rest);
                }
                // The store does not say which proposal it refuses, so each half is tried alone.
                Err(error) if error.kind() == StoreErrorKind::Refused && proposals.len() > 1 => {
                    groups.push_front(proposals.split_off(proposals.len() / 2));
                    groups.push_front(proposals);
                }
                Err(error) => fail(proposals, &error),
            }
        }
    }

    async fn write(&mut self, batch: &mut Batch, proposals: &[Proposal]) -> Result<Commit, StoreError> {
        self.verified.mark_verified(batch);
        let (started, commands, events) = (Instant::now(), proposals.len(), batch.events.len());
        let writing = AssertUnwindSafe(self.log.commit(batch)).catch_unwind();
        let written = writing.instrument(tracing::debug_span!("commit", commands, events)).await;
        let written = written.unwrap_or_else(|panic| {
            Err(StoreError::new(StoreErrorKind::OutcomeUnknown, format!("the store {}", describe_panic(&*panic))))
        });
        self.meters.commands.record(commands as f64);
        self.meters.seconds.record(started.elapsed());
        if let Ok(Commit::Done { after }) = written {
            self.meters.done.increment(1);
            self.meters.events.increment(events as u64);
            self.verified.learn(batch, proposals, after);
        } else {
            if written.is_ok() { &self.meters.conflicts } else { &self.meters.failed }.increment(1);
            self.verified.forget();
        }
        written
    }

    async fn acknowledge(&mut self, proposals: Vec<Proposal>, mut after: Position) {
        let has_retry = proposals.iter().any(|proposal| proposal.retry_took.is_some());
        for proposal in proposals {
            after = proposal.committed(after);
        }
        if has_retry {
            self.priority.release().await;
        }
    }
}

/// Fails a batch. A proposal that surely stored nothing, and that was decided on the events of another in the batch, is
/// decided again instead.
fn fail(proposals: Vec<Proposal>, error: &StoreError) {
    let (again, failed) = if error.kind() == StoreErrorKind::OutcomeUnknown {
        proposals.into_iter().partition(|proposal| proposal.is_read_only())
    } else {
        batch::split_dependent(proposals)
    };
    failed.into_iter().for_each(|proposal| proposal.fail(error.clone().into()));
    again.into_iter().for_each(|proposal| proposal.settle(CommitResult::Stale));
}
