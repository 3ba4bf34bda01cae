//! Random commands, links, thresholds, renames, evictions and restarts through two runtimes with skewed clocks. Every
//! answer must equal a naive fold of the log, written here without any of the runtime's machinery.

use std::collections::{BTreeSet, HashMap};

use ensue::stores::MemoryStore;
use ensue::{Recorded, Runtime, SystemId};
use fastrand::Rng;
use futures_util::future::try_join_all;
use serde_json::{Value, json};

use crate::fleet::archive::Archive;
use crate::fleet::crew::Crew;
use crate::fleet::gauge::Gauge;
use crate::fleet::unit::Unit;
use crate::support::*;

const ACTORS: [&str; 4] = ["unit", "crew", "archive", "gauge"];
const IDS: [&str; 5] = ["a", "b", "c", "d", "e"];

struct Entry {
    actor: String,
    id: String,
    stream: SystemId,
    name: String,
    data: Value,
}

impl Entry {
    fn of(event: &Recorded) -> Self {
        let (actor, name) = event.event_type().split_once('.').unwrap();
        let data = serde_json::from_str(event.data()).unwrap();
        Self { actor: actor.into(), id: event.actor_id().into(), stream: event.system_id(), name: name.into(), data }
    }

    fn text(&self, field: &str) -> Option<String> {
        self.data[field].as_str().map(Into::into)
    }

    fn id_after(&self) -> String {
        match self.name.as_str() {
            "retagged" => self.text("tag").unwrap(),
            "renamed" => self.text("name").unwrap(),
            _ => self.id.clone(),
        }
    }
}

fn holder(log: &[Entry], actor: &str, id: &str) -> Option<SystemId> {
    let ids: HashMap<SystemId, String> =
        log.iter().filter(|entry| entry.actor == actor).map(|entry| (entry.stream, entry.id_after())).collect();
    ids.into_iter().find(|(_, held)| held == id).map(|(stream, _)| stream)
}

#[derive(Default)]
struct Naive {
    links: BTreeSet<String>,
    level: i64,
    mix: i64,
    bumps: i64,
    own_events: usize,
}

impl Naive {
    fn fold(log: &[Entry], actor: &str, id: &str) -> Self {
        let (stream, mut state, mut seen) = (holder(log, actor, id), Self::default(), BTreeSet::new());
        if actor == "gauge" {
            state.links.insert(id.to_owned());
        }
        for (place, entry) in log.iter().enumerate() {
            if Some(entry.stream) == stream {
                let was_linked = state.links.clone();
                state.apply(entry);
                state.own_events += 1;
                let new_link = state.links.difference(&was_linked).next().filter(|_| actor == "archive");
                let Some(source) = new_link.and_then(|tag| holder(&log[..place], "unit", tag)) else { continue };
                let read_up_to = seen.iter().rfind(|&&earlier: &&usize| log[earlier].stream == source).copied();
                for earlier in (read_up_to.map_or(0, |last| last + 1)..place).filter(|&at| log[at].stream == source) {
                    seen.insert(earlier);
                    state.apply(&log[earlier]);
                }
            } else if entry.actor == "unit" && state.links.contains(&entry.id) {
                seen.insert(place);
                state.apply(entry);
            }
        }
        state
    }

    fn apply(&mut self, entry: &Entry) {
        match entry.name.as_str() {
            "bumped" => {
                let by = entry.data["by"].as_i64().unwrap();
                (self.level, self.bumps, self.mix) =
                    (self.level + by, self.bumps + 1, (self.mix * 31 + by) % 1_000_003);
            }
            "reported" => {
                // A decision saw exactly the events that the log has before it.
                assert_eq!(entry.data["level"], self.level);
                self.mix = (self.mix * 31 + self.level) % 1_000_003;
            }
            "enlisted" => drop(self.links.insert(entry.text("tag").unwrap())),
            "dismissed" => drop(self.links.remove(&entry.text("tag").unwrap())),
            "studied" => self.links = entry.text("tag").into_iter().collect(),
            _ => {}
        }
    }

