//! A cluster inside one process, whose nodes share their stores and whose network loses what a test tells it to.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use ensue::adapter::{Store, StoreError, StoreErrorKind, async_trait};
use ensue::stores::{MemoryStore, SqliteOptions, SqliteStore};
use ensue::{Builder, ClusterStatus, NodeStatus, PartitionStatus};
use ensue_nats::__private::{Cluster, ClusterRouter, Node};

/// What becomes of one forwarded command.
#[derive(Clone, Copy, Debug)]
pub enum Mishap {
    /// It runs, and its reply is lost.
    ReplyLost,
    /// It is held back until [`Network::deliver_late`].
    Delayed,
    /// No node gets it.
    NoQuorum,
    /// No node gets it, and the failure is of this kind.
    Fails(StoreErrorKind),
}

/// The partitions, and the nodes in the order that they started.
#[derive(Clone)]
pub struct Network {
    stores: Vec<Arc<dyn Store>>,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    serving: Vec<(String, Arc<dyn Node>)>,
    mishaps: VecDeque<Mishap>,
    delayed: Vec<Vec<u8>>,
    forwarded: usize,
    last_exchange: [Vec<u8>; 2],
}

/// One node's membership.
pub struct Member {
    network: Network,
    id: String,
    /// It forwards even what it coordinates, to itself.
    is_roundabout: bool,
}

/// Adds the scheme `simulated:`, one node with four partitions that forwards every command to itself. They are kept in
/// memory or, with `simulated://FOLDER`, in SQLite files. With the feature `servers`, it adds `nats:` too.
pub fn with_scheme(builder: Builder) -> Builder {
    #[cfg(feature = "servers")]
    let builder = ensue_nats::Nats::nats(builder);
    builder.cluster_scheme("simulated", |url| async move {
        let mut network = Network::new(4);
        if let Some((_, folder)) = url.split_once("://") {
            for (partition, store) in network.stores.iter_mut().enumerate() {
                *store =
                    Arc::new(SqliteStore::open_with(SqliteOptions::new(format!("{folder}/{partition}.db"))).await?);
            }
        }
        Ok(ClusterRouter::new(Member { network, id: "alone".to_owned(), is_roundabout: true }))
    })
}

impl Network {
    /// With this many partitions, in memory.
    pub fn new(partitions: usize) -> Self {
        Self { stores: (0..partitions).map(|_| Arc::new(MemoryStore::new()) as _).collect(), state: Arc::default() }
    }

    /// The same cluster, as a node sees it that is set up for fewer partitions.
    #[must_use]
    pub fn cut_to(&self, partitions: usize) -> Self {
        Self { stores: self.stores[..partitions].to_vec(), ..self.clone() }
    }

    /// For a builder's `cluster`.
    pub fn member(&self, id: &str) -> ClusterRouter<Member> {
        ClusterRouter::new(Member { network: self.clone(), id: id.to_owned(), is_roundabout: false })
    }

    /// Has these befall the next forwarded commands, one each.
    pub fn expect(&self, mishaps: &[Mishap]) {
        self.state().mishaps.extend(mishaps);
    }

    /// Makes a node unreachable, though it still runs.
    pub fn cut_off(&self, id: &str) {
        self.state().serving.retain(|(serving, _)| serving != id);
    }

    /// Gives the coordinator the commands that were held back.
    pub async fn deliver_late(&self) {
        let delayed = std::mem::take(&mut self.state().delayed);
        for (command, (_, node)) in delayed.iter().zip(self.coordinator().into_iter().cycle()) {
            node.run(command).await;
        }
    }

    /// How often a node has forwarded a command.
    pub fn forwarded(&self) -> usize {
        self.state().forwarded
    }

    /// The last forwarded command that was answered, and its reply.
    pub fn last_exchange(&self) -> [Vec<u8>; 2] {
        self.state().last_exchange.clone()
    }

    fn coordinator(&self) -> Option<(String, Arc<dyn Node>)> {
        self.state().serving.first().cloned()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[async_trait]
impl Cluster for Member {
    fn node_id(&self) -> &str {
        &self.id
    }

    fn partitions(&self) -> Vec<Arc<dyn Store>> {
        self.network.stores.clone()
    }

    async fn serve(&self, node: Arc<dyn Node>) -> Result<(), StoreError> {
        self.network.state().serving.push((self.id.clone(), node));
        Ok(())
    }

    fn coordinates(&self, _: usize) -> bool {
        !self.is_roundabout && self.network.coordinator().is_some_and(|(id, _)| id == self.id)
    }

    async fn forward(&self, _: usize, command: &[u8]) -> Result<Option<Vec<u8>>, StoreError> {
        let Some((_, coordinator)) = self.network.coordinator() else { return Ok(None) };
        self.network.state().forwarded += 1;
        let mishap = self.network.state().mishaps.pop_front();
        match mishap {
            None => {
                let reply = coordinator.run(command).await;
                self.network.state().last_exchange = [command.to_vec(), reply.clone()];
                return Ok(Some(reply));
            }
            Some(Mishap::NoQuorum) => return Err(StoreError::new(StoreErrorKind::QuorumUnavailable, "no quorum")),
            Some(Mishap::Fails(kind)) => return Err(StoreError::new(kind, "as the test asked")),
            Some(Mishap::ReplyLost) => drop(coordinator.run(command).await),
            Some(Mishap::Delayed) => self.network.state().delayed.push(command.to_vec()),
        }
        Err(StoreError::new(StoreErrorKind::OutcomeUnknown, "the coordinator did not reply"))
    }

    async fn status(&self) -> Result<ClusterStatus, StoreError> {
        let hosts: Vec<String> = self.network.state().serving.iter().map(|(id, _)| id.clone()).collect();
        let mut partitions = Vec::new();
        for store in &self.network.stores {
            let (coordinator, sequence) = (hosts.first().cloned(), Some(store.heads(&[]).await?.0));
            partitions.push(PartitionStatus::new(hosts.clone(), coordinator, true, sequence));
        }
        let nodes = hosts.into_iter().map(|id| NodeStatus::new(id, ensue::Timestamp::UNIX_EPOCH, true)).collect();
        Ok(ClusterStatus::new(self.id.clone(), nodes, partitions))
    }

    async fn leave(&self) {
        self.network.cut_off(&self.id);
    }
}
