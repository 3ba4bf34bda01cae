//! Takes in entries from a peer. Each is refused, kept waiting or stored by itself, whatever becomes of its neighbours.

use std::sync::Arc;

use ensue::EventId;
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::admit::Admission;
use super::{Draft, Fork, SignedLog};
use crate::entry::{Checked, Entry, Link, SignedRecord};
use crate::ledger::Arrival;
use crate::ledger::rows::Verdict;
use crate::{Error, ErrorKind, NodeId, Result};

const MOST_REFUSALS: usize = 10_000;

/// What became of the entries of a sync, in one direction.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Receipt {
    /// How many were new, and are now durable.
    pub accepted: u64,
    /// How many were held already.
    pub duplicates: u64,
    /// How many wait in memory for others that they follow.
    pub waiting: u64,
    /// The first 10,000 that were refused. One of a revoked author has no effect, but is stored, since others may
    /// follow it.
    #[serde(rename = "rejected_reasons")]
    pub refused: Vec<Refusal>,
}

/// Why an entry was refused.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Refusal {
    /// The id of the entry, which is that of its first event, if that much could be read.
    pub event_id: Option<EventId>,
    /// The kind of fault.
    pub reason: ErrorKind,
    /// The fault, in one line.
    #[serde(default)]
    pub message: String,
}

impl Refusal {
    pub(crate) fn new(event_id: Option<EventId>, error: &Error) -> Self {
        Self { event_id, reason: error.kind(), message: error.to_string() }
    }
}

impl Receipt {
    pub(crate) fn add(&mut self, later: Self) {
        self.accepted = self.accepted.saturating_add(later.accepted);
        (self.duplicates, self.waiting) = (self.duplicates.saturating_add(later.duplicates), later.waiting);
        self.refused.extend(later.refused.into_iter().take(MOST_REFUSALS.saturating_sub(self.refused.len())));
    }
}

/// What a draft does with each of a run of entries.
#[derive(Default)]
struct Plan {
    receipt: Receipt,
    early: Vec<bool>,
}

impl SignedLog {
    pub(crate) async fn ingest(
        self: &Arc<Self>,
        checked: Vec<Checked>,
        forks: &[Fork],
        arrival: Arrival,
        community: NodeId,
    ) -> Result<Receipt> {
        let mut waiting = self.waiting.lock().await;
        let (mut receipt, mut entries) = (Receipt::default(), Vec::new());
        for entry in checked {
            entry.map_or_else(|refusal| receipt.refused.push(refusal), |entry| entries.push(entry));
        }
        if arrival == Arrival::Received {
            entries.extend(waiting.entries().cloned());
        }
        // An entry's Lamport time is greater than that of all that it follows.
        entries.sort_by_key(|entry| (entry.body.lamport, entry.link));
        entries.dedup_by_key(|entry| entry.link);
        // One that breaks that rule goes last, or it would seem to wait for an entry that is already here.
        let times: HashMap<_, _> = entries.iter().map(|entry| (entry.link, entry.body.lamport)).collect();
        let is_backdated = |entry: &Entry| entry.predecessors().any(|it| times.get(&it) >= Some(&entry.body.lamport));
        entries.sort_by_key(|entry| is_backdated(entry));

        let is_alone = |entry: &Entry| entry.change().is_some() && arrival == Arrival::Received;
        for run in entries.chunk_by(|a, b| !is_alone(a) && !is_alone(b)) {
            let plan = self.ingest_run(run, forks, arrival, community).await?;
            receipt.add(plan.receipt);
            for (entry, is_early) in run.iter().zip(plan.early).filter(|_| arrival == Arrival::Received) {
                if is_early { waiting.keep(entry) } else { waiting.remove(entry) }
            }
        }
        Ok(Receipt { waiting: waiting.len() as u64, ..receipt })
    }

    /// The merge is planned while local commands go on, and checked under the lock. If one came between, it is planned
    /// again under the lock, so that a busy replica still takes its peers' entries in.
    async fn ingest_run(
        self: &Arc<Self>,
        run: &[Arc<Entry>],
        forks: &[Fork],
        arrival: Arrival,
        community: NodeId,
    ) -> Result<Plan> {
        let mut draft = Draft::new(self, self.current().await?);
        if let Ok(plan) = draft.plan(run, forks, arrival, community).await
            && self.commit(draft, self.turn().await).await?.is_done()
        {
            return Ok(plan);
        }
        loop {
            let (mut draft, turn) = self.begin().await?;
            let plan = draft.plan(run, forks, arrival, community).await?;
            if self.commit(draft, turn).await?.is_done() {
                return Ok(plan);
            }
        }
    }

    /// Ends the backfill if all below the snapshot is stored. Returns whether nothing is left to backfill.
    pub(crate) async fn finish_backfill(self: &Arc<Self>) -> Result<bool> {
        loop {
            let (mut draft, turn) = self.begin().await?;
            let chains = &mut draft.ledger.chains;
            if chains.floor.is_empty() || !chains.floor.is_subset(&chains.filled) {
                return Ok(chains.floor.is_empty());
            }
            (chains.floor, chains.filled, chains.era) = (<_>::default(), <_>::default(), chains.era + 1);
            draft.wants_state = true;
            draft.judge_all().await?;
            self.commit(draft, turn).await?;
        }
    }

    pub(crate) async fn entries_waiting(&self) -> usize {
        self.waiting.lock().await.len()
    }
}

impl Draft {
    async fn plan(&mut self, run: &[Arc<Entry>], forks: &[Fork], arrival: Arrival, community: NodeId) -> Result<Plan> {
        if arrival == Arrival::Received {
            let roots = run.iter().flat_map(|entry| entry.events()).filter(|event| event.parents.is_empty());
            self.read_holders(roots.map(|event| event.name()).collect::<Vec<_>>()).await?;
            let keys: Vec<_> = run.iter().filter_map(|entry| entry.record()).map(SignedRecord::key).collect();
            self.read_commands(keys).await?;
            self.read_ids(run.iter().flat_map(|entry| entry.events()).map(|event| event.id).collect()).await?;
        }
        let forks = self.before.chains.never_pruned(&*self.log.store, forks).await?;
        let (mut plan, mut of_strangers) = (Plan::default(), HashMap::<Link, Error>::default());
        for entry in run {
            let refusal = |error: &Error| Refusal::new(Some(entry.body.event_id), error);
            let admission = match entry.previous().and_then(|previous| of_strangers.get(&previous)) {
                Some(error) => Err(error.clone()),
                None => self.admit(entry, forks.contains(&entry.link), arrival, community).await,
            };
            of_strangers.extend(
                admission.clone().err().filter(|it| it.kind() == ErrorKind::UnknownAuthor).map(|it| (entry.link, it)),
            );
            plan.early.push(admission == Ok(Admission::Early));
            match admission {
                Ok(Admission::New) => match self.append(entry, arrival).await? {
                    Verdict::Revoked if arrival == Arrival::Received => {
                        let message = format!("{} no longer had the right to write this", entry.body.author);
                        plan.receipt.refused.push(refusal(&ErrorKind::RevokedAuthor.because(message)));
                    }
                    _ => plan.receipt.accepted += 1,
                },
                Ok(Admission::Duplicate) => plan.receipt.duplicates += 1,
                Ok(Admission::Early) => {}
                Err(error) if matches!(error.kind(), ErrorKind::Store | ErrorKind::DbCorrupt) => return Err(error),
                Err(error) => plan.receipt.refused.push(refusal(&error)),
            }
        }
        Ok(plan)
    }
}
