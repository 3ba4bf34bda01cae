//! What these tests share: a store that several runtimes can open, and short ways to send and to check.

use std::fmt::Debug;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use ensue::adapter::Store;
use ensue::follow::Status;
use ensue::stores::{MemoryStore, SqliteOptions, SqliteStore};
use ensue::{
    Accepted, Actor, Builder, Decision, ErrorKind, Fault, Outcome, Recorded, Runtime, SignedDuration, Stop, Timestamp,
};
use ensue_tests::servers::EmptyStore;
use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use futures_util::{FutureExt, TryStreamExt};
use tokio::sync::Semaphore;

use crate::fleet::unit::{Bump, Unit};
use crate::lab::counter::{Add, Counter, Exploded};
use crate::lab::robot::{Ran, Rejection, Robot, Run};
use crate::probe::Probe;
use crate::{fleet, lab};

/// Runs each named `async fn(Place)` as a test on memory, SQLite and, with the feature `servers`, PostgreSQL.
macro_rules! in_every_place {
    ($($test:ident),+ $(,)?) => {
        mod on {
            $(async fn $test(url: &str) {
                super::$test($crate::support::Place::at(url)).await;
            })+

            ensue_tests::on_every_store!($($test),+);
        }
    };
}

/// One store. Each runtime started on it has its own connections, as another process would.
pub struct Place {
    url: String,
    memory: MemoryStore,
    connections: u32,
    _owned: Option<EmptyStore>,
}

impl Place {
    pub fn at(url: &str) -> Self {
        Self { url: url.to_owned(), memory: MemoryStore::default(), connections: 3, _owned: None }
    }

    /// An empty store of the same kind.
    pub fn another(&self) -> Self {
        let store = empty_store_like(&self.url);
        let place = Self::at(store.url());
        Self { _owned: Some(store), ..place }
    }

    pub fn is_memory(&self) -> bool {
        self.url == "memory:"
    }

    pub fn with_one_connection(&self) -> Self {
        Self { memory: self.memory.clone(), connections: 1, ..Self::at(&self.url) }
    }

    async fn open(&self) -> Arc<dyn Store> {
        #[cfg(feature = "servers")]
        if self.url.starts_with("postgres") {
            let options = self.url.parse::<ensue::stores::PostgresOptions>().unwrap().pool_size(self.connections);
            return Arc::new(ensue::stores::PostgresStore::connect_with(options).await.unwrap());
        }
        match self.url.strip_prefix("sqlite://") {
            Some(path) => {
                Arc::new(SqliteStore::open_with(SqliteOptions::new(path).pool_size(self.connections)).await.unwrap())
            }
            None => Arc::new(self.memory.clone()),
        }
    }

    pub async fn probed(&self, configure: impl FnOnce(Builder) -> Builder) -> (Runtime, Probe) {
        let probe = Probe::new(self.open().await);
        (configure(lab().store(probe.clone())).start().await.unwrap(), probe)
    }

    pub async fn start(&self, configure: impl FnOnce(Builder) -> Builder) -> Runtime {
        self.probed(configure).await.0
    }

    /// Fails on any difference between the store and its log.
    pub async fn verify(&self) {
        let storage =
            if self.is_memory() { lab().store(self.memory.clone()).storage() } else { lab().storage_at(&self.url) };
        storage.verify(|difference| assert_eq!(Some(difference), None), |_| {}).await.unwrap();
    }

    pub async fn runtime(&self) -> Runtime {
        self.start(|builder| builder).await
    }
}

pub fn empty_store_like(url: &str) -> EmptyStore {
    match url.split(':').next() {
        Some("sqlite") => EmptyStore::sqlite(),
        #[cfg(feature = "servers")]
        Some("postgres") => ensue_tests::empty_store!(postgres),
        _ => EmptyStore::memory(),
    }
}

pub fn lab() -> Builder {
    let builder = Runtime::builder().actor::<Counter>().actor::<Robot>().actor::<lab::booking::Booking>();
    let builder =
        builder.actor::<fleet::crew::Crew>().actor::<fleet::archive::Archive>().actor::<fleet::gauge::Gauge>();
    builder.dependency(Script::new(|| async {}))
}

/// What a robot runs.
pub struct Script(Box<dyn Fn() -> BoxFuture<'static, ()> + Send + Sync>);

impl Script {
    pub fn new<F: Future<Output = ()> + Send + 'static>(run: impl Fn() -> F + Send + Sync + 'static) -> Self {
        Self(Box::new(move || run().boxed()))
    }

    pub fn counting(calls: &Arc<AtomicUsize>) -> Self {
        let calls = Arc::clone(calls);
        Self::new(move || {
            calls.fetch_add(1, Ordering::SeqCst);
            async {}
        })
    }

    /// Adds a permit to `entered`, and waits for one of `gate`.
    pub fn gated(entered: &Arc<Semaphore>, gate: &Arc<Semaphore>) -> Self {
        let (entered, gate) = (Arc::clone(entered), Arc::clone(gate));
        Self::new(move || {
            entered.add_permits(1);
            Arc::clone(&gate).acquire_owned().map(|permit| permit.unwrap().forget())
        })
    }
}

