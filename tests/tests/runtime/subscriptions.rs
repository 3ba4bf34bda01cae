//! Subscriptions: catching up and then live, with no gap and no repeat.

use std::task::Poll;
use std::time::Duration;

use ensue::ErrorKind;
use futures_util::future::try_join_all;
use futures_util::{StreamExt, TryStreamExt};

use crate::fleet::crew::Crew;
use crate::fleet::unit::Bumped;
use crate::lab::counter::{Add, AddEach, Added, Counter, Note, Rename};
use crate::support::*;

async fn a_subscriber_that_joins_midway_hears_every_process_once_and_in_order(place: Place) {
    let runtimes = [place.runtime().await, place.runtime().await];
    let send = |n: usize| spawn(runtimes[n % 2].send(format!("c{}", n % 7), Add { amount: n as i64 }));
    try_join_all((0..50).map(send)).await.unwrap();
    let third = place.runtime().await;
    let heard = spawn(third.events().subscribe().take(300).try_collect::<Vec<_>>());
    for wave in 0..10 {
        try_join_all((0..25).map(|n| send(50 + wave * 25 + n))).await.unwrap();
    }
    assert_eq!(heard.await.unwrap(), log(&third).await);
}

async fn a_typed_subscription_starts_where_it_is_told_and_ends_at_shutdown(place: Place) {
    let runtime = place.runtime().await;
    add(&runtime, "c", 1).await;
    let mut new = runtime.events().since(runtime.cursor().await.unwrap()).subscribe_to::<Added>();
    let mut unborn = runtime.events().of_id::<Counter>("later").subscribe();
    assert!(poll_once(&mut unborn.next()).await.is_pending());
    accepted(runtime.send("c", Note { text: "passed over".into() }).await);
    let done = add(&runtime, "later", 2).await;

    assert_eq!(new.try_next().await.unwrap(), Some((Added { amount: 2 }, done.events[0].clone())));
    assert_eq!(unborn.try_next().await.unwrap().as_ref(), done.events.first());
    assert_eq!(collect(runtime.events().until(done.events[0].id()).subscribe()).await.len(), 3);
    assert_fails(runtime.events().newest_first().subscribe().try_next().await, ErrorKind::InvalidQuery, "newest");
    let ended = spawn(new.count());
    runtime.shutdown().await;
    assert_eq!(ended.await, 0);
}

async fn a_subscriber_that_stalls_reads_nothing_and_holds_nobody_up(place: Place) {
    let (runtime, probe) = place.probed(|builder| builder).await;
    add(&runtime, "c", 0).await;
    let mut stalled = runtime.events().subscribe_to::<Added>().map_ok(|(added, _)| added.amount);
    assert_eq!(stalled.try_next().await.unwrap(), Some(0));
    probe.events_read();
    accepted(runtime.send("c", AddEach { amounts: (1..=6_000).collect() }).await);
    assert_eq!(probe.events_read(), 0);
    assert!(stalled.take(6_000).try_collect::<Vec<_>>().await.unwrap().into_iter().eq(1..=6_000));
}

async fn a_subscription_waits_out_an_outage(place: Place) {
    let ((runtime, probe), writer) = (place.probed(|builder| builder).await, place.runtime().await);
    accepted(writer.send("c", AddEach { amounts: vec![1; 200] }).await);
    let mut subscription = runtime.events().subscribe();
    let first = subscription.try_next().await.unwrap();
    probe.cut_off(true);
    let rest = spawn(subscription.take(200).try_collect::<Vec<_>>());
    add(&writer, "c", 1).await;
    eventually(async || (probe.refusals() > 1).then_some(())).await;
    probe.cut_off(false);
    assert_eq!(Vec::from_iter(first.into_iter().chain(rest.await.unwrap())), log(&writer).await);
}

async fn a_subscription_stays_with_its_actor_through_a_rename(place: Place) {
    let runtime = place.runtime().await;
    add(&runtime, "a", 1).await;
    let mut amounts = runtime.events().of_id::<Counter>("a").subscribe_to::<Added>().map_ok(|(added, _)| added.amount);
    assert_eq!(amounts.try_next().await.unwrap(), Some(1));
    accepted(runtime.send("a", Rename { name: "b".into() }).await);
    add(&runtime, "a", 100).await;
    add(&runtime, "b", 2).await;
    assert_eq!(amounts.try_next().await.unwrap(), Some(2));
}

async fn a_stream_or_a_search_left_in_the_middle_of_a_read_holds_nobody_up(place: Place) {
    let runtime = place.with_one_connection().start(|builder| builder.hot_actors(0)).await;
    for polls in 1..20 {
        let mut streams =
            [runtime.events().subscribe(), runtime.events().matching::<Bumped>(r#"{"note": "x"}"#).stream()];
        let mut search = Some(runtime.find(Crew::LEVEL.gt(0)).into_future());
        for _ in 0..polls {
            for stream in &mut streams {
                if matches!(poll_once(&mut stream.next()).await, Poll::Ready(None)) {
                    *stream = futures_util::stream::pending().boxed();
                }
            }
            if let Some(running) = &mut search
                && poll_once(running).await.is_ready()
            {
                search = None;
            }
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        bump(&runtime, &format!("u{polls}"), 1).await;
    }
}

in_every_place!(
    a_stream_or_a_search_left_in_the_middle_of_a_read_holds_nobody_up,
    a_subscription_stays_with_its_actor_through_a_rename,
    a_subscriber_that_joins_midway_hears_every_process_once_and_in_order,
    a_typed_subscription_starts_where_it_is_told_and_ends_at_shutdown,
    a_subscriber_that_stalls_reads_nothing_and_holds_nobody_up,
    a_subscription_waits_out_an_outage,
);
