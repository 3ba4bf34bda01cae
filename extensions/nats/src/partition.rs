//! A partition as a store. Each call goes to this node's own copy if it has one, and otherwise to another host.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use ensue::adapter::{
    Batch, Checkpoint, CommandKey, Commit, EventPack, EventStore, Head, IndexState, IndexUpdate, Logged, Name,
    Payloads, Position, Range, Search, SearchIndex, Snapshot, SnapshotStore, StoreErrorKind, Tenure, async_trait,
};
use ensue::{EventId, SystemId};

use crate::calls::{self, Call};
use crate::checkpoints::Register;
use crate::failure::{Result, no_quorum, outcome_unknown, unavailable};
use crate::node::{Running, Seat};
use crate::talk::Lost;
use crate::{lock, wire};

pub(crate) struct Partition {
    running: Arc<Running>,
    number: usize,
    /// The host that took this node's last update of each index.
    index_hosts: Mutex<HashMap<Arc<str>, u64>>,
}

impl Partition {
    pub fn new(running: Arc<Running>, number: usize) -> Self {
        Self { running, number, index_hosts: Mutex::default() }
    }

    fn seat(&self) -> &Seat {
        &self.running.node.seats[self.number]
    }

    fn register(&self, name: &str) -> Register<'_> {
        Register::new(&self.seat().log, name)
    }

    /// Runs a call that is safe to repeat.
    async fn call<C: Call>(&self, call: C) -> Result<C::Answer> {
        if let Some(host) = self.seat().host() {
            match call.on(&host).await {
                Err(_) if host.is_retired() => {}
                answer => return answer,
            }
        }
        self.call_the_first_host(call, true).await
    }

    /// Tries the hosts in the order in which they would coordinate, until one answers or time runs out.
    async fn call_the_first_host<C: Call>(&self, call: C, is_repeatable: bool) -> Result<C::Answer> {
        let (node, stream) = (&self.running.node, &self.seat().log.stream);
        // With no quorum a host could only refuse, and a lost refusal would leave a write in doubt.
        self.seat().log.wait_for_quorum().await?;
        let mut patience = node.link.patience();
        let mut failure = None;
        loop {
            for token in node.roster.hosts(self.number) {
                let answer = match self.seat().host() {
                    Some(host) if token == node.roster.token => call.on(&host).await,
                    _ if token == node.roster.token => continue,
                    _ => {
                        match node.ask(token, self.number, C::CODE, |out| call.put(out)).await.map(|a| wire::decode(&a))
                        {
                            Ok(Some(answer)) => answer,
                            Err(Lost::Undelivered) => continue,
                            _ if is_repeatable => continue,
                            _ => Err(outcome_unknown(format!("the host of `{stream}` did not confirm a write"))),
                        }
                    }
                };
                match answer {
                    Err(error) if error.kind() == StoreErrorKind::Busy => {
                        failure = Some(error);
                        break;
                    }
                    // That host's copy has failed, and another's may not have.
                    Err(error) if matches!(error.kind(), StoreErrorKind::Unavailable | StoreErrorKind::Unreadable) => {
                        failure = Some(error);
                    }
                    answer => return answer,
                }
            }
            if !patience.pause().await {
                return Err(match failure.or_else(|| self.seat().last_failure()) {
                    _ if node.link.is_closed() => unavailable("this node has shut down"),
                    _ if self.seat().log.troubled_for().is_some() => {
                        no_quorum(format!("the stream `{stream}` has no quorum"))
                    }
                    Some(failure) => failure,
                    None => unavailable(format!("no host of `{stream}` answers")),
                });
            }
        }
    }
}

#[async_trait]
impl EventStore for Partition {
    async fn commit(&self, batch: &Batch) -> Result<Commit> {
        if let Some(host) = self.seat().host() {
            match host.commit(batch).await {
                Err(error) if error.kind() == StoreErrorKind::OutcomeUnknown => return Err(error),
                Err(error) if error.kind() == StoreErrorKind::Busy || host.is_retired() => {}
                outcome => return outcome,
            }
        }
        self.call_the_first_host(calls::Commit(batch.clone()), batch.is_read_only()).await
    }