impl lab::robot::Extern for Robot {
    async fn run(
        &self,
        _: &Run,
        decision: &mut Decision<'_, Self, Run>,
        script: &Script,
    ) -> Result<(), Stop<Rejection>> {
        script.0().await;
        decision.emit(Ran {});
        Ok(())
    }
}

impl lab::counter::Extern for Counter {
    fn apply_exploded(&mut self, _: &Exploded) -> Result<(), Fault> {
        self.total += 1_000;
        panic!("halfway");
    }
}

/// A clock that moves only when told to.
#[derive(Clone)]
pub struct TestClock(Arc<Mutex<Timestamp>>);

impl TestClock {
    pub fn new() -> Self {
        Self(Arc::new(Mutex::new("2030-01-01T00:00:00.123456Z".parse().unwrap())))
    }

    /// Returns the new time.
    pub fn shift(&self, seconds: i64) -> Timestamp {
        let mut now = self.0.lock().unwrap();
        *now += SignedDuration::from_secs(seconds);
        *now
    }

    pub fn reader(&self) -> impl Fn() -> Timestamp + Send + Sync + 'static {
        let clock = self.clone();
        // Finer than any store keeps.
        move || clock.shift(0) + SignedDuration::from_nanos(789)
    }
}

pub fn spawn<F>(future: F) -> impl Future<Output = F::Output> + use<F>
where
    F: IntoFuture<IntoFuture: Send + 'static, Output: Send + 'static>,
{
    tokio::spawn(future.into_future()).map(Result::unwrap)
}

/// Polls a command once, which takes it as far as the queue when its actor is hot.
pub async fn queued<F: IntoFuture<IntoFuture: Unpin>>(command: F) -> F::IntoFuture {
    tokio::task::yield_now().await;
    let mut command = command.into_future();
    assert!(poll_once(&mut command).await.is_pending());
    command
}

#[track_caller]
pub fn accepted<A: Actor>(outcome: ensue::Result<Outcome<A>>) -> Accepted<A> {
    match outcome.unwrap() {
        Outcome::Accepted(accepted) => accepted,
        Outcome::Rejected(rejection) => panic!("rejected: {rejection:?}"),
        _ => panic!("not accepted"),
    }
}

#[track_caller]
pub fn assert_fails<T: Debug>(result: ensue::Result<T>, kind: ErrorKind, cause: &str) {
    let error = result.unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(cause), "expected {kind:?} with {cause:?}: {error:?}");
}

pub async fn add(runtime: &Runtime, id: &str, amount: i64) -> Accepted<Counter> {
    accepted(runtime.send(id, Add { amount }).await)
}

pub async fn bump(runtime: &Runtime, id: &str, by: i64) -> Accepted<Unit> {
    accepted(runtime.send(id, Bump { by }).await)
}

pub async fn total(runtime: &Runtime, id: &str) -> i64 {
    runtime.fetch::<Counter>(id).await.unwrap().state.total
}

pub async fn collect<T>(stream: BoxStream<'static, ensue::Result<T>>) -> Vec<T> {
    stream.try_collect().await.unwrap()
}

pub async fn log(runtime: &Runtime) -> Vec<Recorded> {
    collect(runtime.events().stream()).await
}

pub fn to_json(value: &impl serde::Serialize) -> serde_json::Value {
    serde_json::to_value(value).unwrap()
}

pub async fn poll_once<F: Future + Unpin>(future: &mut F) -> std::task::Poll<F::Output> {
    std::future::poll_fn(|context| future.poll_unpin(context).into()).await
}

/// Far longer than anything here should take.
pub const PATIENCE: Duration = Duration::from_secs(120);

pub async fn eventually<T>(mut attempt: impl AsyncFnMut() -> Option<T>) -> T {
    let attempts = async {
        loop {
            match attempt().await {
                Some(value) => return value,
                None => tokio::time::sleep(Duration::from_millis(5)).await,
            }
        }
    };
    tokio::time::timeout(PATIENCE, attempts).await.expect("it never happened")
}

pub async fn caught_up(runtime: &Runtime, name: &str) {
    runtime.wait_for(name, &runtime.cursor().await.unwrap(), PATIENCE).await.unwrap();
}

pub async fn status(runtime: &Runtime, name: &str) -> Status {
    runtime.projections().await.unwrap().into_iter().find(|status| status.name == name).unwrap()
}

/// The status once it has failed so many times in a row.
pub async fn failing(runtime: &Runtime, name: &str, attempts: u32) -> Status {
    let has_failed = |status: &Status| status.failure.as_ref().is_some_and(|failure| failure.attempts >= attempts);
    eventually(async || Some(status(runtime, name).await).filter(has_failed)).await
}
