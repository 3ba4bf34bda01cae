//! Commands that race: within one runtime, and between runtimes that share a store.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use ensue::{ErrorKind, Outcome, Runtime};
use futures_util::FutureExt;
use futures_util::future::{join_all, try_join_all};
use tokio::sync::{OnceCell, Semaphore};

use crate::lab::counter::{Add, AddEach, Counter, Give, Rejection, Take, TopUp};
use crate::lab::robot::Run;
use crate::probe::Mishap;
use crate::support::*;

async fn a_hundred_withdrawals_of_ten_from_a_hundred_accept_ten(place: Place) {
    for (id, count) in [("one", 1), ("four", 4)] {
        let runtimes = join_all((0..count).map(|_| place.runtime())).await;
        add(&runtimes[0], id, 100).await;
        let takes = (0..100).map(|n| spawn(runtimes[n % count].send(id, Take { amount: 10 })));
        let outcomes = try_join_all(takes).await.unwrap();
        assert_eq!(outcomes.iter().filter(|outcome| outcome.is_accepted()).count(), 10);
        assert_eq!(total(&runtimes[0], id).await, 0);
    }
}

async fn racing_first_commands_make_one_actor_with_no_hole_in_its_versions(place: Place) {
    let runtimes = [place.runtime().await, place.runtime().await];
    let adds = (0..400).map(|n| spawn(runtimes[n % 2].send("c", Add { amount: 1 })));
    let mut totals: Vec<i64> = join_all(adds).await.into_iter().map(|done| accepted(done).state.total).collect();
    totals.sort_unstable();
    assert_eq!(totals, (1..=400).collect::<Vec<_>>());
    let stored = log(&runtimes[0]).await;
    assert!(stored.iter().map(|event| event.sequence()).eq(1..=400));
    assert!(stored.iter().all(|event| event.system_id() == stored[0].system_id()));
}

async fn a_command_id_that_races_with_itself_applies_once(place: Place) {
    let runtimes = [place.runtime().await, place.runtime().await];
    let adds = (0..60).map(|n| spawn(runtimes[n % 2].send("c", Add { amount: 1 }).command_id(format!("k{}", n % 3))));
    let firsts = join_all(adds).await.into_iter().map(accepted).filter(|done| !done.repeat).count();
    assert_eq!((firsts, total(&runtimes[1], "c").await), (3, 3));
}

async fn a_cache_of_one_serves_three_actors(place: Place) {
    let runtime = place.start(|builder| builder.hot_actors(1)).await;
    let ids = ["a", "b", "c"];
    for n in 0..200 {
        add(&runtime, ids[n % 3], 1).await;
    }
    try_join_all((200..2_000).map(|n| spawn(runtime.send(ids[n % 3], Add { amount: 1 })))).await.unwrap();
    assert_eq!(join_all(ids.map(|id| total(&runtime, id))).await, [667, 667, 666]);
}

async fn only_so_many_actors_stay_in_memory(place: Place) {
    let (runtime, probe) = place.probed(|builder| builder.hot_actors(2)).await;
    for id in ["a", "b", "c"] {
        add(&runtime, id, 1).await;
    }
    assert_eq!((total(&runtime, "b").await, total(&runtime, "c").await, probe.events_read()), (1, 1, 0));
    assert_eq!((total(&runtime, "a").await, probe.events_read()), (1, 1));
}

async fn a_stale_cache_never_refuses_what_is_now_allowed(place: Place) {
    let (stale, other) = (place.runtime().await, place.runtime().await);
    for id in ["rejected", "unhandled", "failed", "fetched"] {
        add(&stale, id, if id == "failed" { i64::MAX } else { 0 }).await;
        add(&other, id, if id == "failed" { -10 } else { 10 }).await;
    }
    assert!(stale.send("rejected", Take { amount: 10 }).await.unwrap().is_accepted());
    assert!(stale.send("unhandled", TopUp {}).await.unwrap().is_accepted());
    assert!(stale.send("failed", Add { amount: 10 }).await.unwrap().is_accepted());
    assert_eq!(total(&stale, "fetched").await, 10);
    add(&other, "fetched", 1).await;
    assert_eq!(accepted(stale.send("fetched", AddEach { amounts: vec![] }).await).state.total, 11);
}

