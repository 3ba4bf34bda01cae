//! Projections that write outside the store, and who runs them.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use ensue::follow::{BoxError, Projection, async_trait};
use ensue::stores::MemoryStore;
use ensue::{Builder, ErrorKind, Events, Recorded};
use tokio::sync::Semaphore;
use tokio::time::Instant;

use crate::lab::counter::{AddEach, Added, Note};
use crate::lab::waitlist::Queued;
use crate::probe::Probe;
use crate::support::*;

const TAKEOVER: Duration = Duration::from_millis(400);
/// An amount that a tape fails on, and one that it waits at.
const UNLUCKY: i64 = 13;
const SLOW: i64 = 99;

/// Writes down who applied which amount.
#[derive(Clone)]
struct Tape {
    node: &'static str,
    entries: Arc<Mutex<Vec<(&'static str, i64)>>>,
    gate: Arc<Semaphore>,
}

impl Tape {
    fn new() -> Self {
        Self { node: "", entries: Arc::default(), gate: Arc::new(Semaphore::new(0)) }
    }

    fn on(&self, node: &'static str, takeover: Duration) -> impl FnOnce(Builder) -> Builder {
        move |builder| {
            builder.node_id(node).projection_takeover(takeover).projection("tape", Self { node, ..self.clone() })
        }
    }

    fn entries(&self) -> Vec<(&'static str, i64)> {
        self.entries.lock().unwrap().clone()
    }
}

#[async_trait]
impl Projection for Tape {
    fn events(&self, all: Events) -> Events {
        all.of_type::<Added>()
    }

    async fn reset(&mut self, (): &mut ()) -> Result<(), BoxError> {
        self.entries.lock().unwrap().clear();
        Ok(())
    }

    async fn apply(&mut self, (): &mut (), event: &Recorded) -> Result<(), BoxError> {
        let Added { amount } = event.get().unwrap();
        if amount == UNLUCKY {
            return Err("no luck".into());
        }
        if amount == SLOW {
            drop(self.gate.acquire().await?);
        }
        self.entries.lock().unwrap().push((self.node, amount));
        Ok(())
    }
}

async fn one_process_runs_it_and_hands_over_at_shutdown(place: Place) {
    let tape = Tape::new();
    let first = place.start(tape.on("first", PATIENCE * 10)).await;
    caught_up(&first, "tape").await;
    let second = place.start(tape.on("second", PATIENCE * 10)).await;
    add(&second, "c", 1).await;
    let passed_over = accepted(second.send("c", Note { text: String::new() }).await);
    second.wait_for("tape", &passed_over.events[0].cursor(), PATIENCE).await.unwrap();
    let standing = status(&second, "tape").await;
    assert_eq!((standing.lag, standing.node.as_deref()), (0, Some("first")));

    first.shutdown().await;
    add(&second, "c", 2).await;
    caught_up(&second, "tape").await;
    assert_eq!(tape.entries(), [("first", 1), ("second", 2)]);
}

async fn a_silent_runner_is_replaced_and_then_stands_by(place: Place) {
    let tape = Tape::new();
    let (silent, probe) = place.probed(tape.on("silent", TAKEOVER)).await;
    add(&silent, "c", 1).await;
    caught_up(&silent, "tape").await;
    probe.cut_off(true);
    let heir = place.start(tape.on("heir", TAKEOVER * 5)).await;
    add(&heir, "c", 2).await;
    caught_up(&heir, "tape").await;
    assert_eq!(tape.entries(), [("silent", 1), ("heir", 2)]);

    probe.cut_off(false);
    add(&silent, "c", 3).await;
    caught_up(&silent, "tape").await;
    assert_eq!(tape.entries().iter().map(|(_, amount)| amount).max(), Some(&3));
    assert_eq!(tape.entries().iter().filter(|(_, amount)| *amount < 3).count(), 2);
}

async fn a_slow_event_keeps_the_lease_alive_and_shows_as_lag(place: Place) {
    let tape = Tape::new();
    let (runtime, probe) = place.probed(tape.on("slow", TAKEOVER)).await;
    caught_up(&runtime, "tape").await;
    let cursor = add(&runtime, "c", SLOW).await.events[0].cursor();
    assert_fails(runtime.wait_for("tape", &cursor, Duration::ZERO).await, ErrorKind::Busy, "1 events behind");

    let revision = async || ensue::adapter::EventStore::checkpoint(&probe, "tape").await.unwrap().unwrap().revision;
    let before = revision().await;
    eventually(async || (revision().await > before + 3).then_some(())).await;
    assert_eq!(status(&runtime, "tape").await.lag, 1);
    tape.gate.add_permits(1);
    caught_up(&runtime, "tape").await;
    assert_eq!(tape.entries(), [("slow", SLOW)]);
}

async fn a_failure_holds_the_place_and_is_named_in_every_process(place: Place) {
    let (tape, writer) = (Tape::new(), place.runtime().await);
    for amount in [1, 2, 3, 4, UNLUCKY, 5] {
        add(&writer, "c", amount).await;
    }
    let watcher = place.start(|builder| tape.on("watcher", TAKEOVER)(builder).run_projections(false)).await;
    let end = watcher.cursor().await.unwrap();
    assert_fails(watcher.wait_for("tape", &end, Duration::ZERO).await, ErrorKind::Busy, "no process runs it");

    let _runner = place.start(tape.on("runner", TAKEOVER)).await;
    assert_eq!(failing(&watcher, "tape", 3).await.lag, 2);
    assert_fails(watcher.wait_for("tape", &end, Duration::ZERO).await, ErrorKind::Busy, "`counter.added`: no luck");
    assert_eq!(tape.entries(), [1, 2, 3, 4].map(|amount| ("runner", amount)));
}

async fn a_rebuild_resets_and_reads_the_log_again(place: Place) {
    let tape = Tape::new();
    let runtime = place.start(tape.on("n", PATIENCE * 10)).await;
    add(&runtime, "c", 1).await;
    caught_up(&runtime, "tape").await;
    tape.entries.lock().unwrap().push(("damage", 0));
    runtime.rebuild("tape").await.unwrap();
    caught_up(&runtime, "tape").await;
    assert_eq!(tape.entries(), [("n", 1)]);
    assert_fails(runtime.rebuild("tpae").await, ErrorKind::UnknownProjection, "did you mean `tape`?");
}

async fn its_runner_ends_with_the_last_handle_on_the_runtime(place: Place) {
    let tape = Tape::new();
    caught_up(&place.start(tape.on("dropped", PATIENCE * 10)).await, "tape").await;
    eventually(async || (Arc::strong_count(&tape.gate) == 1).then_some(())).await;
}

async fn a_slow_checkpoint_does_not_shrink_the_steps(place: Place) {
    let (tape, writer) = (Tape::new(), place.runtime().await);
    accepted(writer.send("c", AddEach { amounts: vec![1; 2_000] }).await);
    let (runtime, probe) = place.probed(tape.on("n", PATIENCE * 10)).await;
    probe.slow_checkpoints();
    caught_up(&runtime, "tape").await;
    let writes = ensue::adapter::EventStore::checkpoint(&probe, "tape").await.unwrap().unwrap().revision;
    assert!(tape.entries().len() == 2_000 && writes < 200, "{writes} checkpoints");
}

in_every_place!(
    a_slow_checkpoint_does_not_shrink_the_steps,
    one_process_runs_it_and_hands_over_at_shutdown,
    a_silent_runner_is_replaced_and_then_stands_by,
    a_slow_event_keeps_the_lease_alive_and_shows_as_lag,
    a_failure_holds_the_place_and_is_named_in_every_process,
    a_rebuild_resets_and_reads_the_log_again,
    its_runner_ends_with_the_last_handle_on_the_runtime,
);

/// Notes when it is called, and panics.
struct Panics(Arc<Mutex<Vec<Instant>>>);

#[async_trait]
impl Projection for Panics {
    async fn reset(&mut self, (): &mut ()) -> Result<(), BoxError> {
        Ok(())
    }

