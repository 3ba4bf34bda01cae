//! The signed log, kept in an ordinary store beside the events that the runtime folds.

mod admit;
mod append;
mod delta;
mod draft;
mod forks;
mod ingest;
mod judge;
mod local;
mod lookup;
mod names;
mod store;
mod streams;
mod waiting;

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

pub(crate) use delta::{Pull, Resume};
pub(crate) use draft::{Draft, now};
pub(crate) use ensue::__private::extension::lock;
use ensue::__private::replica;
use ensue::SystemId;
use ensue::adapter::{Commit, Position, Store};
pub(crate) use forks::Fork;
use hashlink::LruCache;
pub use ingest::{Receipt, Refusal};
pub(crate) use store::ReplicaStore;
pub(crate) use streams::StreamHistory;
use tokio::sync::OwnedMutexGuard;
use waiting::Waiting;

use crate::ledger::Ledger;
use crate::ledger::rows::Tail;
use crate::{ErrorKind, NodeKey, Result};

const CACHED_TAILS: usize = 50_000;

pub(crate) struct SignedLog {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) key: NodeKey,
    ledger: Mutex<Arc<Ledger>>,
    /// True of the log that `ledger` describes.
    tails: Mutex<LruCache<SystemId, Tail>>,
    /// Held from the last look at the ledger until the commit that rests on it.
    writer: Arc<tokio::sync::Mutex<()>>,
    /// Held by one ingest at a time.
    waiting: tokio::sync::Mutex<Waiting>,
    /// The damaged rows that the next sync should try to repair.
    pub(crate) damaged: Mutex<BTreeSet<Position>>,
}

/// The right to commit.
pub(crate) struct Turn(#[expect(dead_code, reason = "held for its drop")] OwnedMutexGuard<()>);

/// What became of a [`Draft`].
pub(crate) enum Written {
    /// The store's answer.
    Answered(Commit),
    /// Somebody else wrote first. The ledger has caught up, for another try.
    Overtaken,
}

impl Written {
    pub(crate) fn is_done(&self) -> bool {
        matches!(self, Self::Answered(Commit::Done { .. }))
    }
}

impl SignedLog {
    pub(crate) async fn open(store: Arc<dyn Store>, key: NodeKey) -> Result<Arc<Self>> {
        let ledger = match Ledger::default().caught_up(&*store).await {
            // It must start in order to repair an entry from a peer. Until then, all that needs the ledger fails.
            Err(error) if crate::repair::damaged_entry(&*store, &error).await?.is_some() => Ledger::default(),
            ledger => ledger?,
        };
        if ledger.last_row.is_none() && ledger.position > 0 {
            return Err(
                ErrorKind::NotAllowed.because("this store has events that nobody signed; a replica starts empty")
            );
        }
        ledger.check_installed()?;
        let (ledger, tails) = (Mutex::new(Arc::new(ledger)), Mutex::new(LruCache::new(CACHED_TAILS)));
        Ok(Arc::new(Self {
            store,
            key,
            ledger,
            tails,
            writer: Arc::default(),
            waiting: <_>::default(),
            damaged: <_>::default(),
        }))
    }

    /// The ledger as of this process's last look.
    fn known(&self) -> Arc<Ledger> {
        Arc::clone(&lock(&self.ledger))
    }

    /// The ledger with everything that was committed before the call, by any process.
    pub(crate) async fn current(&self) -> Result<Arc<Ledger>> {
        match self.if_current().await? {
            Some(ledger) => Ok(ledger),
            None => self.refresh(&self.turn().await).await,
        }
    }

    async fn if_current(&self) -> Result<Option<Arc<Ledger>>> {
        let (_, heads) = self.store.heads(&[replica::mark()]).await?;
        Ok(Some(self.known()).filter(|ledger| heads == [ledger.head()]))
    }

    async fn turn(&self) -> Turn {
        Turn(Arc::clone(&self.writer).lock_owned().await)
    }

    async fn refresh(&self, _: &Turn) -> Result<Arc<Ledger>> {
        if let Some(ledger) = self.if_current().await? {
            return Ok(ledger);
        }
        let ledger = Arc::new(self.known().caught_up(&*self.store).await?);
        lock(&self.tails).clear();
        *lock(&self.ledger) = Arc::clone(&ledger);
        Ok(ledger)
    }

    /// Starts a write on the current ledger.
    pub(crate) async fn begin(self: &Arc<Self>) -> Result<(Draft, Turn)> {
        let turn = self.turn().await;
        Ok((Draft::new(self, self.refresh(&turn).await?), turn))
    }

    /// It runs as a task, since a store's commit must not be dropped.
    pub(crate) async fn commit(self: &Arc<Self>, draft: Draft, turn: Turn) -> Result<Written> {
        if draft.before.last_row != self.known().last_row {
            return Ok(Written::Overtaken);
        }
        let (log, sealed) = (Arc::clone(self), draft.seal().await?);
        let committing = tokio::spawn(async move {
            let Some((batch, ledger, tails)) = sealed else {
                return Ok(Written::Answered(Commit::Done { after: log.known().position }));
            };
            let answer = log.store.commit(&batch).await?;
            match &answer {
                Commit::Done { .. } => {
                    let mut cached = lock(&log.tails);
                    tails.into_iter().for_each(|(stream, tail)| drop(cached.insert(stream, tail)));
                    *lock(&log.ledger) = Arc::new(ledger);
                }
                Commit::Conflict { names, .. } if names.contains(&replica::mark()) => {
                    return log.refresh(&turn).await.map(|_| Written::Overtaken);
                }
                Commit::Conflict { .. } => {}
            }
            Ok(Written::Answered(answer))
        });
        committing.await.unwrap_or_else(|error| {
            let message = format!("the commit did not finish: {error}");
            Err(ensue::adapter::StoreError::new(ensue::adapter::StoreErrorKind::OutcomeUnknown, message).into())
        })
    }
}
