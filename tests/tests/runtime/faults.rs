//! Stores that fail, handlers that panic, and callers that walk away.

use std::time::Duration;

use ensue::{ErrorKind, Outcome};

use crate::lab::counter::{Add, Explode, Give, Note, Rejection, Take};
use crate::lab::robot::Run;
use crate::probe::{Mishap, POISON};
use crate::support::*;

async fn after_a_failed_append_a_read_shows_the_old_state_and_a_retry_applies_once(place: Place) {
    let (runtime, probe) = place.probed(|builder| builder).await;
    add(&runtime, "c", 1).await;
    probe.next_commit(Mishap::Fails);
    let error = runtime.send("c", Add { amount: 10 }).await.unwrap_err();
    assert!(error.is_retryable() && error.to_string() == "the disk is gone", "{error:?}");
    assert_eq!(total(&runtime, "c").await, 1);
    assert_eq!(add(&runtime, "c", 10).await.state.total, 11);
}

async fn after_a_lost_acknowledgement_the_actor_reloads_and_the_command_id_holds(place: Place) {
    let (runtime, probe) = place.probed(|builder| builder).await;
    add(&runtime, "c", 1).await;
    probe.next_commit(Mishap::LosesItsAcknowledgement);
    let error = runtime.send("c", Add { amount: 10 }).command_id("k").await.unwrap_err();
    assert!(error.kind() == ErrorKind::OutcomeUnknown && !error.is_retryable(), "{error:?}");
    assert_eq!(add(&runtime, "c", 100).await.original.total, 11);
    assert!(accepted(runtime.send("c", Add { amount: 10 }).command_id("k").await).repeat);
    assert_eq!(total(&runtime, "c").await, 111);
}

async fn a_store_that_panics_costs_one_batch(place: Place) {
    let (runtime, probe) = place.probed(|builder| builder).await;
    probe.next_commit(Mishap::Panics);
    assert_fails(runtime.send("c", Add { amount: 1 }).await, ErrorKind::OutcomeUnknown, "a bug in the store");
    assert_eq!(add(&runtime, "c", 2).await.state.total, 2);
}

async fn commands_that_read_a_failed_batch_are_decided_again_rejections_too(place: Place) {
    let (runtime, probe) = place.probed(|builder| builder).await;
    add(&runtime, "c", 10).await;
    add(&runtime, "d", 0).await;
    probe.next_commit(Mishap::WaitsThenFails);
    let doomed = spawn(runtime.send("c", Give { other: "d".into(), amount: 10 }));
    probe.until_a_commit_waits().await;
    let rejected_ahead = queued(runtime.send("c", Take { amount: 7 })).await;
    let accepted_ahead = queued(runtime.send("d", Take { amount: 7 })).await;
    probe.release();

    assert_fails(doomed.await, ErrorKind::Unavailable, "the disk is gone");
    assert_eq!(accepted(rejected_ahead.await).state.total, 3);
    assert!(matches!(accepted_ahead.await, Ok(Outcome::Rejected(Rejection::TooLittle { total: 0 }))));
}

async fn a_bad_command_never_fails_its_batch_neighbours(place: Place) {
    let ((runtime, probe), rival) = (place.probed(|builder| builder).await, place.runtime().await);
    for id in ["gate", "a", "b", "contested"] {
        add(&runtime, id, 1).await;
    }
    add(&rival, "contested", 1).await;
    probe.next_commit(Mishap::WaitsForRelease);
    let gate = spawn(runtime.send("gate", Add { amount: 1 }));
    probe.until_a_commit_waits().await;

    let before = queued(runtime.send("a", Add { amount: 1 })).await;
    let refused = queued(runtime.send("a", Note { text: POISON.into() })).await;
    let after = queued(runtime.send("a", Add { amount: 1 })).await;
    let panicking = queued(runtime.send("b", Explode {})).await;
    let overflowing = queued(runtime.send("b", Add { amount: i64::MAX })).await;
    let conflicting = queued(runtime.send("contested", Add { amount: 1 })).await;
    let last = queued(runtime.send("b", Add { amount: 1 })).await;
    probe.release();

    assert_fails(refused.await, ErrorKind::Store, "poisoned");
    assert_fails(panicking.await, ErrorKind::HandlerFailed, "panicked: halfway");
    assert_fails(overflowing.await, ErrorKind::HandlerFailed, "overflow");
    let totals = [gate.await, before.await, after.await, conflicting.await, last.await];
    assert_eq!(totals.map(|outcome| accepted(outcome).state.total), [2, 2, 3, 3, 2]);
}

async fn a_command_handler_that_panics_frees_its_turn(place: Place) {
    let script = Script::new(|| async {
        tokio::task::yield_now().await;
        panic!("in a dependency");
    });
    let runtime = place.start(|builder| builder.dependency(script).concurrent_handlers(1)).await;
    for _ in 0..2 {
        assert_fails(runtime.send("r", Run {}).await, ErrorKind::HandlerFailed, "in a dependency");
    }
    assert_eq!(add(&runtime, "c", 1).await.state.total, 1);
}

async fn a_command_dropped_after_any_number_of_polls_is_whole_or_absent(place: Place) {
    let runtime = place.with_one_connection().start(|builder| builder.hot_actors(0).commands_in_flight(1)).await;
    add(&runtime, "from", 1_000).await;
    for polls in 1.. {
        // Evicts both, so that the drop can fall in a load.
        assert_eq!(total(&runtime, "other").await, 0);
        let other = format!("to{polls}");
        let mut give = runtime.send("from", Give { other: other.clone(), amount: 1 }).into_future();
        let mut is_done = false;
        for _ in 0..polls {
            is_done = is_done || poll_once(&mut give).await.is_ready();
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        drop(give);

        // With one command in flight, this one comes after whatever is left of the other.
        let left = add(&runtime, "from", 0).await.state.total;
        let given: Vec<_> = runtime.find(crate::lab::counter::Counter::TOTAL.eq(1)).await.unwrap();
        assert_eq!(left + given.len() as i64, 1_000);
        assert_eq!(total(&runtime, &other).await, i64::from(given.contains(&other)));
        if is_done {
            assert!(given.contains(&other));
            break;
        }
    }
    // Another writer gets the lock, so no connection was left in a transaction.
    add(&place.runtime().await, "from", 1).await;
}

in_every_place!(
    after_a_failed_append_a_read_shows_the_old_state_and_a_retry_applies_once,
    after_a_lost_acknowledgement_the_actor_reloads_and_the_command_id_holds,
    a_store_that_panics_costs_one_batch,
    commands_that_read_a_failed_batch_are_decided_again_rejections_too,
    a_bad_command_never_fails_its_batch_neighbours,
    a_command_handler_that_panics_frees_its_turn,
    a_command_dropped_after_any_number_of_polls_is_whole_or_absent,
);
