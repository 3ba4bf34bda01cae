//! Every adapter, at the far end of a [`Link`].

use std::sync::Arc;

use ensue::adapter::*;
use ensue::{EventId, SystemId};
use ensue_tests::cache::Cache;

use super::address::Address;
use super::link::{INJECTED, Link, Result, injected};

pub struct Remote<A>(pub A, pub Link);

impl Remote<Address> {
    async fn write<V, T, F>(
        &self,
        part: &'static str,
        value: V,
        write: impl Fn(Arc<dyn Store>, V) -> F + Send + Sync + 'static,
    ) -> Result<T>
    where
        V: Clone + Send + Sync + 'static,
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send,
    {
        let (address, store) = (self.0.clone(), self.0.primary());
        self.1.write(part, async move { address.write(store, |store| write(store, value.clone())).await }).await
    }
}

#[async_trait]
impl EventStore for Remote<Address> {
    async fn commit(&self, batch: &Batch) -> Result<Commit> {
        let (address, store, link, batch) = (self.0.clone(), self.0.primary(), self.1.clone(), batch.clone());
        let commit = self.1.deliver("commit", async move {
            if link.weather.strikes("commit", "is refused") {
                return injected(StoreErrorKind::Refused);
            }
            let (batch, is_lost) = (&batch, !address.is_primary(&store));
            let commit = link.at_once(address.write(store, |store| async move { store.commit(batch).await })).await?;
            match commit {
                _ if is_lost => {}
                Commit::Done { after } => link.journal.note_commit(after, batch.events.len()),
                _ => link.weather.count("commit: conflicts"),
            }
            Ok(commit)
        });
        let commit = commit.await;
        if self.1.weather.strikes("commit", "panics") {
            // Unlike `panic!`, this prints nothing.
            std::panic::resume_unwind(Box::new(INJECTED));
        }
        commit
    }

    async fn heads(&self, names: &[Name]) -> Result<(Position, Vec<Head>)> {
        self.1.read("log", self.0.primary().heads(names)).await
    }

    async fn read(&self, range: &Range) -> Result<Vec<Logged>> {
        self.1.read("log", self.0.primary().read(range)).await
    }

    async fn position_of(&self, event: EventId) -> Result<Option<Position>> {
        self.1.read("log", self.0.primary().position_of(event)).await
    }

    async fn holders(&self, name: &Name) -> Result<Vec<Tenure>> {
        self.1.read("log", self.0.primary().holders(name)).await
    }

    async fn names(&self, actor: SystemId) -> Result<Vec<Tenure>> {
        self.1.read("log", self.0.primary().names(actor)).await
    }

    async fn command(&self, key: &CommandKey) -> Result<Option<Arc<str>>> {
        self.1.read("log", self.0.primary().command(key)).await
    }

    /// It keeps nobody waiting: a database's own turn would block the one thread that could end it.
    async fn take_turn(&self) -> Result<()> {
        self.1.read("locks", async { Ok(()) }).await
    }

    async fn wait_for_events(&self, after: Position) {
        self.1.journal.grown_past(after).await;
    }

    async fn checkpoint(&self, name: &str) -> Result<Option<Checkpoint>> {
        self.1.read("checkpoints", self.0.primary().checkpoint(name)).await
    }

    async fn save_checkpoint(&self, checkpoint: &Checkpoint) -> Result<bool> {
        self.write("checkpoints", checkpoint.clone(), |store, checkpoint| async move {
            store.save_checkpoint(&checkpoint).await
        })
        .await
    }
}

/// What a store may return in any order is sorted, so that the schedule does not depend on it.
#[async_trait]
impl SnapshotStore for Remote<Address> {
    async fn snapshots(&self, actor: &str, system_id: SystemId) -> Result<Vec<Snapshot>> {
        let mut snapshots = self.1.read("snapshots", self.0.primary().snapshots(actor, system_id)).await?;
        snapshots.sort_by(|a, b| a.slot.cmp(&b.slot));
        for snapshot in snapshots.iter_mut().filter(|_| self.1.weather.strikes("snapshots", "are damaged")) {
            snapshot.state = snapshot.state.replace(r#""level":"#, r#""level":7"#);
        }
        Ok(snapshots)
    }

    async fn save_snapshots(&self, snapshots: &[Snapshot]) -> Result<()> {
        self.write(
            "snapshots",
            snapshots.to_vec(),
            |store, snapshots| async move { store.save_snapshots(&snapshots).await },
        )
        .await
    }

    async fn remove_snapshots(&self, actor: &str, system_id: SystemId, slots: &[String]) -> Result<()> {
        self.write("snapshots", (actor.to_owned(), slots.to_vec()), move |store, (actor, slots)| async move {
            store.remove_snapshots(&actor, system_id, &slots).await
        })
        .await
    }

    async fn packs(&self, system_id: SystemId, after_version: u64) -> Result<Vec<EventPack>> {
        let mut packs = self.1.read("snapshots", self.0.primary().packs(system_id, after_version)).await?;
        packs.sort_by(|a, b| a.vector.cmp(&b.vector));
        Ok(packs)
    }

    async fn save_pack(&self, pack: &EventPack) -> Result<()> {
        self.write("snapshots", pack.clone(), |store, pack| async move { store.save_pack(&pack).await }).await
    }
}

#[async_trait]
impl SearchIndex for Remote<Address> {
    async fn index_state(&self, index: &str) -> Result<Option<IndexState>> {
        self.1.read("index", self.0.primary().index_state(index)).await
    }

    async fn update_index(&self, update: &IndexUpdate) -> Result<bool> {
        self.write("index", update.clone(), |store, update| async move { store.update_index(&update).await }).await
    }

    async fn search(&self, search: &Search) -> Result<(Option<IndexState>, Vec<String>)> {
        self.1.read("index", self.0.primary().search(search)).await
    }

    async fn count(&self, search: &Search) -> Result<(Option<IndexState>, u64)> {
        self.1.read("index", self.0.primary().count(search)).await
    }
}

#[async_trait]
impl SnapshotCache for Remote<Cache> {
    async fn cached_snapshot(&self, actor: SystemId) -> Result<Option<String>> {
        self.1.read("caches", self.0.cached_snapshot(actor)).await
    }

    async fn cache_snapshot(&self, actor: SystemId, snapshot: &str) -> Result<()> {
        let (cache, snapshot) = (self.0.clone(), snapshot.to_owned());
        self.1.write("caches", async move { cache.cache_snapshot(actor, &snapshot).await }).await
    }
}

#[async_trait]
impl EventCache for Remote<Cache> {
    async fn cached_events(&self, actor: SystemId, after_version: u64) -> Result<Vec<String>> {
        self.1.read("caches", self.0.cached_events(actor, after_version)).await
    }

    async fn cache_events(&self, actor: SystemId, events: &[CachedEvent]) -> Result<()> {
        let (cache, events) = (self.0.clone(), events.to_vec());
        self.1.write("caches", async move { cache.cache_events(actor, &events).await }).await
    }
}

/// Its locks exclude nobody, as if each expired at once.
#[async_trait]
impl Locks for Link {
    async fn lock(&self, _: &Name) -> Result<Box<dyn Lock>> {
        self.read("locks", async { Ok(Box::new(self.clone()) as Box<dyn Lock>) }).await
    }
}

#[async_trait]
impl Lock for Link {
    async fn release(self: Box<Self>) {
        self.weather.travel("locks").await;
    }
}
