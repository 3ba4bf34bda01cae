//! Setting up a runtime.

#[cfg(feature = "__cluster")]
mod cluster;
mod followers;
mod launch;
#[cfg(feature = "__replica")]
pub(crate) mod replica;
mod storage;

use std::any::TypeId;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use serde::Serialize;
use serde::de::DeserializeOwned;

use self::launch::{JoinCluster, OpenReplica};
use crate::actor::{Actor, AnyState, Dependencies, DispatchTable, Event, Migrate, Registry, Upcaster, assemble};
use crate::adapter::{EventCache, EventStore, Locks, SearchIndex, SnapshotCache, SnapshotStore, Store};
use crate::base::{ErrorKind, Result, TimeSource, guard, limits};
use crate::follow::FollowerSetup;
use crate::model::ActorModel;
use crate::runtime::Runtime;
use crate::stores;
pub use storage::Storage;

/// As good as no bound, and within what a semaphore counts on any target.
const MOST_AT_ONCE: usize = 1 << 28;

type Override = Box<dyn Fn(&mut DispatchTable) + Send + Sync>;
type ClusterAtUrl = Box<dyn Fn(String) -> JoinCluster + Send + Sync>;

/// Lists a runtime's actors, adapters and settings. See [`Runtime::builder`].
#[must_use = "a builder does nothing until `connect` or `start`"]
pub struct Builder {
    actors: Vec<fn() -> DispatchTable>,
    upcasters: Vec<Upcaster>,
    /// Changes to the tables of some actor types, in the order given.
    overrides: Vec<(TypeId, Override)>,
    dependencies: Dependencies,
    replica: Option<OpenReplica>,
    followers: FollowerSetup,
    cluster: Option<JoinCluster>,
    /// The URL schemes of clusters. The last of a name counts.
    schemes: Vec<(&'static str, ClusterAtUrl)>,
    store: Option<Arc<dyn Store>>,
    event_store: Option<Arc<dyn EventStore>>,
    snapshot_store: Option<Arc<dyn SnapshotStore>>,
    search_index: Option<Arc<dyn SearchIndex>>,
    snapshot_cache: Option<Arc<dyn SnapshotCache>>,
    event_cache: Option<Arc<dyn EventCache>>,
    locks: Option<Arc<dyn Locks>>,
    node_id: Option<String>,
    clock: TimeSource,
    hot_actors: usize,
    hot_bytes: usize,
    concurrent_handlers: usize,
    handler_timeout: Duration,
    commands_in_flight: usize,
    command_timeout: Duration,
}

impl Runtime {
    /// Begins to set one up.
    pub fn builder() -> Builder {
        Builder {
            actors: Vec::new(),
            upcasters: Vec::new(),
            overrides: Vec::new(),
            dependencies: Dependencies::default(),

            replica: None,
            followers: FollowerSetup::default(),
            cluster: None,
            schemes: Vec::new(),
            store: None,
            event_store: None,
            snapshot_store: None,
            search_index: None,
            snapshot_cache: None,
            event_cache: None,
            locks: None,
            node_id: None,
            clock: Arc::new(Timestamp::now),
            hot_actors: 50_000,
            concurrent_handlers: 8,
            handler_timeout: Duration::from_secs(300),
            hot_bytes: 64 << 20,
            commands_in_flight: 4096,
            command_timeout: Duration::from_secs(30),
        }
    }
}

impl Builder {
    /// Adds an actor type, with those that it emits to, aggregates or shares a topic with.
    pub fn actor<A: Actor>(mut self) -> Self {
        self.actors.push(DispatchTable::of::<A>);
        self
    }

    /// Gives command handlers a value that they ask for by its type.
    pub fn dependency<T: Send + Sync + 'static>(mut self, value: T) -> Self {
        self.dependencies.insert(value);
        self
    }

    /// Reads events stored at revision `from` of `E` as revision `from + 1`, on every read path.
    ///
    /// `Old` and `New` are any types with those JSON forms. Start-up wants one upcaster for each revision before the
    /// present one. It must be pure, and changing it calls for a new `revision` of the actor.
    pub fn upcast<E: Event, Old: DeserializeOwned, New: Serialize>(
        mut self,
        from: u32,
        upcast: impl Fn(Old) -> New + Send + Sync + 'static,
    ) -> Self {
        self.upcasters.push(Upcaster::new::<E, _, _>(from, upcast));
        self
    }

