//! The task that commits one batch at a time and tells each proposal its fate.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::sync::mpsc;
use tokio::time::Instant;
use tracing::Instrument;

use super::proposal::{CommitResult, Proposal};
use super::verified_heads::VerifiedHeads;
use super::waves::Waves;
use crate::adapter::{Batch, Commit, EventStore, Position, StoreError, StoreErrorKind};
use crate::base::{CommitMeters, describe_panic, gather};
use crate::load::{SharedCaches, Snapshots};

/// A batch takes no further proposal once it has this many events or bytes.
const BATCH_EVENTS: usize = 10_000;
const BATCH_BYTES: usize = 16 << 20;
/// How often in a row the committer yields for a caller that does not come. A yield takes a few microseconds.
const MOST_IDLE_YIELDS: usize = 32;
/// The longest that a partition waits for the others' commits, however slow its own are.
const LONGEST_LULL: Duration = Duration::from_millis(20);
/// The longest that other processes wait for this one to reload and try again.
const LONGEST_TURN: Duration = Duration::from_millis(200);

pub(crate) struct Committer {
    log: Arc<dyn EventStore>,
    snapshots: Arc<Snapshots>,
    caches: Arc<SharedCaches>,
    meters: CommitMeters,
    verified: VerifiedHeads,
    /// The callers that were waiting when the last batch ended, its own included.
    callers: usize,
    /// How long the last batch took.
    took: Duration,
    /// Set while this runtime keeps other writers waiting.
    turn_ends: Option<Instant>,
}

impl Committer {
    pub(crate) fn new(log: Arc<dyn EventStore>, snapshots: Arc<Snapshots>, caches: Arc<SharedCaches>) -> Self {
        Self {
            log,
            snapshots,
            caches,
            meters: CommitMeters::new(),
            verified: VerifiedHeads::default(),
            callers: 0,
            took: Duration::ZERO,
            turn_ends: None,
        }
    }

    /// Commits until the queue is closed and empty, or hands it `None`. The partitions of a cluster share `waves`.
    pub(crate) async fn run(mut self, mut queue: mpsc::UnboundedReceiver<Option<Proposal>>, waves: Option<Arc<Waves>>) {
        let mut is_open = true;
        while is_open {
            let Some(Some(first)) = self.wait(&mut queue).await else { break };
            // A lone caller has nobody to wait for.
            let waves = waves.as_deref().filter(|_| self.callers > 1);
            if let Some(waves) = waves {
                waves.lull(LONGEST_LULL.min(2 * self.took)).await;
            }
            // Otherwise the first caller that comes back would commit alone, and the rest wait a whole commit for it.
            gather(|| queue.len(), self.callers.saturating_sub(1), MOST_IDLE_YIELDS).await;
            let (mut events, mut bytes, mut proposals) =
                (first.events.len(), first.bytes, Vec::with_capacity(queue.len() + 1));
            proposals.push(first);
            while events < BATCH_EVENTS && bytes < BATCH_BYTES {
                match queue.try_recv() {
                    Ok(Some(next)) => {
                        (events, bytes) = (events + next.events.len(), bytes + next.bytes);
                        proposals.push(next);
                    }
                    ended => {
                        is_open = ended.is_err();
                        break;
                    }
                }
            }
            let (answered, started, _under_way) = (proposals.len(), Instant::now(), waves.map(Waves::join));
            self.commit(proposals).await;
            (self.callers, self.took) = (answered + queue.len(), started.elapsed());
        }
        self.end_turn().await;
    }

    async fn wait<T>(&mut self, queue: &mut mpsc::UnboundedReceiver<T>) -> Option<T> {
        if let Some(end) = self.turn_ends.filter(|end| Instant::now() < *end)
            && let Ok(next) = tokio::time::timeout_at(end, queue.recv()).await
        {
            return next;
        }
        self.end_turn().await;
        queue.recv().await
    }

    async fn commit(&mut self, proposals: Vec<Proposal>) {
        let mut rounds = super::batch::rounds(proposals);
        while let Some(round) = rounds.pop_front() {
            let (mut batch, proposals) = super::batch::join(round);
            if proposals.is_empty() {
                continue;
            }
            self.verified.mark_verified(&mut batch);
            let (started, commands, events) = (Instant::now(), proposals.len(), batch.events.len());
            let written = self.write(&batch).instrument(tracing::debug_span!("commit", commands, events)).await;
            self.meters.record(&written, commands, events, started.elapsed());
            match written {
                Ok(Commit::Done { after }) => self.verified.learn(&batch, &proposals, after),
                _ => self.verified.forget(),
            }
            match written {
                Ok(Commit::Done { after }) => self.acknowledge(proposals, after).await,
                Ok(Commit::Conflict { names, commands }) => {
                    let is_contended = !names.is_empty();
                    let (stale, rest) = super::batch::split_stale(proposals, names, commands);
                    if stale.is_empty() {
                        fail(
                            rest,
                            &StoreError::new(StoreErrorKind::Refused, "the store reported a conflict with nothing"),
                        );
                        continue;
                    }
                    if is_contended && stale.iter().any(|proposal| proposal.is_retry) {
                        self.take_turn().await;
                    }
                    stale.into_iter().for_each(|proposal| proposal.settle(CommitResult::Stale));
                    rounds.push_front(rest);
                }
                // Halving finds the proposal that the store objects to, and spares its neighbours.
                Err(error) if error.kind() == StoreErrorKind::Refused && proposals.len() > 1 => {
                    let mut first = proposals;
                    rounds.push_front(first.split_off(first.len() / 2));
                    rounds.push_front(first);
                }
                Err(error) => fail(proposals, &error),
            }
        }
    }

    async fn write(&self, batch: &Batch) -> Result<Commit, StoreError> {
        AssertUnwindSafe(self.log.commit(batch)).catch_unwind().await.unwrap_or_else(|payload| {
            Err(StoreError::new(StoreErrorKind::OutcomeUnknown, format!("the store {}", describe_panic(&*payload))))
        })
    }

    async fn acknowledge(&mut self, proposals: Vec<Proposal>, mut after: Position) {
        let mut had_its_turn = false;
        for mut proposal in proposals {
            let last = after + proposal.events.len() as u64;
            for (instance, after_version) in proposal.snapshots.drain(..) {
                self.snapshots.save(instance, last, after_version);
            }
            proposal.event_runs.drain(..).for_each(|run| self.caches.cache_events(run));
            had_its_turn |= proposal.is_retry;
            proposal.settle(CommitResult::Committed { after });
            after = last;
        }
        if had_its_turn {
            self.end_turn().await;
        }
    }

    /// A process that commits without pause would win every race against one that must reload first.
    async fn take_turn(&mut self) {
        if self.turn_ends.is_none() && self.log.take_turn().await.is_ok() {
            self.turn_ends = Some(Instant::now() + LONGEST_TURN);
        }
    }

    async fn end_turn(&mut self) {
        if self.turn_ends.take().is_some() {
            self.log.end_turn().await;
        }
    }
}

/// A proposal that surely stored nothing, and whose decision rested on the failed batch, is decided again.
fn fail(proposals: Vec<Proposal>, error: &StoreError) {
    let (again, failed) = if error.kind() == StoreErrorKind::OutcomeUnknown {
        proposals.into_iter().partition(|proposal| proposal.is_read_only())
    } else {
        super::batch::split_dependent(proposals)
    };
    failed.into_iter().for_each(|proposal| proposal.fail(error.clone().into()));
    again.into_iter().for_each(|proposal| proposal.settle(CommitResult::Stale));
}
