//! A real store behind a wrapper that watches its commits and can make them go wrong.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use ensue::adapter::*;
use ensue::{EventId, SystemId};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::sync::{Semaphore, watch};

type Result<T> = std::result::Result<T, StoreError>;

type Interlude = Box<dyn FnMut() -> BoxFuture<'static, ()> + Send>;

/// What happens to the next commit that writes.
#[derive(Clone, Copy)]
pub enum Mishap {
    Fails,
    LosesItsAcknowledgement,
    Panics,
    WaitsForRelease,
    WaitsThenFails,
}

/// A store refuses any batch in which an event holds this.
pub const POISON: &str = "poison";

#[derive(Clone)]
pub struct Probe {
    store: Arc<dyn Store>,
    shared: Arc<Shared>,
}

struct Shared {
    mishaps: Mutex<VecDeque<Mishap>>,
    waiting: watch::Sender<usize>,
    released: Semaphore,
    batches: Mutex<Vec<Batch>>,
    events_read: AtomicUsize,
    index_updates: AtomicUsize,
    is_cut_off: AtomicBool,
    has_slow_checkpoints: AtomicBool,
    refuses_checkpoints: AtomicBool,
    holds_next_checkpoint: AtomicBool,
    refusals: AtomicUsize,
    interlude: Mutex<Option<Interlude>>,
}

impl Probe {
    pub fn new(store: Arc<dyn Store>) -> Self {
        let shared = Shared {
            mishaps: Mutex::default(),
            waiting: watch::Sender::new(0),
            released: Semaphore::new(0),
            batches: Mutex::default(),
            events_read: AtomicUsize::new(0),
            index_updates: AtomicUsize::new(0),
            is_cut_off: AtomicBool::new(false),
            has_slow_checkpoints: AtomicBool::new(false),
            refuses_checkpoints: AtomicBool::new(false),
            holds_next_checkpoint: AtomicBool::new(false),
            refusals: AtomicUsize::new(0),
            interlude: Mutex::default(),
        };
        Self { store, shared: Arc::new(shared) }
    }

    pub fn next_commit(&self, mishap: Mishap) {
        self.shared.mishaps.lock().unwrap().push_back(mishap);
    }

    /// Runs something before each read of heads.
    pub fn before_heads<F: Future<Output = ()> + Send + 'static>(&self, mut run: impl FnMut() -> F + Send + 'static) {
        *self.shared.interlude.lock().unwrap() = Some(Box::new(move || run().boxed()));
    }

    pub async fn until_a_commit_waits(&self) {
        self.shared.waiting.subscribe().wait_for(|waiting| *waiting > 0).await.unwrap();
    }

    pub fn release(&self) {
        self.shared.waiting.send_modify(|waiting| *waiting -= 1);
        self.shared.released.add_permits(1);
    }

    /// The number of events in each batch that was stored.
    pub fn batches(&self) -> Vec<usize> {
        self.shared.batches.lock().unwrap().iter().map(|batch| batch.events.len()).collect()
    }

    /// Commits what was stored through this probe to another store too.
    pub async fn copy_to(&self, other: &dyn EventStore) {
        let batches = self.shared.batches.lock().unwrap().clone();
        for batch in batches {
            assert!(matches!(other.commit(&batch).await, Ok(Commit::Done { .. })));
        }
    }

    /// The count since the last call.
    pub fn events_read(&self) -> usize {
        self.shared.events_read.swap(0, Ordering::SeqCst)
    }

    /// The count since the last call.
    pub fn index_updates(&self) -> usize {
        self.shared.index_updates.swap(0, Ordering::SeqCst)
    }

    /// Makes reads of events and all use of checkpoints fail, or work again.
    pub fn cut_off(&self, is_cut_off: bool) {
        self.shared.is_cut_off.store(is_cut_off, Ordering::SeqCst);
    }

    pub fn slow_checkpoints(&self) {
        self.shared.has_slow_checkpoints.store(true, Ordering::SeqCst);
    }

    /// The next checkpoint is written, and its answer waits for release as a commit does.
    pub fn hold_next_checkpoint(&self) {
        self.shared.holds_next_checkpoint.store(true, Ordering::SeqCst);
    }

    pub fn refuse_checkpoints(&self) {
        self.shared.refuses_checkpoints.store(true, Ordering::SeqCst);
    }

    /// The count of calls that were cut off or refused.
    pub fn refusals(&self) -> usize {
        self.shared.refusals.load(Ordering::SeqCst)
    }

    fn check_reachable(&self) -> Result<()> {
        if self.shared.is_cut_off.load(Ordering::SeqCst) {
            self.shared.refusals.fetch_add(1, Ordering::SeqCst);
            return Err(StoreError::new(StoreErrorKind::Unavailable, "cut off"));
        }
        Ok(())
    }

    async fn wait_for_release(&self) {
        self.shared.waiting.send_modify(|waiting| *waiting += 1);
        self.shared.released.acquire().await.unwrap().forget();
    }
}

