//! The store that lives in the process. One lock covers the log and the indexes, so a commit is one step.

mod archive;
mod index;
mod log;
mod snapshots;

use std::collections::HashMap;
use std::fmt::{self, Debug};
use std::sync::{Arc, Mutex, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use async_trait::async_trait;
use tokio::sync::Notify;

use self::index::Index;
use self::log::Log;
use crate::adapter::{
    Archive, Batch, Checkpoint, CommandKey, Commit, Entry, EventPack, EventStore, Head, IndexState, IndexUpdate,
    Logged, Name, Position, Range, Search, SearchIndex, Snapshot, StoreError, Tenure,
};
use crate::base::{EventId, SystemId, lock};

/// Keeps everything in memory, until its last clone is dropped. Clones share their data.
#[derive(Clone, Default)]
pub struct MemoryStore(Arc<Shared>);

#[derive(Default)]
struct Shared {
    data: RwLock<Data>,
    snapshots: Mutex<HashMap<SystemId, Vec<Snapshot>>>,
    packs: Mutex<HashMap<SystemId, HashMap<String, EventPack>>>,
    checkpoints: Mutex<HashMap<String, Checkpoint>>,
    grown: Notify,
}

#[derive(Default)]
struct Data {
    log: Log,
    indexes: HashMap<Arc<str>, Index>,
}

impl MemoryStore {
    /// An empty store.
    pub fn new() -> Self {
        Self::default()
    }

    fn data(&self) -> RwLockReadGuard<'_, Data> {
        self.0.data.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn data_mut(&self) -> RwLockWriteGuard<'_, Data> {
        self.0.data.write().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Debug for MemoryStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryStore").field("events", &self.data().log.len()).finish()
    }
}

#[async_trait]
impl EventStore for MemoryStore {
    async fn commit(&self, batch: &Batch) -> Result<Commit, StoreError> {
        let mut data = self.data_mut();
        batch.check_length(data.log.len())?;
        let outcome = data.log.check(batch);
        if let (&Commit::Done { after }, false) = (&outcome, batch.is_read_only()) {
            data.log.append(batch);
            for write in &batch.indexes {
                if let Some(index) = data.indexes.get_mut(&write.index) {
                    index.follow(write, after);
                }
            }
            drop(data);
            self.0.grown.notify_waiters();
        }
        Ok(outcome)
    }

    async fn heads(&self, names: &[Name]) -> Result<(Position, Vec<Head>), StoreError> {
        let log = &self.data().log;
        Ok((log.len(), names.iter().map(|name| log.head(name)).collect()))
    }

    async fn read(&self, range: &Range) -> Result<Vec<Logged>, StoreError> {
        Ok(self.data().log.read(range))
    }

    async fn position_of(&self, event: EventId) -> Result<Option<Position>, StoreError> {
        Ok(self.data_mut().log.position_of(event))
    }

    async fn holders(&self, name: &Name) -> Result<Vec<Tenure>, StoreError> {
        Ok(self.data().log.holders(name))
    }

    async fn names(&self, actor: SystemId) -> Result<Vec<Tenure>, StoreError> {
        Ok(self.data().log.names(actor))
    }

    async fn command(&self, key: &CommandKey) -> Result<Option<Arc<str>>, StoreError> {
        Ok(self.data().log.commands.get(key).cloned())
    }

    async fn erase(&self, positions: &[Position]) -> Result<(), StoreError> {
        let log = &mut self.data_mut().log;
        positions.iter().for_each(|position| log.delete(*position));
        Ok(())
    }

    async fn checkpoint(&self, name: &str) -> Result<Option<Checkpoint>, StoreError> {
        Ok(lock(&self.0.checkpoints).get(name).cloned())
    }

    async fn save_checkpoint(&self, checkpoint: &Checkpoint) -> Result<bool, StoreError> {
        let mut checkpoints = lock(&self.0.checkpoints);
        let is_next = checkpoints.get(&checkpoint.name).map_or(0, |stored| stored.revision) + 1 == checkpoint.revision;
        if is_next {
            checkpoints.insert(checkpoint.name.clone(), checkpoint.clone());
        }
        Ok(is_next)
    }

    fn archive(&self) -> Option<&dyn Archive> {
        Some(self)
    }

    async fn wait_for_events(&self, after: Position) {
        // Subscribes before checking the length, so that a commit between the two is not missed.
        let grown = self.0.grown.notified();
        if self.data().log.len() <= after {
            grown.await;
        }
    }
}

#[async_trait]
impl SearchIndex for MemoryStore {
    async fn index_state(&self, index: &str) -> Result<Option<IndexState>, StoreError> {
        Ok(self.data().indexes.get(index).map(|index| index.state))
    }

    async fn update_index(&self, update: &IndexUpdate) -> Result<bool, StoreError> {
        let Data { log, indexes } = &mut *self.data_mut();
        if indexes.get(&update.index).map(|index| index.state) != update.expected {
            return Ok(false);
        }
        let live = update.next.live && log.last_of_type(&update.index) <= update.next.position;
        let state = IndexState { live, ..update.next };
        let index = indexes.entry(update.index.clone()).or_insert_with(|| Index::new(state));
        if update.clear {
            *index = Index::new(state);
        }
        index.state = state;
        index.set(&update.entries);
        Ok(true)
    }

    async fn search(&self, search: &Search) -> Result<(Option<IndexState>, Vec<String>), StoreError> {
        let data = self.data();
        Ok(data.indexes.get(&search.index).map(|index| (Some(index.state), index.search(search))).unwrap_or_default())
    }

    async fn count(&self, search: &Search) -> Result<(Option<IndexState>, u64), StoreError> {
        let data = self.data();
        Ok(data.indexes.get(&search.index).map(|index| (Some(index.state), index.count(search))).unwrap_or_default())
    }

    async fn list_entries(&self, index: &str, after: &str, ids: usize) -> Result<Option<Vec<Entry>>, StoreError> {
        Ok(Some(self.data().indexes.get(index).map(|index| index.entries(after, ids)).unwrap_or_default()))
    }
}
