//! Takes proposals from the queue, as many at a time as one batch should hold.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::proposal::Proposal;
use crate::base::gather;

/// A batch takes no further proposal once it has this many events or bytes.
const BATCH_EVENTS: usize = 10_000;
const BATCH_BYTES: usize = 16 << 20;
/// How often in a row it yields for a caller that does not come. A yield takes a few microseconds.
const MOST_IDLE_YIELDS: usize = 32;

/// Lets the partitions of one runtime time their commits together. A single store has none.
#[async_trait]
pub trait Pacer: Send + Sync + 'static {
    /// Returns when a partition should collect its next batch. Its last one took `last_commit`.
    async fn wait(&self, last_commit: Duration);

    /// Notes that a commit is under way, until the result is dropped.
    fn begin_commit(self: Arc<Self>) -> Box<dyn Send>;
}

pub(crate) struct Collector {
    /// `None` in it means that no more will come.
    queue: mpsc::UnboundedReceiver<Option<Proposal>>,
    pacer: Option<Arc<dyn Pacer>>,
    is_closed: bool,
    /// The callers that were waiting when the last batch ended, its own included.
    callers: usize,
    last_commit: Duration,
}

impl Collector {
    pub(crate) fn new(queue: mpsc::UnboundedReceiver<Option<Proposal>>, pacer: Option<Arc<dyn Pacer>>) -> Self {
        Self { queue, pacer, is_closed: false, callers: 0, last_commit: Duration::ZERO }
    }

    /// Waits for a proposal. Returns `None` once the queue is closed and empty.
    pub(super) async fn first(&mut self) -> Option<Proposal> {
        if self.is_closed { None } else { self.queue.recv().await? }
    }

    /// Gives `commit` the first proposal and those that are waiting behind it.
    pub(super) async fn collect<F: Future>(&mut self, first: Proposal, commit: impl FnOnce(Vec<Proposal>) -> F) {
        // A lone caller has nobody to wait for.
        let pacer = self.pacer.clone().filter(|_| self.callers > 1);
        if let Some(pacer) = &pacer {
            pacer.wait(self.last_commit).await;
        }
        // The last batch's callers are about to send again. Without this wait the first of them would commit alone,
        // and the rest would wait a whole commit for it.
        let queue = &self.queue;
        gather(|| queue.len(), self.callers.saturating_sub(1), MOST_IDLE_YIELDS).await;
        let proposals = self.take_waiting(first);
        let (answered, started, _under_way) = (proposals.len(), Instant::now(), pacer.map(Pacer::begin_commit));
        commit(proposals).await;
        (self.callers, self.last_commit) = (answered + self.queue.len(), started.elapsed());
    }

    fn take_waiting(&mut self, first: Proposal) -> Vec<Proposal> {
        let (mut events, mut bytes) = (first.events.len(), first.bytes);
        let mut proposals = Vec::with_capacity(self.queue.len() + 1);
        proposals.push(first);
        while events < BATCH_EVENTS && bytes < BATCH_BYTES && !self.is_closed {
            let Ok(next) = self.queue.try_recv() else { break };
            self.is_closed = next.is_none();
            if let Some(next) = next {
                (events, bytes) = (events + next.events.len(), bytes + next.bytes);
                proposals.push(next);
            }
        }
        proposals
    }
}