async fn commands_that_ran_ahead_are_decided_again_when_another_writer_wins(place: Place) {
    let ((ahead, probe), rival) = (place.probed(|builder| builder).await, place.runtime().await);
    add(&ahead, "c", 20).await;
    probe.next_commit(Mishap::WaitsForRelease);
    let first = spawn(ahead.send("c", Take { amount: 10 }));
    probe.until_a_commit_waits().await;
    let second = queued(ahead.send("c", Take { amount: 10 })).await;
    // The rival's event gets the version that the second command expects, under another id.
    assert!(rival.send("c", Take { amount: 15 }).await.unwrap().is_accepted());
    probe.release();

    for outcome in [first.await, second.await] {
        assert!(matches!(outcome, Ok(Outcome::Rejected(Rejection::TooLittle { total: 5 }))), "{outcome:?}");
    }
    assert_eq!(total(&ahead, "c").await, 5);
}

async fn waiting_commands_share_one_batch_and_nobody_sees_them_before(place: Place) {
    let ((runtime, probe), other) = (place.probed(|builder| builder).await, place.runtime().await);
    add(&runtime, "c", 1).await;
    probe.next_commit(Mishap::WaitsForRelease);
    let mut adds = vec![queued(runtime.send("c", Add { amount: 1 })).await];
    probe.until_a_commit_waits().await;
    for _ in 0..99 {
        adds.push(queued(runtime.send("c", Add { amount: 1 })).await);
    }

    assert!(adds.iter_mut().all(|add| add.now_or_never().is_none()));
    assert_eq!((total(&other, "c").await, log(&runtime).await.len()), (1, 1));
    assert!(runtime.find(Counter::TOTAL.gt(1)).await.unwrap().is_empty());
    let mut fetch = runtime.fetch::<Counter>("c").into_future();
    assert!(poll_once(&mut fetch).await.is_pending());
    probe.release();
    try_join_all(adds).await.unwrap();
    assert_eq!((fetch.await.unwrap().state.total, probe.batches()), (101, vec![1, 1, 99]));
}

async fn commands_that_touch_each_others_actors_never_deadlock(place: Place) {
    let (runtimes, ids) = ([place.runtime().await, place.runtime().await], ["a", "b", "c"]);
    for id in ids {
        add(&runtimes[0], id, 1_000).await;
    }
    let give = |n: usize| Give { other: ids[(n + 1 + n / 3 % 2) % 3].into(), amount: 1 };
    let gives = (0..240).map(|n| spawn(runtimes[n / 6 % 2].send(ids[n % 3], give(n))));
    assert!(try_join_all(gives).await.unwrap().iter().all(Outcome::is_accepted));
    assert_eq!(join_all(ids.map(|id| total(&runtimes[1], id))).await, [1_000; 3]);
}

async fn a_runtime_that_never_pauses_does_not_starve_another(place: Place) {
    let (busy, quiet, stop) = (place.runtime().await, place.runtime().await, Arc::new(AtomicBool::new(false)));
    let hammer = |_| {
        let (busy, stop) = (busy.clone(), Arc::clone(&stop));
        spawn(async move {
            let mut sent = 0;
            while !stop.load(SeqCst) && sent < 100_000 {
                add(&busy, "c", 1).await;
                sent += 1;
            }
            sent
        })
    };
    let hammers: Vec<_> = (0..4).map(hammer).collect();
    for _ in 0..10 {
        add(&quiet, "c", 1).await;
    }
    stop.store(true, SeqCst);
    let sent = join_all(hammers).await;
    assert!(sent.iter().all(|sent| *sent < 100_000), "the quiet runtime got in only at the end");
    assert_eq!(total(&quiet, "c").await, 10 + sent.iter().sum::<i64>());
}

async fn a_send_from_a_handler_is_refused_and_both_actors_keep_serving(place: Place) {
    let handle = Arc::new(OnceCell::<Runtime>::new());
    let inside = Arc::clone(&handle);
    let script = Script::new(move || {
        let runtime = inside.get().unwrap().clone();
        async move {
            tokio::task::yield_now().await;
            assert_fails(runtime.send("r", Run {}).await, ErrorKind::NestedSend, "`robot.run`");
            assert_fails(runtime.send("c", Add { amount: 1 }).await, ErrorKind::NestedSend, "emit");
            assert_eq!(total(&runtime, "c").await, 0);
        }
    });
    let runtime = place.start(|builder| builder.dependency(script)).await;
    handle.set(runtime.clone()).unwrap();
    assert_eq!(accepted(runtime.send("r", Run {}).await).state.runs, 1);
    assert_eq!(accepted(runtime.send("r", Run {}).await).state.runs, 2);
    assert_eq!(add(&runtime, "c", 1).await.state.total, 1);
}

