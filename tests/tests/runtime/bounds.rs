//! What one slow or large thing may take from the others.

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use ensue::ErrorKind;
use ensue::follow::{BoxError, View};
use futures_util::future::join_all;
use tokio::sync::Semaphore;

use crate::fleet::crew::{Crew, Enlist};
use crate::lab::robot::{Robot, Run};
use crate::support::*;

in_every_place!(
    hung_handlers_hold_up_no_other_topic_and_end_at_their_deadline,
    commands_that_wait_for_hung_handlers_leave_room_for_others,
    a_costly_pattern_holds_up_no_other_call,
    a_repeat_that_runs_out_of_time_is_still_answered_as_a_repeat,
    large_actors_leave_memory_when_their_bytes_pass_the_budget,
);

async fn hung_handlers_hold_up_no_other_topic_and_end_at_their_deadline(place: Place) {
    let (entered, gate) = (Arc::new(Semaphore::new(0)), Arc::new(Semaphore::new(0)));
    let runtime = place.start(|builder| builder.dependency(Script::gated(&entered, &gate))).await;
    let _hung: Vec<_> = (0..12).map(|id| spawn(runtime.send(id.to_string(), Run {}))).collect();
    entered.acquire_many(8).await.unwrap().forget();
    assert_eq!(tokio::time::timeout(PATIENCE, add(&runtime, "c", 1)).await.unwrap().state.total, 1);

    let script = Script::gated(&entered, &gate);
    let hasty = place.start(|builder| builder.dependency(script).handler_timeout(Duration::from_millis(20))).await;
    for ended in join_all((0..12).map(|id| hasty.send(format!("h{id}"), Run {}).into_future())).await {
        assert_fails(ended, ErrorKind::HandlerFailed, "did not finish within 20ms");
    }
    assert_eq!(log(&hasty).await.len(), 1);
}

async fn commands_that_wait_for_hung_handlers_leave_room_for_others(place: Place) {
    let (entered, gate) = (Arc::new(Semaphore::new(0)), Arc::new(Semaphore::new(0)));
    let (script, patience) = (Script::gated(&entered, &gate), Duration::from_secs(2));
    let runtime = place.start(|it| it.dependency(script).commands_in_flight(20).command_timeout(patience)).await;
    let mut sent: FuturesUnordered<_> = (0..20).map(|id| runtime.send(id.to_string(), Run {}).into_future()).collect();
    for _ in 0..2 {
        assert_fails(tokio::time::timeout(PATIENCE, sent.next()).await.unwrap().unwrap(), ErrorKind::Busy, "hang");
    }
    assert_eq!(add(&runtime, "c", 1).await.state.total, 1);

    gate.add_permits(18);
    assert_eq!(sent.map(accepted).count().await, 18);
}

ensue_tests::on_every_database!(a_slow_handler_gets_through_beside_a_process_that_never_pauses);

async fn a_slow_handler_gets_through_beside_a_process_that_never_pauses(url: &str) {
    let place = Place::at(url);
    let slow = Script::new(|| tokio::time::sleep(Duration::from_millis(400)));
    let (slow, busy) = (place.start(|builder| builder.dependency(slow)).await, place.runtime().await);
    let is_done = AtomicBool::new(false);
    let rival = async {
        while !is_done.load(Ordering::SeqCst) {
            accepted(busy.send("r", Run {}).await);
        }
    };
    let patient = async {
        let outcome = slow.send("r", Run {}).await;
        is_done.store(true, Ordering::SeqCst);
        accepted(outcome)
    };
    let ((), done) = tokio::join!(rival, patient);
    assert!(done.state.runs > 1 && done.state.runs <= slow.fetch::<Robot>("r").await.unwrap().state.runs);
}

async fn a_repeat_that_runs_out_of_time_is_still_answered_as_a_repeat(place: Place) {
    let (entered, gate) = (Arc::new(Semaphore::new(0)), Arc::new(Semaphore::new(1)));
    let script = Script::gated(&entered, &gate);
    let runtime = place.start(|builder| builder.dependency(script).command_timeout(Duration::ZERO)).await;
    accepted(runtime.send("r", Run {}).command_id("first").await);
    let _holds_the_actor = spawn(runtime.send("r", Run {}));
    entered.acquire_many(2).await.unwrap().forget();
    assert!(accepted(runtime.send("r", Run {}).command_id("first").await).repeat);
    assert_fails(runtime.send("r", Run {}).command_id("second").await, ErrorKind::Busy, "nothing was stored");
}

async fn large_actors_leave_memory_when_their_bytes_pass_the_budget(place: Place) {
    let runtime = place.start(|builder| builder.hot_bytes(80_000).event_threshold::<Crew>(1000)).await;
    let mut states = Vec::new();
    for id in ["a", "b", "c", "d", "e", "f"] {
        let large = |member: usize| Enlist { tag: format!("{member}{}", "x".repeat(20_000)) };
        accepted(runtime.send(id, large(0)).await);
        states.push(Arc::downgrade(&accepted(runtime.send(id, large(1)).await).state));
    }
    add(&runtime, "small", 1).await;
    let is_held: Vec<bool> = states.iter().map(|state| state.strong_count() > 0).collect();
    assert_eq!(is_held, [false, false, false, false, true, true]);
    assert_eq!(runtime.fetch::<Crew>("a").await.unwrap().state.members.len(), 2);
}

/// On the one thread of this test, the search would give the other calls no turn until it had ended.
async fn a_costly_pattern_holds_up_no_other_call(place: Place) {
    let runtime = place.runtime().await;
    let members = (0..200)
        .map(|member| runtime.send("crew", Enlist { tag: format!("é{member}{}cé", "ab".repeat(100)) }).into_future());
    assert!(join_all(members).await.into_iter().all(|outcome| outcome.unwrap().is_accepted()));
    assert_eq!(runtime.find_json("crew", r#"{"members":{"match":"^é199"}}"#).await.unwrap(), ["crew"]);

    let searching = runtime.find_json("crew", r#"{"members":{"match":"(?:[ab]?){2000}c\\b"}}"#).into_future();
    let turns = async {
        for _ in 0..100 {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    };
    tokio::select! {
        biased;
        found = searching => panic!("the search ended first, with {found:?}"),
        () = turns => assert_eq!(add(&runtime, "c", 1).await.state.total, 1),
    }
}

#[derive(Default)]
struct Nothing;

impl View for Nothing {
    fn apply(&mut self, _: &ensue::Recorded) -> Result<(), BoxError> {
        Ok(())
    }
}

#[tokio::test]
async fn a_view_that_does_not_run_here_can_be_neither_waited_for_nor_rebuilt() {
    let runtime = lab().view::<Nothing>("nothing").run_projections(false).start().await.unwrap();
    let waited = runtime.wait_for("nothing", &runtime.cursor().await.unwrap(), PATIENCE).await;
    assert_fails(waited, ErrorKind::Configuration, "does not run projections");
    assert_fails(runtime.rebuild("nothing").await, ErrorKind::Configuration, "does not run projections");
}