#[async_trait]
impl EventStore for Probe {
    async fn commit(&self, batch: &Batch) -> Result<Commit> {
        if batch.events.iter().any(|event| event.data.contains(POISON)) {
            return Err(StoreError::new(StoreErrorKind::Refused, "a poisoned event"));
        }
        let mishap = if batch.is_read_only() { None } else { self.shared.mishaps.lock().unwrap().pop_front() };
        if let Some(Mishap::WaitsForRelease | Mishap::WaitsThenFails) = mishap {
            self.wait_for_release().await;
        }
        match mishap {
            Some(Mishap::Fails | Mishap::WaitsThenFails) => {
                return Err(StoreError::new(StoreErrorKind::Unavailable, "the disk is gone"));
            }
            Some(Mishap::Panics) => panic!("a bug in the store"),
            _ => {}
        }
        let commit = self.store.commit(batch).await?;
        if matches!(commit, Commit::Done { .. }) && !batch.is_read_only() {
            self.shared.batches.lock().unwrap().push(batch.clone());
        }
        match mishap {
            Some(Mishap::LosesItsAcknowledgement) => Err(StoreError::new(StoreErrorKind::OutcomeUnknown, "cut off")),
            _ => Ok(commit),
        }
    }

    async fn heads(&self, names: &[Name]) -> Result<(Position, Vec<Head>)> {
        let interlude = self.shared.interlude.lock().unwrap().as_mut().map(|run| run());
        if let Some(interlude) = interlude {
            interlude.await;
        }
        self.store.heads(names).await
    }

    async fn read(&self, range: &Range) -> Result<Vec<Logged>> {
        self.check_reachable()?;
        let events = self.store.read(range).await?;
        self.shared.events_read.fetch_add(events.len(), Ordering::SeqCst);
        Ok(events)
    }

    async fn payloads(&self, range: &Range) -> Result<Option<Payloads>> {
        self.store.payloads(range).await
    }

    async fn position_of(&self, event: EventId) -> Result<Option<Position>> {
        self.store.position_of(event).await
    }

    async fn holders(&self, name: &Name) -> Result<Vec<Tenure>> {
        self.store.holders(name).await
    }

    async fn names(&self, actor: SystemId) -> Result<Vec<Tenure>> {
        self.store.names(actor).await
    }

    async fn command(&self, key: &CommandKey) -> Result<Option<Arc<str>>> {
        self.store.command(key).await
    }

    async fn take_turn(&self) -> Result<()> {
        self.store.take_turn().await
    }

    async fn end_turn(&self) {
        self.store.end_turn().await;
    }

    async fn wait_for_events(&self, after: Position) {
        self.store.wait_for_events(after).await;
    }

    async fn checkpoint(&self, name: &str) -> Result<Option<Checkpoint>> {
        self.check_reachable()?;
        self.store.checkpoint(name).await
    }

    async fn save_checkpoint(&self, checkpoint: &Checkpoint) -> Result<bool> {
        self.check_reachable()?;
        if self.shared.refuses_checkpoints.load(Ordering::SeqCst) {
            self.shared.refusals.fetch_add(1, Ordering::SeqCst);
            return Err(StoreError::new(StoreErrorKind::Refused, "it is too large"));
        }
        if self.shared.has_slow_checkpoints.load(Ordering::SeqCst) {
            tokio::time::sleep(std::time::Duration::from_millis(30)).await;
        }
        let saved = self.store.save_checkpoint(checkpoint).await;
        if self.shared.holds_next_checkpoint.swap(false, Ordering::SeqCst) {
            self.wait_for_release().await;
        }
        saved
    }

    async fn close(&self) {
        self.store.close().await;
    }
}

#[async_trait]
impl SnapshotStore for Probe {
    async fn snapshots(&self, actor: &str, system_id: SystemId) -> Result<Vec<Snapshot>> {
        self.store.snapshots(actor, system_id).await
    }

    async fn save_snapshots(&self, snapshots: &[Snapshot]) -> Result<()> {
        self.store.save_snapshots(snapshots).await
    }

    async fn remove_snapshots(&self, actor: &str, system_id: SystemId, slots: &[String]) -> Result<()> {
        self.store.remove_snapshots(actor, system_id, slots).await
    }

    async fn packs(&self, system_id: SystemId, after_version: u64) -> Result<Vec<EventPack>> {
        self.store.packs(system_id, after_version).await
    }

    async fn save_pack(&self, pack: &EventPack) -> Result<()> {
        self.store.save_pack(pack).await
    }
}

#[async_trait]
impl SearchIndex for Probe {
    async fn index_state(&self, index: &str) -> Result<Option<IndexState>> {
        self.store.index_state(index).await
    }

    async fn update_index(&self, update: &IndexUpdate) -> Result<bool> {
        self.shared.index_updates.fetch_add(1, Ordering::SeqCst);
        self.store.update_index(update).await
    }

    async fn search(&self, search: &Search) -> Result<(Option<IndexState>, Vec<String>)> {
        self.store.search(search).await
    }

    async fn count(&self, search: &Search) -> Result<(Option<IndexState>, u64)> {
        self.store.count(search).await
    }
}
