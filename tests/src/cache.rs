//! Both caches in memory, open to tampering.

#![expect(clippy::unwrap_used, reason = "the helpers of tests may panic as tests do")]

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex};

use ensue::SystemId;
use ensue::adapter::*;

/// A snapshot cache and an event cache. Clones share their contents.
#[derive(Clone, Default)]
pub struct Cache {
    /// The snapshot of each actor.
    pub snapshots: Arc<Mutex<HashMap<SystemId, String>>>,
    /// Each event, by its actor and version.
    pub events: Arc<Mutex<BTreeMap<(SystemId, u64), String>>>,
    /// Whether each call does its work and then never returns.
    pub hangs: bool,
}

impl Cache {
    async fn answer<T>(&self, value: T) -> Result<T, StoreError> {
        if self.hangs { std::future::pending().await } else { Ok(value) }
    }
}

#[async_trait]
impl SnapshotCache for Cache {
    async fn cached_snapshot(&self, actor: SystemId) -> Result<Option<String>, StoreError> {
        let snapshot = self.snapshots.lock().unwrap().get(&actor).cloned();
        self.answer(snapshot).await
    }

    async fn cache_snapshot(&self, actor: SystemId, snapshot: &str) -> Result<(), StoreError> {
        self.snapshots.lock().unwrap().insert(actor, snapshot.to_owned());
        self.answer(()).await
    }
}

#[async_trait]
impl EventCache for Cache {
    async fn cached_events(&self, actor: SystemId, after: u64) -> Result<Vec<String>, StoreError> {
        let range = (actor, after + 1)..(actor, u64::MAX);
        let texts = self.events.lock().unwrap().range(range).map(|(_, text)| text.clone()).collect();
        self.answer(texts).await
    }

    async fn cache_events(&self, actor: SystemId, events: &[CachedEvent]) -> Result<(), StoreError> {
        self.events.lock().unwrap().extend(events.iter().map(|event| ((actor, event.version), event.text.clone())));
        self.answer(()).await
    }
}
