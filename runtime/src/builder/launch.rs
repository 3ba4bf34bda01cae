//! Starting a runtime: the parts of each partition, and then the work that runs in the background.

use std::sync::Arc;

use futures_util::future::{BoxFuture, join3, select, try_join_all};

use super::Builder;
use crate::actor::Registry;
use crate::adapter::{Checkpoints, EventStore, Location, LogWriter, SearchIndex, SnapshotStore, Store, replica};
use crate::backup::refuse_unfinished_import;
use crate::base::{Clock, ErrorKind, Result, Tasks, host_name};
use crate::cluster::LocalPartitions;
use crate::command::{ActorCache, Actors, Collector, Committer, Dispatcher, Pacer, PartitionFilter, Proposer, Queue};
use crate::decide::{Executor, HandlerBounds, HandlerLimits};
use crate::index::Indexes;
use crate::load::{Loader, ReplicaFold, SharedCaches};
use crate::runtime::{Partition, Parts, Runtime};
use crate::stores::MemoryStore;

pub(super) const ONE_STORE: &str = "a replica needs one whole store: memory, SQLite or PostgreSQL";

/// A log and, on a replica, the fold that goes with it.
type Log = (Arc<dyn EventStore>, Option<Arc<dyn ReplicaFold>>);
pub(super) type OpenReplica = Box<dyn FnOnce(Arc<dyn Store>) -> BoxFuture<'static, Result<Log>> + Send>;
pub(super) type JoinCluster = Box<dyn FnOnce(Builder, Registry) -> BoxFuture<'static, Result<Runtime>> + Send>;

/// What differs from one partition to the next.
pub(super) struct PartitionSetup {
    pub(super) store: Arc<dyn Store>,
    pub(super) log: Log,
    pub(super) location: Location,
    pub(super) holds: Option<PartitionFilter>,
    pub(super) pacer: Option<Arc<dyn Pacer>>,
}

impl PartitionSetup {
    pub(super) fn alone(store: &Arc<dyn Store>, log: Log) -> Self {
        Self { store: Arc::clone(store), log, location: Location::OnlyPartition, holds: None, pacer: None }
    }
}

impl Builder {
    pub(super) async fn launch(mut self, registry: Registry) -> Result<Runtime> {
        if let Some(join_cluster) = self.cluster.take() {
            return join_cluster(self, registry).await;
        }
        let store = self.store.take().unwrap_or_else(|| Arc::new(MemoryStore::default()));
        let setup = PartitionSetup::alone(&store, self.open_log(&store).await?);
        let runtime = Runtime::new(self.parts(registry, vec![setup]));
        self.begin(runtime).await
    }

    pub(super) async fn open_log(&mut self, store: &Arc<dyn Store>) -> Result<Log> {
        let log = self.log_in(store);
        refuse_unfinished_import(&*log).await?;
        let refusal = match self.replica.take() {
            Some(_) if self.event_store.is_some() => ONE_STORE,
            Some(open) => return open(Arc::clone(store)).await,
            None if log.holders(&replica::mark()).await?.is_empty() => return Ok((log, None)),
            // A plain runtime would fold that log in the wrong order, and write events that nobody has signed.
            None => "this store is a replica; open it through `ensue-sync`, with its key",
        };
        log.close().await;
        Err(ErrorKind::Configuration.because(refusal))
    }

    pub(super) fn log_in(&self, store: &Arc<dyn Store>) -> Arc<dyn EventStore> {
        self.event_store.clone().unwrap_or_else(|| Arc::clone(store) as _)
    }

    pub(super) fn snapshots_in(&self, store: &Arc<dyn Store>) -> Arc<dyn SnapshotStore> {
        self.snapshot_store.clone().unwrap_or_else(|| Arc::clone(store) as _)
    }

    pub(super) fn index_in(&self, store: &Arc<dyn Store>) -> Arc<dyn SearchIndex> {
        self.search_index.clone().unwrap_or_else(|| Arc::clone(store) as _)
    }

    pub(super) fn is_index_in_commits(&self) -> bool {
        self.event_store.is_none() && self.search_index.is_none()
    }

    /// There must be at least one setup.
    pub(super) fn parts(&self, registry: Registry, setups: Vec<PartitionSetup>) -> Parts {
        let (registry, node) = (Arc::new(registry), self.node_id.clone().unwrap_or_else(host_name));
        let (checkpoints, cache) =
            (Checkpoints::new(&setups[0].log.0), Arc::new(ActorCache::new(self.hot_actors, self.hot_bytes)));
        let bounds = HandlerBounds {
            at_once: self.concurrent_handlers,
            timeout: self.handler_timeout,
            stuck_after: self.command_timeout,
            most_stuck: self.commands_in_flight / 2,
        };
        let executor = Arc::new(Executor {
            registry: Arc::clone(&registry),
            dependencies: Arc::new(self.dependencies.clone()),
            clock: Clock::new(Arc::clone(&self.clock)),
            handler_limits: Some(HandlerLimits::new(&registry, bounds)),
        });
        let partition = |(number, setup)| {
            let PartitionSetup { store, log: (log, replica), location, holds, pacer } = setup;
            let writer = LogWriter::new(&log);
            let caches = SharedCaches::new(self.snapshot_cache.clone(), self.event_cache.clone());
            let loader = Arc::new(Loader::new(&registry, &log, self.snapshots_in(&store), caches, &node, replica));
            let (snapshots, caches) = (Arc::clone(&loader.snapshots), Arc::clone(&loader.caches));
            let (cache, expects_other_writers) = (Arc::clone(&cache), self.locks.is_some());
            let dispatcher = Arc::new(Dispatcher {
                executor: Arc::clone(&executor),
                actors: Actors { cache, loader: Arc::clone(&loader), expects_other_writers, holds },
                proposer: Proposer { snapshots, caches, is_index_in_commits: self.is_index_in_commits() },
                queue: Queue::start(self.commands_in_flight as u32, |proposals| {
                    let committer = Committer::new(LogWriter::new(&log));
                    write_until_closed(committer, Collector::new(proposals, pacer), log, Arc::clone(&loader))
                }),
                locks: self.locks.clone(),
                timeout: self.command_timeout,
            });
            let indexes = Indexes::new(self.index_in(&store), Arc::clone(&dispatcher));
            Arc::new(Partition { number, location, loader, dispatcher, indexes, writer })
        };
        let partitions = setups.into_iter().enumerate().map(partition).collect();
        let followers = self.followers.followers(&node);
        Parts { registry, partitions, router: None, checkpoints, followers, background: Tasks::default() }
    }

    pub(super) async fn begin(mut self, runtime: Runtime) -> Result<Runtime> {
        try_join_all(runtime.partitions().iter().map(|partition| partition.indexes.create_indexes())).await?;
        self.followers.prepare(&runtime).await?;
        if let Some(router) = &runtime.parts.router {
            let dispatchers = runtime.partitions().iter().map(|partition| Arc::downgrade(&partition.dispatcher));
            router.serve(LocalPartitions(dispatchers.collect())).await?;
        }
        self.followers.start(&runtime).await;
        Ok(runtime)
    }
}

/// Commits, and writes snapshots and caches, until no more proposals come. Then it closes the log.
async fn write_until_closed(committer: Committer, collector: Collector, log: Arc<dyn EventStore>, loader: Arc<Loader>) {
    let committing = tokio::spawn(committer.run(collector));
    select(committing, Box::pin(join3(loader.snapshots.run(), loader.caches.run(), log.maintain()))).await;
    loader.snapshots.flush().await;
    loader.caches.flush().await;
    log.close().await;
}
