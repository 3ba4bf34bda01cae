//! The store that the runtime of a replica sees: it signs each commit, and leaves the rest to the store underneath.

use std::sync::Arc;

use ensue::__private::replica::{NewSources, Ranked, Replication, Resumption, Schedule};
use ensue::adapter::{
    Batch, Checkpoint, CheckpointTransaction, CommandKey, Commit, Envelope, EventStore, Head, Logged, Name, Position,
    Range, StoreError, Tenure, async_trait,
};
use ensue::model::ActorModel;
use ensue::stream::BoxStream;
use ensue::{EventId, SystemId};

use super::SignedLog;
use super::judge::Standing;
use crate::ledger::naming::stream_of;
use crate::order::schedule::EventQueue;
use crate::order::{by_lamport, history};

type Result<T> = std::result::Result<T, StoreError>;

pub(crate) struct ReplicaStore(pub(crate) Arc<SignedLog>);

impl SignedLog {
    /// Every actor that may have events under a name.
    pub(crate) async fn streams_under(&self, name: &Name) -> Result<Vec<SystemId>> {
        let mut streams = self.current().await?.naming.by_name.get(name).cloned().unwrap_or_default();
        streams.insert(stream_of(name, 0));
        Ok(streams.into_iter().collect())
    }
}

#[async_trait]
impl Replication for SignedLog {
    async fn next_system_id(&self, name: &Name, head: Head) -> Result<SystemId> {
        let reborn = match head.last_event {
            Some(_) => self.current().await?.naming.rebirths(name).last(),
            None => None,
        };
        Ok(reborn.unwrap_or_else(|| stream_of(name, 0)))
    }

    async fn is_whole(&self) -> Result<bool> {
        Ok(self.current().await?.chains.absent().is_empty())
    }

    async fn schedule(
        self: Arc<Self>,
        model: &ActorModel,
        from: Resumption,
    ) -> ensue::Result<Option<Box<dyn Schedule>>> {
        Ok(EventQueue::open(self, model, from).await?.map(|queue| Box::new(queue) as _))
    }

    async fn history(&self, sources: NewSources<'_>, from: Resumption) -> ensue::Result<Vec<(Name, Arc<Envelope>)>> {
        history::unread(self, sources, from).await
    }

    async fn by_lamport(
        &self,
        events: BoxStream<'_, ensue::Result<Logged>>,
        since: u64,
        backwards: bool,
    ) -> ensue::Result<Ranked> {
        by_lamport::sort(Arc::clone(&self.store), events, since, backwards).await
    }
}

#[async_trait]
impl EventStore for ReplicaStore {
    async fn commit(&self, batch: &Batch) -> Result<Commit> {
        Ok(self.0.commit_commands(batch).await?)
    }

    async fn heads(&self, names: &[Name]) -> Result<(Position, Vec<Head>)> {
        self.0.store.heads(names).await
    }

    async fn read(&self, range: &Range) -> Result<Vec<Logged>> {
        let read = crate::repair::read(&*self.0.store, range).await;
        read.map_err(|error| self.0.note_damage(error.into()).into())
    }

    async fn position_of(&self, event: EventId) -> Result<Option<Position>> {
        self.0.store.position_of(event).await
    }

    async fn holders(&self, name: &Name) -> Result<Vec<Tenure>> {
        self.0.store.holders(name).await
    }

    async fn names(&self, actor: SystemId) -> Result<Vec<Tenure>> {
        self.0.store.names(actor).await
    }

    async fn command(&self, key: &CommandKey) -> Result<Option<Arc<str>>> {
        match self.0.standing(&*self.0.current().await?, key).await? {
            Standing::Applied(record) => Ok(Some(record)),
            Standing::Unused | Standing::Lapsed => Ok(None),
        }
    }

    async fn take_turn(&self) -> Result<()> {
        let _one_writer_at_a_time = self.0.turn().await;
        self.0.store.take_turn().await
    }

    async fn end_turn(&self) {
        let _one_writer_at_a_time = self.0.turn().await;
        self.0.store.end_turn().await;
    }

    async fn check_writable(&self) -> Result<()> {
        self.0.store.check_writable().await
    }

    async fn wait_for_events(&self, after: Position) {
        self.0.store.wait_for_events(after).await;
    }

    async fn checkpoint(&self, name: &str) -> Result<Option<Checkpoint>> {
        self.0.store.checkpoint(name).await
    }

    async fn save_checkpoint(&self, checkpoint: &Checkpoint) -> Result<bool> {
        self.0.store.save_checkpoint(checkpoint).await
    }

    async fn begin_checkpoint(&self, checkpoint: &Checkpoint) -> Result<Option<Box<dyn CheckpointTransaction + '_>>> {
        self.0.store.begin_checkpoint(checkpoint).await
    }

    async fn maintain(&self) {
        self.0.store.maintain().await;
    }

    async fn close(&self) {
        let _one_writer_at_a_time = self.0.turn().await;
        self.0.store.close().await;
    }
}
