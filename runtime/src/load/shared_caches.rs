//! The optional shared caches, behind a guard: what they return is checked, and a slow or dead one is left alone.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::Instant;

use crate::adapter::{CachedEvent, Envelope, EventCache, Head, Snapshot, SnapshotCache, StoreError};
use crate::base::{EventId, Result, SystemId, lock};
use crate::state::Instance;

const TIMEOUT: Duration = Duration::from_millis(250);
/// How long a cache is left alone after it fails.
const REST: Duration = Duration::from_secs(2);
/// Writes are dropped while this many, or this many bytes, are waiting.
const WAITING_WRITES: usize = 4096;
const WAITING_BYTES: usize = 16 << 20;
/// A longer run of events is not worth caching, since a snapshot will cover it.
const LONGEST_RUN: usize = 1000;
const RUN_BYTES: usize = 1 << 20;

pub(crate) struct SharedCaches {
    snapshots: Option<Guarded<dyn SnapshotCache>>,
    events: Option<Guarded<dyn EventCache>>,
    writes: mpsc::Sender<(Write, OwnedSemaphorePermit)>,
    queue: tokio::sync::Mutex<mpsc::Receiver<(Write, OwnedSemaphorePermit)>>,
    free_bytes: Arc<Semaphore>,
}

enum Write {
    Snapshot(Box<Snapshot>),
    Events(EventRun),
}

/// Consecutive events of one actor, on their way to the cache.
#[derive(Default)]
pub(crate) struct EventRun {
    is_wanted: bool,
    previous: Option<EventId>,
    events: Vec<Arc<Envelope>>,
    bytes: usize,
}

impl EventRun {
    pub(crate) fn is_wanted(&self) -> bool {
        self.is_wanted
    }

    pub(crate) fn record(&mut self, event: Arc<Envelope>) {
        self.bytes += event.bytes();
        self.is_wanted &= self.events.len() < LONGEST_RUN && self.bytes <= RUN_BYTES;
        if self.is_wanted {
            self.events.push(event);
        }
    }
}

/// Each entry holds the id of the event before it. A chain that ends at the actor's head is therefore right, even if
/// the store has been restored from a backup since.
#[derive(Serialize, Deserialize)]
struct Chained {
    previous: Option<EventId>,
    event: Arc<Envelope>,
    checksum: u64,
}

struct Guarded<C: ?Sized> {
    cache: Arc<C>,
    resting_until: Mutex<Option<Instant>>,
}

impl<C: ?Sized> Guarded<C> {
    fn new(cache: Arc<C>) -> Self {
        Self { cache, resting_until: Mutex::new(None) }
    }

    async fn call<T>(&self, call: impl Future<Output = Result<T, StoreError>>) -> Option<T> {
        if lock(&self.resting_until).is_some_and(|until| Instant::now() < until) {
            return None;
        }
        let error = match tokio::time::timeout(TIMEOUT, call).await {
            Ok(Ok(value)) => return Some(value),
            Ok(Err(error)) => error.to_string(),
            Err(_) => format!("no answer within {TIMEOUT:?}"),
        };
        tracing::warn!(error, "a cache failed; carrying on without it for {REST:?}");
        *lock(&self.resting_until) = Some(Instant::now() + REST);
        None
    }
}

impl SharedCaches {
    pub(crate) fn new(snapshots: Option<Arc<dyn SnapshotCache>>, events: Option<Arc<dyn EventCache>>) -> Self {
        let (writes, queue) = mpsc::channel(WAITING_WRITES);
        Self {
            snapshots: snapshots.map(Guarded::new),
            events: events.map(Guarded::new),
            writes,
            queue: queue.into(),
            free_bytes: Arc::new(Semaphore::new(WAITING_BYTES)),
        }
    }

    /// The caller checks it as it would one from the store.
    pub(crate) async fn snapshot(&self, actor: SystemId) -> Option<Snapshot> {
        let guarded = self.snapshots.as_ref()?;
        serde_json::from_str(&guarded.call(guarded.cache.cached_snapshot(actor)).await??).ok()
    }

    pub(crate) fn cache_snapshot(&self, snapshot: Snapshot) {
        if self.snapshots.is_some() {
            self.enqueue(snapshot.state.len(), Write::Snapshot(Box::new(snapshot)));
        }
    }

    /// An empty run of the events that follow `instance`. Those of an aggregating actor are not wanted: its fold needs
    /// their positions.
    pub(crate) fn recorder(&self, instance: &Instance) -> EventRun {
        let is_wanted = self.events.is_some() && !instance.actor_type.aggregates();
        let previous = instance.progress.head.last_event.filter(|_| instance.progress.version > 0);
        EventRun { is_wanted, previous, events: Vec::new(), bytes: 0 }
    }

    pub(crate) fn cache_events(&self, run: EventRun) {
        if run.is_wanted && !run.events.is_empty() {
            self.enqueue(run.bytes, Write::Events(run));
        }
    }

    fn enqueue(&self, bytes: usize, write: Write) {
        if let Ok(room) = Arc::clone(&self.free_bytes).try_acquire_many_owned(u32::try_from(bytes).unwrap_or(u32::MAX))
        {
            let _dropped_when_full = self.writes.try_send((write, room));
        }
    }

    /// Brings the instance to `head` if the cache has every event in between, and otherwise leaves it as it is.
    pub(crate) async fn replay_cached_events(&self, instance: &mut Instance, head: Head) -> Result<()> {
        let (Some(guarded), Some(actor)) = (&self.events, head.system_id) else { return Ok(()) };
        let mut run = self.recorder(instance);
        if !run.is_wanted || instance.progress.head == head {
            return Ok(());
        }
        let texts = guarded.call(guarded.cache.cached_events(actor, instance.progress.version)).await;
        for text in texts.unwrap_or_default() {
            let entry = serde_json::from_str(&text).ok().filter(|entry: &Chained| {
                entry.previous == run.previous && entry.checksum == entry.event.checksum_at(0)
            });
            let Some(Chained { event, .. }) = entry else { break };
            run.previous = Some(event.id);
            run.events.push(event);
            if run.previous == head.last_event {
                return run.events.iter().try_for_each(|event| instance.replay_own(event));
            }
        }
        Ok(())
    }

    /// Writes to the caches, for as long as it is polled.
    pub(crate) async fn run(&self) {
        let mut queue = self.queue.lock().await;
        while let Some((write, _room)) = queue.recv().await {
            self.write(write).await;
        }
    }

    /// Writes what is waiting, once [`SharedCaches::run`] has stopped.
    pub(crate) async fn flush(&self) {
        let mut queue = self.queue.lock().await;
        while let Ok((write, _room)) = queue.try_recv() {
            self.write(write).await;
        }
    }

    async fn write(&self, write: Write) -> Option<()> {
        match write {
            Write::Snapshot(snapshot) => {
                let (guarded, text) = (self.snapshots.as_ref()?, serde_json::to_string(&snapshot).ok()?);
                guarded.call(guarded.cache.cache_snapshot(snapshot.system_id, &text)).await
            }
            Write::Events(EventRun { mut previous, events, .. }) => {
                let (guarded, actor) = (self.events.as_ref()?, events.first()?.system_id);
                let chain = events.into_iter().map(|event| {
                    let (version, checksum) = (event.version, event.checksum_at(0));
                    let entry = Chained { previous: previous.replace(event.id), event, checksum };
                    Some(CachedEvent { version, text: serde_json::to_string(&entry).ok()? })
                });
                guarded.call(guarded.cache.cache_events(actor, &chain.collect::<Option<Vec<_>>>()?)).await
            }
        }
    }
}
