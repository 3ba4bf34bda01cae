//! Lists all that a memory store holds, and fills it from an export.

use async_trait::async_trait;

use super::MemoryStore;
use crate::adapter::{
    Archive, Checkpoint, CommandKey, CommandRecord, IndexWrite, Name, Position, Rows, StoreError, Tenure,
};
use crate::base::lock;

/// The `limit` items with the smallest keys, in order.
fn least<T, K: Ord>(items: impl Iterator<Item = T>, limit: usize, key: impl Fn(&T) -> K) -> Vec<T> {
    let mut items: Vec<T> = items.collect();
    if limit < items.len() {
        items.select_nth_unstable_by_key(limit, &key);
        items.truncate(limit);
    }
    items.sort_unstable_by_key(key);
    items
}

#[async_trait]
impl Archive for MemoryStore {
    async fn list_tenures(&self, after: (&Name, Position), limit: usize) -> Result<Vec<Tenure>, StoreError> {
        let log = &self.data().log;
        let later = log.tenures.iter().filter(|tenure| (&tenure.name, tenure.after) > after);
        Ok(least(later, limit, |&tenure| (&tenure.name, tenure.after)).into_iter().cloned().collect())
    }

    async fn list_commands(&self, after: &CommandKey, limit: usize) -> Result<Vec<CommandRecord>, StoreError> {
        let log = &self.data().log;
        let page = least(log.commands.iter().filter(|(key, _)| *key > after), limit, |(key, _)| *key);
        Ok(page.into_iter().map(|(key, body)| CommandRecord { key: key.clone(), body: body.clone() }).collect())
    }

    async fn list_checkpoints(&self) -> Result<Vec<Checkpoint>, StoreError> {
        let checkpoints = lock(&self.0.checkpoints);
        Ok(least(checkpoints.values(), usize::MAX, |&checkpoint| &checkpoint.name).into_iter().cloned().collect())
    }

    async fn restore(&self, rows: &Rows) -> Result<bool, StoreError> {
        let (mut data, mut checkpoints) = (self.data_mut(), lock(&self.0.checkpoints));
        let revision = checkpoints.get(&rows.progress.name).map_or(0, |stored| stored.revision);
        if data.log.len() != rows.length || revision + 1 != rows.progress.revision {
            return Ok(false);
        }
        data.log.restore(rows)?;
        for (name, index) in &mut data.indexes {
            index.follow(&IndexWrite::new(name.clone(), None, Vec::new()), rows.length);
        }
        let all = rows.checkpoints.iter().chain([&rows.progress]);
        *checkpoints = all.map(|checkpoint| (checkpoint.name.clone(), checkpoint.clone())).collect();
        Ok(true)
    }
}