async fn the_concurrency_limit_bounds_running_handlers(place: Place) {
    let (entered, gate) = (Arc::new(Semaphore::new(0)), Arc::new(Semaphore::new(0)));
    let runtime = place.start(|builder| builder.dependency(Script::gated(&entered, &gate))).await;
    let ids: Vec<String> = (0..12).map(|n| format!("r{n}")).collect();
    runtime.fetch_all::<crate::lab::robot::Robot>(&ids).await.unwrap();
    let mut runs: Vec<_> = ids.iter().map(|id| runtime.send(id, Run {}).into_future()).collect();
    let all = try_join_all(&mut runs);
    let eight_entered = async {
        entered.acquire_many(8).await.unwrap().forget();
        tokio::time::sleep(Duration::from_millis(50)).await;
        assert_eq!(entered.available_permits(), 0);
        gate.add_permits(12);
    };
    assert_eq!(tokio::join!(all, eight_entered).0.unwrap().len(), 12);
}

async fn a_command_that_cannot_get_its_turn_in_time_is_busy(place: Place) {
    let (entered, gate) = (Arc::new(Semaphore::new(0)), Arc::new(Semaphore::new(0)));
    let script = Script::gated(&entered, &gate);
    let runtime = place.start(|builder| builder.dependency(script).command_timeout(Duration::from_millis(20))).await;
    let slow = spawn(runtime.send("r", Run {}));
    entered.acquire().await.unwrap().forget();
    let error = runtime.send("r", Run {}).await.unwrap_err();
    assert!(error.kind() == ErrorKind::Busy && error.is_retryable(), "{error:?}");
    gate.add_permits(1);
    assert_eq!(accepted(slow.await).state.runs, 1);
}

async fn a_repeat_does_not_run_a_handler_that_has_dependencies(place: Place) {
    let calls = Arc::new(AtomicUsize::new(0));
    let script = Script::counting(&calls);
    let runtime = place.start(|builder| builder.dependency(script)).await;
    for repeat in [false, true] {
        assert_eq!(accepted(runtime.send("r", Run {}).command_id("k").await).repeat, repeat);
    }
    assert_eq!(calls.load(SeqCst), 1);
}

async fn a_full_queue_pushes_back_and_shutdown_drains_it(place: Place) {
    let (runtime, probe) = place.probed(|builder| builder.commands_in_flight(3)).await;
    add(&runtime, "c", 0).await;
    probe.next_commit(Mishap::WaitsForRelease);
    let mut adds = Vec::new();
    for _ in 0..10 {
        adds.push(spawn(queued(runtime.send("c", Add { amount: 1 })).await));
    }
    probe.until_a_commit_waits().await;
    let mut shutdown = Box::pin(runtime.shutdown());
    assert!(poll_once(&mut shutdown).await.is_pending());
    assert_fails(runtime.send("c", Add { amount: 1 }).await, ErrorKind::ShutDown, "shut down");
    assert_fails(runtime.fetch::<Counter>("c").await, ErrorKind::ShutDown, "shut down");

    probe.release();
    shutdown.await;
    runtime.shutdown().await;
    assert_eq!(total(&place.runtime().await, "c").await, 10);
    assert!(try_join_all(adds).await.unwrap().iter().all(Outcome::is_accepted));
    assert!(probe.batches().iter().all(|events| *events <= 3), "{:?}", probe.batches());
}

in_every_place!(
    a_hundred_withdrawals_of_ten_from_a_hundred_accept_ten,
    racing_first_commands_make_one_actor_with_no_hole_in_its_versions,
    a_command_id_that_races_with_itself_applies_once,
    a_cache_of_one_serves_three_actors,
    only_so_many_actors_stay_in_memory,
    a_stale_cache_never_refuses_what_is_now_allowed,
    commands_that_ran_ahead_are_decided_again_when_another_writer_wins,
    waiting_commands_share_one_batch_and_nobody_sees_them_before,
    commands_that_touch_each_others_actors_never_deadlock,
    a_runtime_that_never_pauses_does_not_starve_another,
    a_send_from_a_handler_is_refused_and_both_actors_keep_serving,
    the_concurrency_limit_bounds_running_handlers,
    a_command_that_cannot_get_its_turn_in_time_is_busy,
    a_repeat_does_not_run_a_handler_that_has_dependencies,
    a_full_queue_pushes_back_and_shutdown_drains_it,
);
