//! Takes snapshots and writes them in the background, after the events that they hold are durable.
//!
//! No reply waits for this. A snapshot lost in a crash is taken again at the actor's next command.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use hashlink::LinkedHashMap;
use tokio::sync::Notify;

use super::{codec, packs};
use crate::adapter::{LogReader, Name, Position, SnapshotStore};
use crate::base::{Result, SystemId, VectorClock, lock, telemetry};
use crate::load::SharedCaches;
use crate::state::{Instance, Lineage};

/// How long snapshots gather, so that they take the store's write lock from commands seldom.
const LINGER: Duration = Duration::from_millis(25);
/// When the store falls this far behind, further snapshots are skipped.
const MOST_UNWRITTEN: usize = 10_000;
const MOST_UNWRITTEN_BYTES: usize = 16 << 20;

pub(crate) struct Snapshots {
    pub(super) store: Arc<dyn SnapshotStore>,
    log: LogReader,
    caches: Arc<SharedCaches>,
    node: String,
    unwritten: Mutex<LinkedHashMap<SystemId, Unwritten>>,
    /// The size of their states. It changes only under the lock of `unwritten`.
    bytes: AtomicUsize,
    added: Notify,
    writing: tokio::sync::Mutex<()>,
}

#[derive(Clone)]
struct Unwritten {
    instance: Arc<Instance>,
    position: Position,
    /// The count of own events at the last snapshot that was written.
    after_version: u64,
    discard: Vec<String>,
}

/// What a load found wrong with an actor's snapshots.
#[derive(Default)]
pub(crate) struct Repair {
    /// The merge of all their vectors, which the next one must dominate.
    pub(super) floor: VectorClock,
    pub(super) has_siblings: bool,
    bad_slots: Vec<String>,
}

impl Repair {
    pub(super) fn discard(&mut self, actor: &Name, slot: String, reason: &str) {
        if self.bad_slots.is_empty() {
            tracing::warn!(%actor, reason, "a snapshot cannot be used; replaying the log and writing a new one");
        }
        self.bad_slots.push(slot);
    }

    pub(super) fn is_due(&self) -> bool {
        self.has_siblings || !self.bad_slots.is_empty()
    }
}

impl Snapshots {
    pub(crate) fn new(store: Arc<dyn SnapshotStore>, log: LogReader, caches: Arc<SharedCaches>, node: String) -> Self {
        Self {
            store,
            log,
            caches,
            node,
            unwritten: Mutex::default(),
            bytes: AtomicUsize::new(0),
            added: Notify::new(),
            writing: <_>::default(),
        }
    }

    /// If the instance has reached its threshold, makes it the next snapshot and returns the count of its own events at
    /// the one before. The caller passes both to [`Snapshots::save`] once the instance is committed.
    pub(crate) fn take_if_due(&self, instance: &mut Instance) -> Option<u64> {
        (instance.is_due_for_snapshot() && instance.system_id().is_some())
            .then(|| self.advance(instance, VectorClock::new()))
    }

    fn advance(&self, instance: &mut Instance, mut vector: VectorClock) -> u64 {
        let last = Arc::clone(&instance.lineage);
        vector.merge(&last.vector);
        vector.increment(&self.node);
        instance.lineage = Arc::new(Lineage {
            text: vector.to_string(),
            vector,
            ancestor: last.vector.clone(),
            version: instance.progress.version,
        });
        instance.since_snapshot = 0;
        last.version
    }

    /// Replaces bad or divergent snapshots with one of `instance`, which is exact at `position`.
    pub(crate) fn repair(&self, mut instance: Arc<Instance>, position: Position, repair: Repair) -> Arc<Instance> {
        if repair.is_due() {
            let after_version = self.advance(Arc::make_mut(&mut instance), repair.floor);
            self.add(Unwritten { instance: Arc::clone(&instance), position, after_version, discard: repair.bad_slots });
        }
        instance
    }

    pub(crate) fn save(&self, instance: Arc<Instance>, position: Position, after_version: u64) {
        self.add(Unwritten { instance, position, after_version, discard: Vec::new() });
    }

    /// Of two unwritten snapshots of one actor, only the later is kept.
    fn add(&self, mut next: Unwritten) {
        let Some(system_id) = next.instance.system_id() else { return };
        let mut unwritten = lock(&self.unwritten);
        if let Some(earlier) = unwritten.remove(&system_id) {
            next.after_version = next.after_version.min(earlier.after_version);
            next.discard.extend(earlier.discard);
            self.bytes.fetch_sub(earlier.instance.size.bytes(), Ordering::Relaxed);
        }
        if unwritten.len() < MOST_UNWRITTEN && self.bytes.load(Ordering::Relaxed) < MOST_UNWRITTEN_BYTES {
            self.bytes.fetch_add(next.instance.size.bytes(), Ordering::Relaxed);
            unwritten.insert(system_id, next);
            self.added.notify_one();
        }
    }

    pub(crate) fn unwritten(&self, system_id: SystemId) -> Option<Arc<Instance>> {
        lock(&self.unwritten).get(&system_id).map(|unwritten| Arc::clone(&unwritten.instance))
    }

    /// Writes snapshots as they come, for as long as it is polled.
    pub(crate) async fn run(&self) {
        loop {
            self.added.notified().await;
            tokio::time::sleep(LINGER).await;
            self.flush().await;
        }
    }

    pub(crate) async fn flush(&self) {
        let _writing = self.writing.lock().await;
        // They stay listed while they are written, so that a load finds each either here or in the store.
        let taken = lock(&self.unwritten).clone();
        if let Err(error) = self.write(&taken).await {
            tracing::warn!(%error, "cannot write snapshots; loads will replay more events");
        }
        lock(&self.unwritten).retain(|system_id, current| {
            let Some(written) = taken.get(system_id) else { return true };
            current.after_version = written.instance.progress.version;
            current.discard.drain(..written.discard.len().min(current.discard.len()));
            let is_written = Arc::ptr_eq(&current.instance, &written.instance);
            self.bytes.fetch_sub(if is_written { current.instance.size.bytes() } else { 0 }, Ordering::Relaxed);
            !is_written
        });
    }

    async fn write(&self, taken: &LinkedHashMap<SystemId, Unwritten>) -> Result<()> {
        let mut snapshots = Vec::new();
        for (&system_id, Unwritten { instance, position, after_version, discard }) in taken {
            if !discard.is_empty() {
                self.store.remove_snapshots(&instance.actor_type.name, system_id, discard).await?;
            }
            match codec::encode(instance, system_id, &self.node, *position) {
                Ok(snapshot) => snapshots.push(snapshot),
                Err(reason) => tracing::warn!(actor = %instance.name, reason, "cannot take a snapshot"),
            }
            if instance.actor_type.model().store_event_pack && instance.progress.merged.is_none() {
                let pack = packs::pack(&self.log, instance, system_id, *position, *after_version).await?;
                self.store.save_pack(&pack).await?;
            }
        }
        if !snapshots.is_empty() {
            self.store.save_snapshots(&snapshots).await?;
            telemetry::count_snapshots(snapshots.len());
        }
        snapshots.into_iter().for_each(|snapshot| self.caches.cache_snapshot(snapshot));
        Ok(())
    }
}
