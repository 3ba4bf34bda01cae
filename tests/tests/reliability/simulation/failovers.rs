//! One seed in which the log goes back: standbys fall behind and are promoted, in bad weather and with calls under way.
//!
//! Acknowledged commands are lost here, so the usual oracle does not apply. Instead, all that remembers the log must
//! agree with the log that is left, or have stopped and said so.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use ensue::follow::{BoxError, Projection, View, async_trait};
use ensue::stores::MemoryStore;
use ensue::{Cursor, ErrorKind, EventId, Recorded, Runtime};
use ensue_tests::cache::Cache;
use ensue_tests::naive::{Entry, Fleet, IDS, random_command};
use fastrand::Rng;
use futures_util::TryStreamExt;
use serde_json::json;
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::PATIENCE;
use super::adapters::Remote;
use super::address::Address;
use super::journal::Journal;
use super::link::{INJECTED, Link};
use super::process::fleet_of;
use super::weather::{Tally, Weather};

const FAILOVERS: usize = 2;
const SEARCHED: [&str; 4] = ["unit", "crew", "archive", "gauge"];

#[derive(Default)]
struct EventIds(Vec<EventId>);

impl View for EventIds {
    fn apply(&mut self, event: &Recorded) -> Result<(), BoxError> {
        self.0.push(event.id());
        Ok(())
    }
}

/// A read model that a failover leaves as it is. It gets an event at least once, and passes over a repeat.
#[derive(Clone, Default)]
struct Elsewhere(Arc<Mutex<Vec<Recorded>>>);

#[async_trait]
impl Projection for Elsewhere {
    async fn reset(&mut self, (): &mut ()) -> Result<(), BoxError> {
        self.0.lock().unwrap().clear();
        Ok(())
    }

    async fn apply(&mut self, (): &mut (), event: &Recorded) -> Result<(), BoxError> {
        let held = &mut *self.0.lock().unwrap();
        if held.iter().all(|earlier| earlier.id() != event.id()) {
            held.push(event.clone());
        }
        Ok(())
    }

    async fn last_applied(&mut self) -> Result<Option<Cursor>, BoxError> {
        Ok(self.0.lock().unwrap().last().map(Recorded::cursor))
    }
}

/// What it has yielded, and whether it has ended because the log went back.
type Subscriber = Arc<Mutex<(Vec<EventId>, bool)>>;

async fn subscribe(runtime: Runtime, subscriber: Subscriber) {
    let mut events = runtime.events().subscribe();
    loop {
        match events.try_next().await {
            Ok(event) => subscriber.lock().unwrap().0.extend(event.map(|event| event.id())),
            Err(error) => return subscriber.lock().unwrap().1 = error.kind() == ErrorKind::LogWentBack,
        }
    }
}

