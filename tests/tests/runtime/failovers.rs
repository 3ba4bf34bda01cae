//! Real failovers of PostgreSQL that lose commits, under load. `ENSUE_FAILOVERS=20` runs more than every run does.

use std::collections::{BTreeMap, HashSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use ensue::follow::{BoxError, View};
use ensue::{ErrorKind, EventId, Outcome, Recorded, Runtime};
use ensue_test_servers::Postgres;
use futures_util::TryStreamExt;
use tokio::task::{JoinSet, block_in_place};

use crate::going_back::reconnected;
use crate::lab::counter::{Add, Added, Counter, Take};
use crate::support::*;

const COUNTERS: [&str; 4] = ["a", "b", "c", "d"];
const CALLERS: u64 = 8;
/// The commands that are acknowledged in each part of a round.
const COMMANDS: usize = 40;

#[derive(Default)]
struct Totals(BTreeMap<String, i64>);

impl View for Totals {
    fn apply(&mut self, event: &Recorded) -> Result<(), BoxError> {
        *self.0.entry(event.actor_id().to_owned()).or_default() += event.get::<Added>().ok_or("no amount")?.amount;
        Ok(())
    }
}

/// The events that were acknowledged, and when to stop.
#[derive(Default)]
struct Load {
    acknowledged: Mutex<Vec<EventId>>,
    has_ended: AtomicBool,
}

impl Load {
    /// Returns the count of acknowledgements, once there have been some more.
    async fn goes_on(&self) -> usize {
        let count = || self.acknowledged.lock().unwrap().len();
        let wanted = count() + COMMANDS;
        eventually(async || Some(count()).filter(|count| *count >= wanted)).await
    }
}

async fn call(runtime: Runtime, load: Arc<Load>, seed: u64) {
    let mut random = fastrand::Rng::with_seed(seed);
    while !load.has_ended.load(Ordering::SeqCst) {
        let (id, amount, takes) = (random.choice(COUNTERS).unwrap(), random.i64(1..10), random.u8(..3) > 0);
        let command_id = random.u64(..).to_string();
        let send = || match takes {
            true => runtime.send(id, Take { amount }).command_id(&command_id),
            false => runtime.send(id, Add { amount }).command_id(&command_id),
        };
        if let Outcome::Accepted(done) = reconnected(send).await.unwrap() {
            load.acknowledged.lock().unwrap().push(done.events[0].id());
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_history_that_is_left_is_sound_and_every_process_agrees_with_it() {
    let rounds = std::env::var("ENSUE_FAILOVERS").map_or(2, |rounds| rounds.parse().unwrap());
    let (mut server, load, mut callers) = (Postgres::start(), Arc::<Load>::default(), JoinSet::new());
    let mut runtimes = Vec::new();
    for _ in 0..2 {
        let builder = lab().view::<Totals>("totals").event_threshold::<Counter>(5);
        runtimes.push(builder.connect(&server.url()).await.unwrap());
    }
    for seed in 0..CALLERS {
        callers.spawn(call(runtimes[seed as usize % 2].clone(), Arc::clone(&load), seed));
    }

    // What is acknowledged from the copy of the standby until the failover may be lost. Each caller may also be slow
    // to note one acknowledgement.
    let mut may_be_lost = Vec::new();
    for _ in 0..rounds {
        let copied_after = load.goes_on().await;
        let mut standby = block_in_place(|| server.standby());
        block_in_place(|| standby.stop());
        load.goes_on().await;
        block_in_place(|| server.fail_over_to(standby));
        may_be_lost.push(copied_after..load.acknowledged.lock().unwrap().len() + CALLERS as usize);
    }
    load.goes_on().await;
    load.has_ended.store(true, Ordering::SeqCst);
    callers.join_all().await;

    let log: Vec<Recorded> = reconnected(|| runtimes[0].events().stream().try_collect()).await.unwrap();
    let (mut totals, mut versions, mut command_ids) = (Totals::default(), BTreeMap::new(), HashSet::new());
    for (position, event) in (1..).zip(&log) {
        let version = versions.entry(event.actor_id()).and_modify(|version| *version += 1).or_insert(1);
        assert_eq!((event.partition_sequence(), event.sequence()), (position, *version), "a gap before {event:?}");
        assert!(command_ids.insert(event.provenance().initiated_by_id), "{event:?} is there twice");
        totals.apply(event).unwrap();
        assert!(totals.0[event.actor_id()] >= 0, "{event:?} overdraws");
    }
    let (kept, acknowledged): (HashSet<_>, _) =
        (log.iter().map(Recorded::id).collect(), load.acknowledged.lock().unwrap().clone());
    let lost: Vec<usize> = (0..acknowledged.len()).filter(|place| !kept.contains(&acknowledged[*place])).collect();
    assert!(
        lost.len() >= rounds && lost.iter().all(|place| may_be_lost.iter().any(|range| range.contains(place))),
        "{lost:?}"
    );

    let end = log.last().unwrap().cursor();
    for runtime in &runtimes {
        reconnected(|| runtime.wait_for("totals", &end, PATIENCE)).await.unwrap();
        assert_eq!(runtime.read_view(|view: &Totals| view.0.clone()).unwrap(), totals.0);
        for (id, total) in &totals.0 {
            assert_eq!(reconnected(|| runtime.fetch::<Counter>(id)).await.unwrap().state.total, *total);
            assert!(reconnected(|| runtime.find(Counter::TOTAL.eq(*total))).await.unwrap().contains(id));
        }
        let gone = runtime.fetch::<Counter>("a").as_of(acknowledged[lost[0]]).await;
        assert_fails(gone, ErrorKind::UnknownEvent, "the log has no event");
    }
    Place::at(&server.url()).verify().await;
    println!("{rounds} failovers: {} commands acknowledged, {} lost with a primary", acknowledged.len(), lost.len());
}