    async fn apply(&mut self, (): &mut (), _: &Recorded) -> Result<(), BoxError> {
        self.0.lock().unwrap().push(Instant::now());
        panic!("every time");
    }
}

#[tokio::test(start_paused = true)]
async fn one_that_panics_backs_off_while_another_and_all_commands_go_on() {
    let (tape, calls) = (Tape::new(), Arc::default());
    let both = lab().projection("tape", tape.clone()).projection("panics", Panics(Arc::clone(&calls)));
    let runtime = both.start().await.unwrap();
    let first = add(&runtime, "c", 1).await.events[0].id();
    // New events do not cut a pause short.
    for _ in 0..120 {
        tokio::time::sleep(Duration::from_secs(1)).await;
        add(&runtime, "c", 1).await;
    }
    caught_up(&runtime, "tape").await;
    let stuck = status(&runtime, "panics").await;
    assert_eq!((tape.entries().len(), stuck.lag, stuck.failure.unwrap().event), (121, 121, Some(first)));
    let tenths = Vec::from_iter(calls.lock().unwrap().windows(2).map(|pair| (pair[1] - pair[0]).as_millis() / 100));
    assert_eq!(tenths, [1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300]);
}

#[tokio::test(start_paused = true)]
async fn a_runner_that_hears_too_late_of_its_lease_does_not_reset_what_its_heir_has_built() {
    let (tape, store) = (Tape::new(), MemoryStore::new());
    let probe = Probe::new(Arc::new(store.clone()));
    probe.hold_next_checkpoint();
    let _late = tape.on("late", TAKEOVER)(lab().store(probe.clone())).start().await.unwrap();
    probe.until_a_commit_waits().await;
    let heir = tape.on("heir", TAKEOVER)(lab().store(store)).start().await.unwrap();
    add(&heir, "c", 1).await;
    caught_up(&heir, "tape").await;

    probe.release();
    tokio::time::sleep(TAKEOVER * 5).await;
    assert_eq!(tape.entries(), [("heir", 1)]);
}

#[tokio::test]
async fn start_up_refuses_a_bad_name_or_an_unknown_event() {
    let twice = lab().projection("tape", Tape::new()).projection("tape", Tape::new());
    assert_fails(twice.start().await, ErrorKind::Configuration, "another has it too");
    assert_fails(lab().projection("a/b", Tape::new()).start().await, ErrorKind::Configuration, "no `/`");
    let counters = ensue::Runtime::builder().actor::<crate::lab::counter::Counter>();
    let unheard = counters.reaction("queue", async |_: Queued, _| Ok(()));
    assert_fails(unheard.start().await, ErrorKind::Configuration, "`queue` cannot run: `Waitlist` is not in");
}
