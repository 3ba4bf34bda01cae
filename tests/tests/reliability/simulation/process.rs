//! One runtime with its callers, under settings that the seed chooses anew at each start.

use std::sync::Arc;
use std::time::Duration;

use ensue::adapter::Store;
use ensue::stores::MemoryStore;
use ensue::{Builder, Decision, Runtime, Stop, Timestamp};
use ensue_tests::cache::Cache;
use fastrand::Rng;
use tokio::task::JoinSet;

use super::adapters::Remote;
use super::address::Address;
use super::followers::{Followers, Reader};
use super::link::{INJECTED, Link};
use crate::fleet::archive::Archive;
use crate::fleet::crew::Crew;
use crate::fleet::depot::{self, Bumped, Depot, Weigh, Weighed};
use crate::fleet::gauge::Gauge;
use crate::fleet::shadow::Shadow;
use crate::fleet::unit::Unit;

impl depot::Extern for Depot {
    async fn weigh(
        &self,
        weigh: &Weigh,
        decision: &mut Decision<'_, Self, Weigh>,
    ) -> Result<(), Stop<depot::Rejection>> {
        decision.emit(Bumped { by: 1 });
        tokio::time::sleep(Duration::from_millis(2)).await;
        match (self.level + weigh.by) % 4 {
            0 => std::panic::resume_unwind(Box::new("a bug in a handler")),
            1 => decision.emit(Weighed { weight: f64::NAN }),
            _ => decision.emit(Weighed { weight: 0.5 }),
        }
        Ok(())
    }
}

/// The actors, under random settings.
pub fn fleet_of(random: &mut Rng) -> Builder {
    let now = Timestamp::from_second(1_900_000_000 + random.i64(-100_000..100_000)).unwrap();
    Runtime::builder()
        .actor::<Archive>()
        .actor::<Crew>()
        .actor::<Depot>()
        .actor::<Gauge>()
        .actor::<Shadow>()
        .event_threshold::<Archive>(random.u64(1..8))
        .event_threshold::<Crew>(random.u64(1..8))
        .event_threshold::<Depot>(random.u64(1..8))
        .event_threshold::<Gauge>(random.u64(1..8))
        .event_threshold::<Shadow>(random.u64(1..8))
        .event_threshold::<Unit>(random.u64(1..8))
        .clock(move || now)
        .hot_actors(random.choice([0, 3, 100]).unwrap())
        .commands_in_flight(random.choice([2, 100, 100]).unwrap())
        .concurrent_handlers(random.choice([1, 8]).unwrap())
        .command_timeout(Duration::from_millis(random.choice([40, 30_000, 30_000]).unwrap()))
}

/// What outlives the processes.
pub struct Site {
    /// Each node's own connections to the one store.
    pub stores: [Arc<dyn Store>; 2],
    pub outside_index: MemoryStore,
    pub cache: Cache,
    pub followers: Followers,
}

impl Site {
    fn builder(&self, node: usize, link: &Link, random: &mut Rng) -> Builder {
        let builder = self.followers.enrol(fleet_of(random)).node_id(format!("n{node}"));
        let mut builder = builder.store(Remote(Address::of(Arc::clone(&self.stores[node])), link.clone()));
        if random.bool() {
            let cache = || Remote(self.cache.clone(), link.clone());
            builder = builder.snapshot_cache(cache()).event_cache(cache());
        }
        if random.u32(..4) == 0 {
            builder = builder.search_index(Remote(Address::of(Arc::new(self.outside_index.clone())), link.clone()));
        }
        if random.u32(..8) == 0 { builder.locks(link.clone()) } else { builder }
    }

    /// Tries until the weather lets it start.
    pub async fn start(&self, node: usize, link: Link, random: &mut Rng) -> Process {
        let runtime = loop {
            match self.builder(node, &link, random).start().await {
                Ok(runtime) => break runtime,
                Err(error) => assert!(error.to_string().contains(INJECTED), "{error:?}"),
            }
        };
        let (subscriber, mut subscription) =
            ((random.u32(..4) == 0).then(|| Reader::new(&link.journal)), JoinSet::new());
        if let Some(subscriber) = subscriber.clone() {
            subscription.spawn(subscriber.subscribe(runtime.clone()));
        }
        Process { runtime, link, callers: JoinSet::new(), subscriber, subscription }
    }
}

pub struct Process {
    pub runtime: Runtime,
    pub link: Link,
    pub callers: JoinSet<()>,
    pub subscriber: Option<Reader>,
    subscription: JoinSet<()>,
}

impl Process {
    pub fn kill(mut self) {
        self.link.cut();
        while let Some(ended) = self.callers.try_join_next().or_else(|| self.subscription.try_join_next()) {
            ended.unwrap();
        }
    }

    pub async fn shut_down(self) {
        self.runtime.shutdown().await;
        self.callers.join_all().await;
        self.subscription.join_all().await;
    }
}
