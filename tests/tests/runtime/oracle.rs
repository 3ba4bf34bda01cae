//! Random commands, links, thresholds, renames, evictions and restarts through two runtimes with skewed clocks. Every
//! answer must equal a naive fold of the log. Unlike the fault simulation, this runs on threads and in real time.

use ensue::stores::MemoryStore;
use ensue::{Recorded, Runtime};
use ensue_tests::naive::{Entry, Fleet, IDS, random_command};
use fastrand::Rng;
use futures_util::future::try_join_all;
use serde_json::json;

use crate::fleet::archive::Archive;
use crate::fleet::crew::Crew;
use crate::fleet::gauge::Gauge;
use crate::fleet::shadow::Shadow;
use crate::fleet::unit::Unit;
use crate::support::*;

const ACTORS: [&str; 4] = ["unit", "crew", "archive", "gauge"];

fn fold(log: &[Entry]) -> Fleet {
    let mut fleet = Fleet::default();
    log.iter().for_each(|entry| fleet.apply(entry));
    fleet
}

async fn start(place: &Place, node: usize, random: &mut Rng) -> Runtime {
    let clock = TestClock::new();
    clock.shift(random.i64(-100_000..100_000));
    let configure = |builder: ensue::Builder| {
        let builder = builder
            .actor::<Shadow>()
            .node_id(format!("n{node}"))
            .clock(clock.reader())
            .hot_actors([0, 2, 100][random.usize(..3)]);
        let builder = builder.event_threshold::<Unit>(random.u64(1..8)).event_threshold::<Crew>(random.u64(1..8));
        let builder = builder.event_threshold::<Archive>(random.u64(1..8)).event_threshold::<Gauge>(random.u64(1..8));
        if random.usize(..4) == 0 { builder.search_index(MemoryStore::default()) } else { builder }
    };
    place.start(configure).await
}

async fn run(place: &Place, seed: u64) {
    let mut random = Rng::with_seed(seed);
    let mut runtimes = [start(place, 0, &mut random).await, start(place, 1, &mut random).await];
    for round in 0..40 {
        let context = format!("seed {seed}, round {round}");
        let sends: Vec<_> = (0..random.usize(1..6))
            .map(|_| {
                let other = IDS[random.usize(..IDS.len())];
                let (topic, payload) = random_command(&mut random, other);
                spawn(runtimes[random.usize(..2)].handle(IDS[random.usize(..IDS.len())], topic, &payload.to_string()))
            })
            .collect();
        let replies = try_join_all(sends).await.expect(&context);
        let recorded = log(&runtimes[0]).await;
        let log: Vec<Entry> = recorded.iter().map(Entry::of).collect();
        let up_to = |event: &Recorded| &log[..=recorded.iter().position(|stored| stored == event).expect(&context)];

        for result in replies.iter().flat_map(|reply| reply.results()) {
            let (Some(last), reply) = (result.events().last(), to_json(result)) else { continue };
            let (actor, state) = (result.actor().name, &reply["state"]);
            let id = state[result.actor().identified_by].as_str().unwrap();
            assert_eq!(*state, fold(up_to(last)).get(actor, id).json(), "{context}: the reply");
        }

        let (runtime, actor) = (&runtimes[random.usize(..2)], ACTORS[random.usize(..4)]);
        let fleet = fold(&log);
        let folded = IDS.map(|id| (id, fleet.get(actor, id)));
        for (id, naive) in &folded {
            let fetched = runtime.fetch_json(actor, id).await.expect(&context);
            assert_eq!(to_json(&fetched.state), naive.json(), "{context}: {actor} now");
        }
        if let Some(then) = random.choice(&recorded) {
            let id = IDS[random.usize(..IDS.len())];
            let fetched = runtime.fetch_json(actor, id).as_of(then.id()).await.expect(&context);
            assert_eq!(to_json(&fetched.state), fold(up_to(then)).get(actor, id).json(), "{context}: {actor} then");
        }
        let least = random.choice(&folded).unwrap().1.level();
        let expected: Vec<&str> = folded.iter().filter(|(_, naive)| naive.reaches(least)).map(|(id, _)| *id).collect();
        let found = runtime.find_json(actor, &json!({"level": {"gte": least}}).to_string()).await.expect(&context);
        assert_eq!(found, expected, "{context}: find {actor}");

        if random.usize(..6) == 0 {
            let node = random.usize(..2);
            if random.bool() {
                runtimes[node].shutdown().await;
            }
            runtimes[node] = start(place, node, &mut random).await;
        }
    }
    place.verify().await;
}

async fn every_answer_equals_a_naive_fold_of_the_log(place: Place) {
    for seed in 0..if place.is_memory() { 40 } else { 4 } {
        run(&place.another(), seed).await;
    }
}

in_every_place!(every_answer_equals_a_naive_fold_of_the_log,);