    async fn heads(&self, names: &[Name]) -> Result<(Position, Vec<Head>)> {
        self.call(calls::Heads(names.to_vec())).await
    }

    async fn read(&self, range: &Range) -> Result<Vec<Logged>> {
        self.call(calls::Read(range.clone())).await
    }

    async fn payloads(&self, range: &Range) -> Result<Option<Payloads>> {
        self.call(calls::ReadPayloads(range.clone())).await
    }

    async fn position_of(&self, event: EventId) -> Result<Option<Position>> {
        self.call(calls::PositionOf(event)).await
    }

    async fn holders(&self, name: &Name) -> Result<Vec<Tenure>> {
        self.call(calls::Holders(name.clone())).await
    }

    async fn names(&self, actor: SystemId) -> Result<Vec<Tenure>> {
        self.call(calls::Names(actor)).await
    }

    async fn command(&self, key: &CommandKey) -> Result<Option<Arc<str>>> {
        self.call(calls::Command(key.clone())).await
    }

    async fn wait_for_events(&self, after: Position) {
        let mut known = self.seat().log.known.subscribe();
        let grown = known.wait_for(|known| known.length > after);
        let _or_a_notice_was_lost = tokio::time::timeout(Duration::from_secs(1), grown).await.is_ok();
    }

    async fn checkpoint(&self, name: &str) -> Result<Option<Checkpoint>> {
        Ok(self.register(name).read().await?.map(|(_, checkpoint)| checkpoint))
    }

    async fn save_checkpoint(&self, checkpoint: &Checkpoint) -> Result<bool> {
        self.register(&checkpoint.name).save(checkpoint).await
    }

    async fn check_writable(&self) -> Result<()> {
        // A commit also needs a host that is up to date.
        tokio::try_join!(self.seat().log.check_writable(), self.heads(&[])).map(drop)
    }

    async fn close(&self) {
        self.running.close(self.number).await;
    }
}

#[async_trait]
impl SnapshotStore for Partition {
    async fn snapshots(&self, actor: &str, system_id: SystemId) -> Result<Vec<Snapshot>> {
        self.call(calls::Snapshots(actor.to_owned(), system_id)).await
    }

    async fn save_snapshots(&self, snapshots: &[Snapshot]) -> Result<()> {
        self.call(calls::SaveSnapshots(snapshots.to_vec())).await
    }

    async fn remove_snapshots(&self, actor: &str, system_id: SystemId, slots: &[String]) -> Result<()> {
        self.call(calls::RemoveSnapshots(actor.to_owned(), system_id, slots.to_vec())).await
    }

    async fn packs(&self, system_id: SystemId, after_version: u64) -> Result<Vec<EventPack>> {
        self.call(calls::Packs(system_id, after_version)).await
    }

    async fn save_pack(&self, pack: &EventPack) -> Result<()> {
        self.call(calls::SavePack(pack.clone())).await
    }
}

#[async_trait]
impl SearchIndex for Partition {
    async fn index_state(&self, index: &str) -> Result<Option<IndexState>> {
        self.call(calls::StateOfIndex(index.to_owned())).await
    }

    async fn update_index(&self, update: &IndexUpdate) -> Result<bool> {
        let last_host = lock(&self.index_hosts).get(&update.index).copied();
        let (is_applied, host) = self.call(calls::UpdateIndex(update.clone(), last_host)).await?;
        lock(&self.index_hosts).insert(Arc::clone(&update.index), host);
        Ok(is_applied)
    }

    async fn search(&self, search: &Search) -> Result<(Option<IndexState>, Vec<String>)> {
        self.call(calls::Find(search.clone())).await
    }

    async fn count(&self, search: &Search) -> Result<(Option<IndexState>, u64)> {
        self.call(calls::Count(search.clone())).await
    }
}