pub async fn run(seed: u64) -> Tally {
    fastrand::seed(seed);
    let mut random = Rng::with_seed(seed);
    let (weather, journal) = (Arc::new(Weather::new(random.fork())), Arc::<Journal>::default());
    let (address, elsewhere, cache) = (Address::with_standbys(FAILOVERS), Elsewhere::default(), Cache::default());
    let outside_index = random.bool().then(|| Address::of(Arc::new(MemoryStore::new())));
    let mut runtimes = Vec::new();
    while runtimes.len() < 2 {
        let link = Link::new(&weather, &journal, None);
        let cache = || Remote(cache.clone(), link.clone());
        let builder = (fleet_of(&mut random).store(Remote(address.clone(), link.clone())))
            .node_id(format!("n{}", runtimes.len()))
            .snapshot_cache(cache())
            .event_cache(cache())
            .view::<EventIds>("view")
            .projection("elsewhere", elsewhere.clone());
        let builder =
            outside_index.iter().fold(builder, |it, index| it.search_index(Remote(index.clone(), link.clone())));
        match builder.start().await {
            Ok(runtime) => runtimes.push(runtime),
            Err(error) => assert!(error.to_string().contains(INJECTED), "{error:?}"),
        }
    }
    let (subscriber, mut subscription, mut callers) = (Subscriber::default(), JoinSet::new(), JoinSet::new());
    subscription.spawn(subscribe(runtimes[0].clone(), Arc::clone(&subscriber)));

    let ids = &IDS[..random.usize(2..=3)];
    for phase in 0..=2 * FAILOVERS {
        for _ in 0..random.usize(1..12) {
            sleep(Duration::from_millis(random.u64(..30))).await;
            let (runtime, actor) = (runtimes[random.usize(..2)].clone(), random.choice(SEARCHED).unwrap());
            let [id, other] = [(); 2].map(|()| ids[random.usize(..ids.len())]);
            let (topic, payload) = random_command(&mut random, other);
            match random.u8(..5) {
                0 => callers.spawn(async move { drop(runtime.fetch_json(actor, id).await) }),
                1 => callers.spawn(async move { drop(runtime.find_json(actor, "{}").await) }),
                _ => callers.spawn(async move { drop(runtime.handle(id, topic, &payload.to_string()).await) }),
            };
        }
        if phase % 2 == 0 {
            address.stop_standbys();
        } else {
            let length_before = journal.pages().length;
            address.fail_over();
            // A restore breaks no connection, and a store may repeat a read on a new one.
            if random.bool() {
                weather.break_connections();
            }
            journal.go_back_to(address.primary().heads(&[]).await.unwrap().0);
            weather.count(if journal.pages().length < length_before { "failover: loses events" } else { "failover" });
        }
    }
    callers.join_all().await;
    weather.calm().await;
    // Any store ends a wait for events now and then, but this one does so only for a commit.
    runtimes[1].handle("last", "unit.bump", r#"{"by":1}"#).await.map(drop).unwrap();

    let log: Vec<Recorded> = runtimes[0].events().stream().try_collect().await.unwrap();
    let (in_log, end) = (log.iter().map(Recorded::id).collect::<Vec<_>>(), log.last().unwrap().cursor());
    for runtime in &runtimes {
        check_states(runtime, &log, ids).await;
        runtime.wait_for("view", &end, PATIENCE).await.unwrap();
        require!(1, runtime.read_view(|view: &EventIds| view.0 == in_log).unwrap(), "a view differs from the log");
    }
    // Long enough for the process that does not run the projection to have looked too.
    sleep(Duration::from_secs(10)).await;
    if let Err(error) = runtimes[0].wait_for("elsewhere", &end, PATIENCE).await {
        require!(6, error.kind() == ErrorKind::LogWentBack, "{error:?}");
        weather.count("failover: stops a projection");
        runtimes[0].rebuild("elsewhere").await.unwrap();
        runtimes[0].wait_for("elsewhere", &end, PATIENCE).await.unwrap();
    }
    require!(6, *elsewhere.0.lock().unwrap() == log, "a projection differs from the log");
    let (yielded, was_told) = subscriber.lock().unwrap().clone();
    require!(6, was_told || yielded == in_log, "a subscriber differs from the log, and got no error");
    require!(6, !was_told || !in_log.starts_with(&yielded), "a subscriber got an error, and had lost nothing");
    weather.count(if was_told { "failover: ends a subscription" } else { "failover: spares a subscription" });
    weather.take_records().0
}

async fn check_states(runtime: &Runtime, log: &[Recorded], ids: &[&str]) {
    let mut fleet = Fleet::default();
    log.iter().for_each(|event| fleet.apply(&Entry::of(event)));
    for actor in SEARCHED {
        let least = if actor == "gauge" { 1 << 42 } else { 5 };
        let found = runtime.find_json(actor, &json!({ "level": { "gte": least } }).to_string()).await.unwrap();
        for id in ids {
            let (expected, fetched) = (fleet.get(actor, id), runtime.fetch_json(actor, id).await.unwrap());
            require!(1, json!(fetched.state) == expected.json(), "{actor} {id} differs from the log");
            require!(
                3,
                found.iter().any(|it| it == id) == expected.reaches(least),
                "a search is wrong about {actor} {id}"
            );
        }
    }
}
