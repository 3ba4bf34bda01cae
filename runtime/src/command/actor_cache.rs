//! The actors held in memory, least recently used first, and the turn that a command takes on each.

use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use hashlink::LinkedHashMap;
use tracing::Instrument;

use super::commit::proposal::{CommitResult, Ticket};
use crate::actor::ActorType;
use crate::adapter::Name;
use crate::base::{LoadMeters, Result, lock};
use crate::load::Loader;
use crate::state::Instance;

/// An actor in use cannot be evicted. After meeting this many, eviction waits for the next call.
const MOST_SKIPPED: usize = 4;
/// A state that is found stale adds this to the staleness, and one found current takes 1 away. So the staleness grows
/// while more than a quarter of them are stale.
const STALE_WEIGHT: u32 = 3;
const MOST_STALENESS: u32 = 64;

pub(crate) struct ActorCache {
    slots: Mutex<LinkedHashMap<Name, Arc<Slot>>>,
    capacity: usize,
    byte_capacity: usize,
    /// The size of the states in all slots.
    bytes: Arc<AtomicUsize>,
    loads: AtomicU64,
    staleness: AtomicU32,
    meters: LoadMeters,
}

pub(super) struct Slot {
    /// Held from the moment that a command reads the state until its proposal is queued.
    pub(super) turn: Arc<tokio::sync::Mutex<()>>,
    latest: Mutex<LatestState>,
    cache_bytes: Arc<AtomicUsize>,
}

/// An actor's newest state in this process, which may not be committed yet.
#[derive(Clone, Default)]
pub(super) struct LatestState {
    pub(super) instance: Option<Arc<Instance>>,
    /// The commit of its last events. If that fails, the instance must not be used.
    pub(super) ticket: Option<Arc<Ticket>>,
    /// The value of [`ActorCache::loads`] when the state that it grew from was read from the store.
    pub(super) loaded_at: u64,
}

impl LatestState {
    pub(super) fn is_pending(&self) -> bool {
        self.ticket.as_ref().is_some_and(|ticket| !ticket.initialized())
    }

    /// The instance, unless its commit has failed.
    pub(super) fn unless_failed(&self) -> Option<&Arc<Instance>> {
        let result = self.ticket.as_ref().and_then(|ticket| ticket.get());
        self.instance.as_ref().filter(|_| matches!(result, None | Some(CommitResult::Committed { .. })))
    }

    pub(super) async fn wait_for_commit(&self) {
        if let Some(ticket) = &self.ticket {
            ticket.wait().await;
        }
    }
}

impl Slot {
    pub(super) fn latest(&self) -> LatestState {
        lock(&self.latest).clone()
    }

    pub(super) fn set_latest(&self, latest: LatestState) {
        let _dropped_after_the_lock = self.replace(&mut lock(&self.latest), latest);
    }

    fn replace(&self, latest: &mut LatestState, next: LatestState) -> LatestState {
        let bytes = |state: &LatestState| state.instance.as_ref().map_or(0, |instance| instance.size.bytes());
        if bytes(&next) != bytes(latest) {
            self.cache_bytes.fetch_add(bytes(&next).wrapping_sub(bytes(latest)), Ordering::Relaxed);
        }
        std::mem::replace(latest, next)
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.set_latest(LatestState::default());
    }
}

impl ActorCache {
    pub(crate) fn new(capacity: usize, byte_capacity: usize) -> Self {
        Self {
            slots: Mutex::default(),
            capacity,
            byte_capacity,
            bytes: Arc::default(),
            loads: AtomicU64::new(0),
            staleness: AtomicU32::new(0),
            meters: LoadMeters::new(),
        }
    }

    /// The count of loads begun so far, which serves as a clock.
    pub(super) fn loads(&self) -> u64 {
        self.loads.load(Ordering::SeqCst)
    }

    /// Whether other writers have lately left so many copies stale that checking one first is quicker than losing a
    /// commit over it.
    pub(super) fn is_often_stale(&self) -> bool {
        self.staleness.load(Ordering::Relaxed) > MOST_STALENESS / 2
    }

    /// Two threads may overwrite each other here, which does no harm to an estimate.
    fn note_check(&self, was_stale: bool) {
        let staleness = self.staleness.load(Ordering::Relaxed);
        let staleness =
            if was_stale { MOST_STALENESS.min(staleness + STALE_WEIGHT) } else { staleness.saturating_sub(1) };
        self.staleness.store(staleness, Ordering::Relaxed);
    }

    /// Waits for the slot's commit in flight, and then brings its state up to date from the store.
    ///
    /// The result holds only committed events. It also goes into the slot, unless a command has put a newer state there.
    /// Its [`LatestState::loaded_at`] is returned with it.
    pub(super) async fn refresh(
        &self,
        loader: &Loader,
        actor_type: &Arc<ActorType>,
        name: &Name,
        slot: &Slot,
    ) -> Result<(Arc<Instance>, u64)> {
        let seen = slot.latest();
        seen.wait_for_commit().await;
        let loaded_at = self.loads.fetch_add(1, Ordering::SeqCst) + 1;
        let known = seen.unless_failed().cloned();
        if known.is_some() { &self.meters.hot } else { &self.meters.cold }.increment(1);
        let span = tracing::debug_span!("load", actor = actor_type.short_name(), id = &*name.id, hot = known.is_some());
        let instance = Box::pin(loader.load(actor_type, name, known).instrument(span)).await?;
        if let Some(copy) = seen.unless_failed() {
            self.note_check(copy.progress.head != instance.progress.head);
        }

        let mut latest = lock(&slot.latest);
        let same_ticket = latest.ticket.as_ref().map(Arc::as_ptr) == seen.ticket.as_ref().map(Arc::as_ptr);
        if latest.loaded_at < loaded_at && (same_ticket || latest.ticket.is_none()) {
            slot.replace(&mut latest, LatestState { instance: Some(Arc::clone(&instance)), ticket: None, loaded_at });
        }
        Ok((instance, loaded_at))
    }

    pub(super) fn slot(&self, name: &Name) -> Arc<Slot> {
        let mut slots = lock(&self.slots);
        let slot = slots.to_back(name).map(|slot| Arc::clone(slot));
        let (room, mut skipped) = (usize::from(slot.is_none()), 0);
        while (room > 0 && slots.len() >= self.capacity || self.bytes.load(Ordering::Relaxed) > self.byte_capacity)
            && skipped < MOST_SKIPPED
        {
            let Some((oldest, slot)) = slots.pop_front() else { break };
            if Arc::strong_count(&slot) > 1 || lock(&slot.latest).is_pending() {
                slots.insert(oldest, slot);
                skipped += 1;
            }
        }
        slot.unwrap_or_else(|| {
            let slot =
                Arc::new(Slot { turn: Arc::default(), latest: Mutex::default(), cache_bytes: Arc::clone(&self.bytes) });
            slots.insert(name.clone(), Arc::clone(&slot));
            slot
        })
    }
}
