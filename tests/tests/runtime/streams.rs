//! Event streams, actor streams and states in the past.

use ensue::{ErrorKind, EventId, Events, Recorded};
use futures_util::{StreamExt, TryStreamExt};

use crate::fleet::crew::{Crew, Drill, Enlist};
use crate::fleet::unit::{Bumped, Unit};
use crate::lab::counter::{AddEach, Added, Counter, Note};
use crate::support::*;

async fn places(events: Events) -> Vec<u64> {
    collect(events.stream()).await.iter().map(ensue::Recorded::partition_sequence).collect()
}

async fn each_option_narrows_the_event_stream(place: Place) {
    let clock = TestClock::new();
    let runtime = place.start(|builder| builder.clock(clock.reader())).await;
    for (id, seconds) in [("a", 10), ("b", 10), ("a", -15), ("c", 30)] {
        clock.shift(seconds);
        add(&runtime, id, 1).await;
        bump(&runtime, id, 1).await;
    }
    accepted(runtime.send("a", Note { text: "hello".into() }).await);
    let (all, events) = (log(&runtime).await, || runtime.events());

    assert_eq!(places(events().of::<Unit>()).await, [2, 4, 6, 8]);
    assert_eq!(places(events().of_id::<Counter>("a").of_id::<Unit>("b")).await, [1, 4, 5, 9]);
    assert_eq!(places(events().of::<Unit>().of_id::<Unit>("a").of_id_named("counter", "c")).await, [2, 4, 6, 7, 8]);
    assert_eq!(places(events().of_id::<Counter>("a").of::<Unit>().newest_first()).await, [9, 8, 6, 5, 4, 2, 1]);
    assert_eq!(places(events().of_id::<Counter>("nobody")).await, [0; 0]);
    assert_eq!(places(events().of_type::<Added>()).await, [1, 3, 5, 7]);
    assert_eq!(places(events().of_type_named("counter.noted").of_type::<Bumped>()).await, [2, 4, 6, 8, 9]);
    assert_eq!(places(events().since(all[1].id()).until(all[4].id())).await, [3, 4, 5]);
    assert_eq!(places(events().since(all[0].created_on()).until(all[2].created_on())).await, [1, 2, 3, 4]);
    assert_eq!(places(events().until(all[4].created_on())).await, [5, 6]);
    assert_eq!(places(events().filter(|event| event.actor_id() == "b")).await, [3, 4]);
    assert_eq!(places(events().matching_named("counter.noted", r#"{"text": {"match": "^h"}}"#)).await, [9]);

    let first = async |events: Events| events.stream().try_next().await;
    assert_fails(first(events().since(EventId::from(1))).await, ErrorKind::UnknownEvent, "no event");
    assert_fails(first(events().of_type_named("counter.add")).await, ErrorKind::UnknownEvent, "`counter.added`?");
    assert_fails(first(events().matching::<Added>(r#"{"amout": 1}"#)).await, ErrorKind::InvalidQuery, "`amount`?");
}

async fn a_merge_of_long_streams_reads_only_what_is_asked_for(place: Place) {
    let (runtime, probe) = place.probed(|builder| builder).await;
    for id in ["a", "b", "c"].repeat(3) {
        accepted(runtime.send(id, AddEach { amounts: vec![1; 700] }).await);
    }
    let merged = || runtime.events().of_id::<Counter>("c").of_id::<Counter>("a").of_id::<Counter>("b");
    probe.events_read();
    assert_eq!(merged().stream().take(5).count().await, 5);
    assert!(probe.events_read() < 500);
    assert!(places(merged()).await.into_iter().eq(1..=6_300));
    assert!(places(merged().newest_first()).await.into_iter().eq((1..=6_300).rev()));
}

async fn events_are_found_by_an_indexed_field_without_a_scan(place: Place) {
    let (runtime, probe) = place.probed(|builder| builder).await;
    let drills = (0..1_200)
        .map(|by| runtime.send(if by % 2 == 0 { "even" } else { "odd" }, Drill { tag: "u".into(), by }).into_future());
    futures_util::future::try_join_all(drills).await.unwrap();
    let amounts = async |events: Events| -> Vec<i64> {
        collect(events.stream()).await.iter().map(|event| event.get::<Bumped>().unwrap().by).collect()
    };
    let odd = || runtime.events().matching::<Bumped>(r#"{"note": "odd"}"#);
    let scanned = amounts(odd().of::<Unit>()).await;
    assert!(scanned.len() == 600 && scanned.iter().all(|by| by % 2 == 1));
    assert_eq!(amounts(odd()).await, scanned);
    assert!(amounts(odd().newest_first()).await.iter().eq(scanned.iter().rev()));
    assert_eq!(amounts(runtime.events().matching::<Bumped>(r#"{"note": "even", "by": [3, 5]}"#)).await, [4]);

    bump(&runtime, "u", 7).await;
    probe.events_read();
    assert_eq!(amounts(runtime.events().matching::<Bumped>(r#"{"note": "direct"}"#)).await, [7]);
    // The new event is read to index it and to return it. The other three reads tell which history the log has.
    assert_eq!(probe.events_read(), 2 + 3);
}

async fn history_yields_the_baseline_and_then_each_state(place: Place) {
    let clock = TestClock::new();
    let runtime = place.start(|builder| builder.clock(clock.reader()).event_threshold::<Crew>(2)).await;
    accepted(runtime.send("c", Enlist { tag: "u".into() }).await);
    for by in [1, 10, 100] {
        clock.shift(10);
        bump(&runtime, "u", by).await;
        accepted(runtime.send("c", Enlist { tag: format!("other{by}") }).await);
    }
    runtime.shutdown().await;
    let runtime = place.runtime().await;
    let (all, history) = (log(&runtime).await, || runtime.history::<Crew>("c"));
    let levels = async |history: ensue::History<Crew>| -> Vec<i64> {
        collect(history.stream()).await.iter().map(|step| step.state.level).collect()
    };

    assert_eq!(levels(history()).await, [0, 0, 1, 1, 11, 11, 111, 111]);
    assert_eq!(levels(history().of_type::<Bumped>()).await, [0, 1, 11, 111]);
    assert_eq!(levels(history().since(all[3].id()).until(all[5].id())).await, [11, 11, 111]);
    assert_eq!(levels(history().since(all[3].created_on()).until(all[3].created_on())).await, [1, 11, 11]);
    assert_eq!(runtime.fetch::<Crew>("c").as_of(all[3].created_on()).await.unwrap().state.level, 11);
    let steps = collect(runtime.history_json("crew", "c").stream()).await;
    assert_eq!(steps.iter().filter_map(|step| step.event.clone()).collect::<Vec<Recorded>>(), all);

    let by_hand = all
        .iter()
        .try_fold(Crew::clone(&collect(history().stream()).await[0].state), |crew, event| runtime.apply(&crew, event));
    assert_eq!(by_hand.unwrap(), *runtime.fetch::<Crew>("c").await.unwrap().state);
}

async fn fetch_all_keeps_the_order_given(place: Place) {
    let runtime = place.runtime().await;
    add(&runtime, "a", 1).await;
    add(&runtime, "b", 2).await;
    let fetched = runtime.fetch_all::<Counter>(["b", "nobody", "a", "b"]).await.unwrap();
    assert_eq!(fetched.iter().map(|counter| counter.state.total).collect::<Vec<_>>(), [2, 0, 1, 2]);
}

in_every_place!(
    each_option_narrows_the_event_stream,
    a_merge_of_long_streams_reads_only_what_is_asked_for,
    events_are_found_by_an_indexed_field_without_a_scan,
    history_yields_the_baseline_and_then_each_state,
    fetch_all_keeps_the_order_given,
);
