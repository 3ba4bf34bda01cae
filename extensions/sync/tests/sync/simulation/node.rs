//! One simulated replica, which can be restarted or copied.

use ensue::stores::MemoryStore;
use ensue::{SignedDuration, Timestamp};
use ensue_sync::{NodeKey, Replica, Replicate};

use super::model::{Journal, builder};

pub struct Node {
    pub replica: Replica,
    pub store: MemoryStore,
    pub key: NodeKey,
    skew: SignedDuration,
    /// A replica that prunes can have none.
    pub has_view: bool,
    /// Another process on the same store.
    twin: Option<Replica>,
}

impl Node {
    pub async fn start(store: MemoryStore, key: NodeKey, skew: SignedDuration, has_view: bool) -> Self {
        let builder = builder().store(store.clone()).replica(key.clone()).hot_actors(6);
        let builder = if has_view { builder.view::<Journal>("journal") } else { builder };
        let runtime = builder.clock(move || Timestamp::now() + skew).start().await.unwrap();
        Self { replica: Replica::of(&runtime).unwrap(), store, key, skew, has_view, twin: None }
    }

    pub async fn restart(&mut self) {
        let before = self.replica.status().await.unwrap();
        self.replica.runtime().shutdown().await;
        *self = Self::start(self.store.clone(), self.key.clone(), self.skew, self.has_view).await;
        let after = self.replica.status().await.unwrap();
        assert_eq!((after.clock, after.lamport, after.members), (before.clock, before.lamport, before.members));
    }

    /// Goes on in the other process, which has not seen what this one did.
    pub async fn switch(&mut self) {
        let other = match self.twin.take() {
            Some(twin) => twin,
            None => Self::start(self.store.clone(), self.key.clone(), self.skew, self.has_view).await.replica,
        };
        self.twin = Some(std::mem::replace(&mut self.replica, other));
    }

    /// A restored backup, with the same key, beside the original.
    pub async fn copy(&self) -> Self {
        let (mut file, store) = (Vec::new(), MemoryStore::new());
        builder().store(self.store.clone()).storage().export(&mut file, |_| {}).await.unwrap();
        builder().store(store.clone()).storage().import(file.as_slice(), |_| {}).await.unwrap();
        Self::start(store, self.key.clone(), self.skew, self.has_view).await
    }

    /// Its snapshots and indexes, however late events have left them, must pass for sound.
    pub async fn verify_store(&self) {
        let storage = builder().store(self.store.clone()).replica(self.key.clone()).storage();
        storage.verify(|difference| assert_eq!(Some(difference), None), |_| {}).await.unwrap();
    }
}