    /// Keeps events, snapshots and search indexes in one store. The next three methods each override one part.
    pub fn store(self, store: impl Store) -> Self {
        Self { store: Some(Arc::new(store)), ..self }
    }

    /// Sets where events, id mappings and command ids are kept.
    pub fn event_store(self, store: impl EventStore) -> Self {
        Self { event_store: Some(Arc::new(store)), ..self }
    }

    /// Sets where snapshots and event packs are kept.
    pub fn snapshot_store(self, store: impl SnapshotStore) -> Self {
        Self { snapshot_store: Some(Arc::new(store)), ..self }
    }

    /// Sets where search indexes are kept. Each search first brings such an index up to date from the log.
    pub fn search_index(self, index: impl SearchIndex) -> Self {
        Self { search_index: Some(Arc::new(index)), ..self }
    }

    /// Puts a cache in front of the snapshot store.
    pub fn snapshot_cache(self, cache: impl SnapshotCache) -> Self {
        Self { snapshot_cache: Some(Arc::new(cache)), ..self }
    }

    /// Puts a cache in front of the event store.
    pub fn event_cache(self, cache: impl EventCache) -> Self {
        Self { event_cache: Some(Arc::new(cache)), ..self }
    }

    /// Makes each command hold a lock on its addressee from load to commit, so that processes queue instead of
    /// conflicting. Commands are serializable without it, and those of one hot actor are much faster.
    pub fn locks(self, locks: impl Locks) -> Self {
        Self { locks: Some(Arc::new(locks)), ..self }
    }

    /// Names this process in snapshots' vector clocks. The default is the host's name. Where that changes with each
    /// deployment, set a stable one, or the clocks grow.
    pub fn node_id(self, id: impl Into<String>) -> Self {
        Self { node_id: Some(id.into()), ..self }
    }

    /// Replaces the system clock. Order never depends on it.
    pub fn clock(self, now: impl Fn() -> Timestamp + Send + Sync + 'static) -> Self {
        Self { clock: Arc::new(now), ..self }
    }

    /// Overrides the model's `eventThreshold`, the number of events between snapshots, for one actor type.
    pub fn event_threshold<A: Actor>(self, events: u64) -> Self {
        self.change::<A>(move |table| table.model.event_threshold = events.max(1))
    }

    /// On a replica, reads the states that an earlier model of `A` left in place of events that retention has deleted.
    ///
    /// Without this such an actor is refused, since its events cannot be replayed. `Old` is any type with the JSON form
    /// of those states. The function must be pure, and the same on every replica.
    pub fn migrate_pruned<A: Actor, Old: DeserializeOwned>(
        self,
        migrate: impl Fn(Old) -> A + Send + Sync + 'static,
    ) -> Self {
        let migrate: Migrate = Arc::new(move |json| {
            let old = serde_json::from_str(json).map_err(|error| error.to_string())?;
            guard::catch(|| Arc::new(migrate(old)) as Arc<dyn AnyState>).map_err(|panic| panic.to_string())
        });
        self.change::<A>(move |table| table.migrate_pruned = Some(Arc::clone(&migrate)))
    }

    /// On a cluster, keeps all the actors of two types, or of one named twice, in one partition. Do so from the start
    /// when a later model may emit, aggregate or rename among them, since actors never move.
    pub fn keep_together<A: Actor, B: Actor>(self) -> Self {
        self.change::<A>(|table| table.reach.kept_with.push(TypeId::of::<B>())).actor::<A>().actor::<B>()
    }

    /// On a cluster, spreads a type's actors by id although the compiler cannot rule out that they emit to others, are
    /// emitted to or are renamed. A command that then does reach another partition fails as
    /// [`CrossesPartitions`](ErrorKind::CrossesPartitions). A type that is already in one partition stays there.
    pub fn spread<A: Actor>(self) -> Self {
        self.change::<A>(|table| table.reach.is_spread = true).actor::<A>()
    }

