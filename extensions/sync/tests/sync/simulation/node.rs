//! One simulated replica, which can be restarted or copied.

use std::collections::BTreeSet;

use ensue::adapter::{Batch, CommandKey, CommandRecord, Commit, EventStore, NameChange, Range};
use ensue::stores::MemoryStore;
use ensue::{SignedDuration, Timestamp};
use ensue_sync::{NodeKey, Replica, Replicate};

use super::model::{Journal, builder};

pub struct Node {
    pub replica: Replica,
    pub store: MemoryStore,
    pub key: NodeKey,
    skew: SignedDuration,
}

impl Node {
    pub async fn start(store: MemoryStore, key: NodeKey, skew: SignedDuration) -> Self {
        let builder = builder().store(store.clone()).replica(key.clone()).view::<Journal>("journal").hot_actors(6);
        let runtime = builder.clock(move || Timestamp::now() + skew).start().await.unwrap();
        Self { replica: Replica::of(&runtime).unwrap(), store, key, skew }
    }

    pub async fn restart(&mut self) {
        let before = self.replica.status().await.unwrap();
        self.replica.runtime().shutdown().await;
        *self = Self::start(self.store.clone(), self.key.clone(), self.skew).await;
        let after = self.replica.status().await.unwrap();
        assert_eq!((after.clock, after.lamport, after.members), (before.clock, before.lamport, before.members));
    }

    /// A restored backup, with the same key, beside the original.
    pub async fn copy(&self, commands: &[CommandKey]) -> Self {
        let mut batch = Batch::default();
        batch.events =
            self.store.read(&Range::after(0, usize::MAX)).await.unwrap().into_iter().map(|it| it.event).collect();
        for stream in batch.events.iter().map(|event| event.system_id).collect::<BTreeSet<_>>() {
            for tenure in self.store.names(stream).await.unwrap() {
                let change = |taken, (offset, at)| NameChange::new(tenure.name.clone(), stream, taken, offset, at);
                batch.name_changes.push(change(true, (tenure.after, tenure.taken_at)));
                batch.name_changes.extend(tenure.released.map(|released| change(false, released)));
            }
        }
        batch.name_changes.sort_by_key(|change| (change.offset, change.taken));
        for key in commands {
            let body = self.store.command(key).await.unwrap();
            batch.commands.extend(body.map(|body| CommandRecord { key: key.clone(), body }));
        }
        let store = MemoryStore::new();
        assert_eq!(store.commit(&batch).await.unwrap(), Commit::Done { after: 0 });
        Self::start(store, self.key.clone(), self.skew).await
    }
}
