//! One simulated replica, which can be restarted or copied.

use std::collections::BTreeSet;

use ensue::__private::replica::{echo, mark};
use ensue::adapter::{Batch, CommandKey, CommandRecord, Commit, EventStore, Name, NameChange, Range};
use ensue::stores::MemoryStore;
use ensue::{SignedDuration, Timestamp};
use ensue_sync::{NodeKey, Replica, Replicate};

use super::model::{IDS, Journal, builder};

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
    pub async fn copy(&self, commands: &[CommandKey]) -> Self {
        let mut batch = Batch::default();
        batch.events =
            self.store.read(&Range::after(0, usize::MAX)).await.unwrap().into_iter().map(|it| it.event).collect();
        let types: BTreeSet<_> = batch.events.iter().map(|event| event.name.actor.clone()).collect();
        let names = types.into_iter().flat_map(|actor| IDS.map(|id| Name { actor: actor.clone(), id: id.into() }));
        for name in names.chain([mark(), echo()]) {
            for tenure in self.store.holders(&name).await.unwrap() {
                let change = |taken, (offset, at)| NameChange::new(name.clone(), tenure.system_id, taken, offset, at);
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
        Self::start(store, self.key.clone(), self.skew, self.has_view).await
    }
}
