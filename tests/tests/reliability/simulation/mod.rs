//! Two runtimes on one store whose every call can stall, fail or lose its answer, with dropped futures and restarts.
//! `ENSUE_SEEDS=FROM..TO` runs other seeds than the few of every run.
//!
//! All runs on one thread, on a clock that moves only when every task waits. So a seed fixes the whole schedule.

macro_rules! broken {
    ($guarantee:expr, $($how:tt)+) => {
        panic!("guarantee {} is broken: {}", $guarantee, format_args!($($how)+))
    };
}

macro_rules! require {
    ($guarantee:expr, $holds:expr, $($how:tt)+) => {
        if !$holds {
            broken!($guarantee, $($how)+)
        }
    };
}

mod adapters;
mod address;
mod decide;
mod failovers;
mod followers;
mod journal;
mod link;
mod oracle;
mod process;
mod weather;
mod world;

use std::fmt::Debug;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use ensue::adapter::Store;
use ensue::stores::MemoryStore;
use ensue_tests::servers::{EmptyStore, open};
use tokio::runtime::{Builder, Handle};
use weather::Tally;
use world::History;

/// On the simulated clock, where it passes at once when everything hangs.
const PATIENCE: Duration = Duration::from_secs(120);
const USUAL_SEEDS: u64 = 120;

fn seeds(usual: u64) -> Range<u64> {
    let Ok(seeds) = std::env::var("ENSUE_SEEDS") else { return 0..usual };
    let range = seeds.split_once("..").and_then(|(from, to)| Some(from.parse().ok()?..to.parse().ok()?));
    range.unwrap_or_else(|| panic!("ENSUE_SEEDS must be like `0..100`, not `{seeds}`"))
}

fn on_a_simulated_clock<T>(world: impl Future<Output = T>) -> T {
    Builder::new_current_thread().enable_time().start_paused(true).build().unwrap().block_on(world)
}

fn simulate(seed: u64, stores: [Arc<dyn Store>; 2], driver: Option<Handle>) -> History {
    on_a_simulated_clock(world::run(seed, stores, driver))
}

fn in_memory(seed: u64) -> History {
    let store: Arc<dyn Store> = Arc::new(MemoryStore::new());
    simulate(seed, [Arc::clone(&store), store], None)
}

/// What a run must have met, or it would pass for want of trouble.
fn expected() -> Vec<String> {
    let (mut expected, writers) = (Vec::new(), ["commit", "snapshots", "index", "checkpoints", "caches"]);
    let mut expect = |parts: &[&str], kinds: &[&str]| {
        expected.extend(parts.iter().flat_map(|part| kinds.iter().map(move |kind| format!("{part}: {kind}"))));
    };
    expect(&["log", "locks"], &["stalls", "fails"]);
    expect(&writers, &["stalls", "fails", "never arrives", "arrives after its error", "loses its acknowledgement"]);
    expect(&["commit"], &["is refused", "panics", "conflicts"]);
    expect(&["snapshots"], &["are damaged"]);
    expect(&["process"], &["killed", "shut down", "dropped a future", "ordered a rebuild"]);
    expect(&["read"], &["state", "past state", "search", "failed or dropped"]);
    expect(&["command"], &["accepted", "rejected", "unhandled", "repeat", "failed"]);
    expect(
        &["command"],
        &["command_id_reused", "handler_failed", "invariant_broken", "sequence_mismatch", "unstorable"],
    );
    expect(&["command"], &["outcome unknown, stored", "outcome unknown, not stored"]);
    expect(&["command"], &["no answer, stored", "no answer, not stored"]);
    expected
}

/// Runs many seeds, and fails if one does or if none met something that is expected.
fn run_seeds(run: fn(u64) -> Tally, expected: &[impl AsRef<str>]) {
    let (mut tally, mut failed, seeds) = (Tally::new(), Vec::new(), seeds(USUAL_SEEDS));
    for seed in seeds.clone() {
        match std::panic::catch_unwind(|| run(seed)) {
            Ok(counts) => counts.into_iter().for_each(|(what, count)| *tally.entry(what).or_default() += count),
            Err(_) => failed.push(seed),
        }
        assert!(failed.len() < 5, "seeds {failed:?} failed");
    }
    println!("{tally:#?}");
    assert!(failed.is_empty(), "seeds {failed:?} failed");
    if seeds.count() as u64 >= USUAL_SEEDS {
        expected.iter().map(AsRef::as_ref).for_each(|what| assert!(tally.contains_key(what), "no seed had `{what}`"));
    }
}

#[test]
fn the_guarantees_hold_in_any_weather() {
    run_seeds(|seed| in_memory(seed).tally, &expected());
}

#[test]
fn nothing_outlives_a_log_that_goes_back_unnoticed() {
    let expected = ["loses events", "stops a projection", "ends a subscription", "spares a subscription"];
    run_seeds(|seed| on_a_simulated_clock(failovers::run(seed)), &expected.map(|what| format!("failover: {what}")));
}

/// The first place at which two histories differ.
fn difference(a: &History, b: &History) -> Option<String> {
    fn first<T: Debug + PartialEq>(a: &[T], b: &[T]) -> Option<String> {
        let place = (0..a.len().max(b.len())).find(|place| a.get(*place) != b.get(*place))?;
        Some(format!("number {place} is {:?}, and then {:?}", a.get(place), b.get(place)))
    }
    first(&a.trace, &b.trace).or_else(|| first(&a.calls, &b.calls))
}

#[test]
fn a_seed_replays_its_schedule() {
    for seed in seeds(10) {
        assert_eq!(difference(&in_memory(seed), &in_memory(seed)), None, "seed {seed}");
    }
}

/// A database must lead to the very calls and answers that memory does, at the same simulated times.
fn agrees_with_memory(empty: fn() -> EmptyStore) {
    let driver = Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
    for seed in seeds(3) {
        let database = empty();
        let stores = [(); 2].map(|()| driver.block_on(open(database.url())).unwrap());
        let history = simulate(seed, stores.clone(), Some(driver.handle().clone()));
        stores.into_iter().for_each(|store| driver.block_on(async move { store.close().await }));
        if let Some(difference) = difference(&in_memory(seed), &history) {
            broken!(8, "with seed {seed}, {difference}");
        }
    }
}

#[test]
fn sqlite_agrees_with_memory() {
    agrees_with_memory(EmptyStore::sqlite);
}

#[cfg(feature = "servers")]
#[test]
fn postgres_agrees_with_memory() {
    agrees_with_memory(|| ensue_tests::empty_store!(postgres));
}