    fn json(&self, actor: &str, id: &str) -> Value {
        let Self { links, level, mix, bumps, .. } = self;
        match actor {
            "unit" => json!({"tag": id, "level": level, "mix": mix}),
            "crew" => json!({"name": id, "members": links, "level": level, "mix": mix}),
            "archive" => json!({"name": id, "subject": links.first(), "level": level, "mix": mix}),
            _ => json!({"tag": id, "readings": bumps, "level": level * 1_000_000_000_000}),
        }
    }
}

async fn start(place: &Place, node: usize, random: &mut Rng) -> Runtime {
    let clock = TestClock::new();
    clock.shift(random.i64(-100_000..100_000));
    let configure = |builder: ensue::Builder| {
        let builder =
            builder.node_id(format!("n{node}")).clock(clock.reader()).hot_actors([0, 2, 100][random.usize(..3)]);
        let builder = builder.event_threshold::<Unit>(random.u64(1..8)).event_threshold::<Crew>(random.u64(1..8));
        let builder = builder.event_threshold::<Archive>(random.u64(1..8)).event_threshold::<Gauge>(random.u64(1..8));
        if random.usize(..4) == 0 { builder.search_index(MemoryStore::default()) } else { builder }
    };
    place.start(configure).await
}

fn command(random: &mut Rng) -> (&'static str, Value) {
    let (other, by) = (IDS[random.usize(..IDS.len())], random.i64(1..10));
    match random.usize(..16) {
        0..4 => ("unit.bump", json!({"by": by})),
        4 => ("unit.retag", json!({"tag": other})),
        5 | 6 => ("crew.enlist", json!({"tag": other})),
        7 => ("crew.dismiss", json!({"tag": other})),
        8 => ("crew.rename", json!({"name": other})),
        9 => ("crew.drill", json!({"tag": other, "by": by})),
        10 => ("crew.draft", json!({"tag": other, "by": by})),
        11 | 12 => ("crew.report", json!({})),
        13 | 14 => ("archive.study", json!({"tag": random.bool().then_some(other)})),
        _ => ("archive.provoke", json!({"tag": other, "by": by})),
    }
}

async fn run(place: &Place, seed: u64) {
    let mut random = Rng::with_seed(seed);
    let mut runtimes = [start(place, 0, &mut random).await, start(place, 1, &mut random).await];
    for round in 0..40 {
        let context = format!("seed {seed}, round {round}");
        let sends: Vec<_> = (0..random.usize(1..6))
            .map(|_| {
                let (topic, payload) = command(&mut random);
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
            assert_eq!(*state, Naive::fold(up_to(last), actor, id).json(actor, id), "{context}: the reply");
        }

        let (runtime, actor) = (&runtimes[random.usize(..2)], ACTORS[random.usize(..4)]);
        let folded = IDS.map(|id| (id, Naive::fold(&log, actor, id)));
        for (id, naive) in &folded {
            let fetched = runtime.fetch_json(actor, id).await.expect(&context);
            assert_eq!(to_json(&fetched.state), naive.json(actor, id), "{context}: {actor} now");
        }
        if let Some(then) = random.choice(&recorded) {
            let id = IDS[random.usize(..IDS.len())];
            let fetched = runtime.fetch_json(actor, id).as_of(then.id()).await.expect(&context);
            assert_eq!(
                to_json(&fetched.state),
                Naive::fold(up_to(then), actor, id).json(actor, id),
                "{context}: {actor} then"
            );
        }
        let least = random.choice(&folded).unwrap().1.json(actor, "")["level"].as_i64().unwrap();
        let matches = |naive: &Naive| {
            naive.own_events + naive.bumps as usize > 0 && naive.json(actor, "")["level"].as_i64() >= Some(least)
        };
        let expected: Vec<&str> = folded.iter().filter(|(_, naive)| matches(naive)).map(|(id, _)| *id).collect();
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
    let asked = std::env::var("ENSUE_SEEDS").ok().map(|count| count.parse().unwrap());
    for seed in 0..asked.unwrap_or(if place.is_memory() { 40 } else { 4 }) {
        run(&place.another(), seed).await;
    }
}

in_every_place!(every_answer_equals_a_naive_fold_of_the_log,);