    fn change<A: Actor>(mut self, change: impl Fn(&mut DispatchTable) + Send + Sync + 'static) -> Self {
        self.overrides.push((TypeId::of::<A>(), Box::new(change)));
        self
    }

    /// Sets how many actors stay in memory, besides those in use. The default is 50,000.
    pub fn hot_actors(self, count: usize) -> Self {
        Self { hot_actors: count, ..self }
    }

    /// Sets how large the actors in memory may be together, measured as JSON. The default is 64 MiB.
    pub fn hot_bytes(self, bytes: usize) -> Self {
        Self { hot_bytes: bytes, ..self }
    }

    /// Sets how long an `async` handler may run, at most a day. It is then dropped, and its command fails as
    /// [`HandlerFailed`](ErrorKind::HandlerFailed) with nothing stored. The default is five minutes.
    pub fn handler_timeout(self, timeout: Duration) -> Self {
        Self { handler_timeout: timeout.min(Duration::from_secs(86_400)), ..self }
    }

    /// Sets how many handlers of one command run at once, at least one. The default is 8.
    pub fn concurrent_handlers(self, count: usize) -> Self {
        Self { concurrent_handlers: count.clamp(1, MOST_AT_ONCE), ..self }
    }

    /// Sets how many commands are between being sent and being answered before further ones wait, at least one. The
    /// default is 4,096. On a cluster each partition has this many, so that one which is stuck holds up no other.
    pub fn commands_in_flight(self, count: usize) -> Self {
        Self { commands_in_flight: count.clamp(1, MOST_AT_ONCE), ..self }
    }

    /// Sets how long a command waits for its actors and retries conflicts before it fails as
    /// [`Busy`](crate::ErrorKind::Busy), at most a day. It cuts no handler or commit short. The default is 30 s.
    pub fn command_timeout(self, timeout: Duration) -> Self {
        Self { command_timeout: timeout.min(Duration::from_secs(86_400)), ..self }
    }

    /// The actor types so far, in order of name, for a program that describes itself before it opens a store.
    pub fn model(&self) -> Vec<ActorModel> {
        self.tables().into_iter().map(|table| table.model).collect()
    }

    fn tables(&self) -> Vec<DispatchTable> {
        let mut tables = crate::actor::with_companions(&self.actors);
        for (actor, change) in &self.overrides {
            tables.iter_mut().filter(|table| table.type_id == *actor).for_each(change);
        }
        tables
    }

    /// The URL schemes of the clusters that [`Builder::connect`] can join.
    #[doc(hidden)]
    pub fn cluster_schemes(&self) -> Vec<&'static str> {
        self.schemes.iter().map(|(scheme, _)| *scheme).collect()
    }

    fn cluster_at(&self, url: &str) -> Option<JoinCluster> {
        let (scheme, _) = url.split_once(':')?;
        self.schemes.iter().rfind(|(known, _)| known.eq_ignore_ascii_case(scheme)).map(|(_, at)| at(url.to_owned()))
    }

    /// Opens a store by its URL, as [`Builder::store`] would take it, and starts.
    ///
    /// The URL is `memory:`, `sqlite://PATH` (created if missing) or, with the feature `postgres`, `postgres://…`.
    /// `ensue-nats` adds `nats://…`.
    pub async fn connect(mut self, url: &str) -> Result<Runtime> {
        let registry = self.assemble()?;
        self.cluster = self.cluster_at(url);
        self.store = if self.cluster.is_none() { Some(stores::open(url).await?) } else { None };
        self.launch(registry).await
    }

    /// Checks the actors against each other and starts. A part that no adapter was given for is kept in memory.
    pub async fn start(mut self) -> Result<Runtime> {
        let registry = self.assemble()?;
        self.launch(registry).await
    }

    fn assemble(&mut self) -> Result<Registry> {
        let node_id = self.node_id.iter().try_for_each(|id| limits::check_id("the node id", id));
        node_id.map_err(|error| ErrorKind::Configuration.because(error.to_string()))?;
        self.followers.check()?;
        let (registry, problems) = assemble(self.tables(), std::mem::take(&mut self.upcasters), &self.dependencies);
        if problems.is_empty() { Ok(registry) } else { Err(ErrorKind::Configuration.because(problems.join("\n"))) }
    }
}
