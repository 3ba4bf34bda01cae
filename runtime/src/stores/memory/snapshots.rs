//! The snapshots and event packs of a memory store.

use std::collections::HashMap;

use async_trait::async_trait;

use super::MemoryStore;
use crate::adapter::{EventPack, Snapshot, SnapshotStore, StoreError};
use crate::base::{SystemId, lock};

#[async_trait]
impl SnapshotStore for MemoryStore {
    async fn snapshots(&self, actor: &str, system_id: SystemId) -> Result<Vec<Snapshot>, StoreError> {
        let all = lock(&self.0.snapshots);
        let held = all.get(&system_id).into_iter().flatten();
        Ok(held.filter(|snapshot| &*snapshot.actor == actor).cloned().collect())
    }

    async fn save_snapshots(&self, snapshots: &[Snapshot]) -> Result<(), StoreError> {
        let mut all = lock(&self.0.snapshots);
        for snapshot in snapshots {
            let held = all.entry(snapshot.system_id).or_default();
            held.retain(|old| old.slot != snapshot.slot || old.actor != snapshot.actor);
            held.push(snapshot.clone());
        }
        Ok(())
    }

    async fn remove_snapshots(&self, actor: &str, system_id: SystemId, slots: &[String]) -> Result<(), StoreError> {
        if let Some(held) = lock(&self.0.snapshots).get_mut(&system_id) {
            held.retain(|old| &*old.actor != actor || !slots.contains(&old.slot));
        }
        Ok(())
    }

    async fn packs(&self, system_id: SystemId, after_version: u64) -> Result<Vec<EventPack>, StoreError> {
        let all = lock(&self.0.packs);
        let held = all.get(&system_id).into_iter().flat_map(HashMap::values);
        Ok(held.filter(|pack| pack.last_version > after_version).cloned().collect())
    }

    async fn save_pack(&self, pack: &EventPack) -> Result<(), StoreError> {
        lock(&self.0.packs).entry(pack.system_id).or_default().insert(pack.vector.clone(), pack.clone());
        Ok(())
    }
}
