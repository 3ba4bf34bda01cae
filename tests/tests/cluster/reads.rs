//! Streams, cursors and past states over several partitions.

use ensue::{Cursor, ErrorKind, Events, Recorded};
use ensue_tests::cluster::Network;
use futures_util::{StreamExt, TryStreamExt};

use crate::support::{PARTITIONS, PATIENCE, add, assert_fails, assert_gapless, collect, fill, join, pair, yard};
use crate::yard::bin::{Added, Bin};

fn as_text(cursor: Cursor) -> Cursor {
    cursor.to_string().parse().unwrap()
}

/// From any event, on the other node, the rest of the stream follows in either direction.
async fn assert_resumes(first: impl Fn() -> Events, second: impl Fn() -> Events, expected: &[Recorded]) {
    let (forwards, backwards) = (collect(first()).await, collect(first().newest_first()).await);
    assert_eq!(forwards, expected);
    assert!(backwards.iter().rev().eq(expected));
    for (place, (forward, backward)) in forwards.iter().zip(&backwards).enumerate() {
        assert_eq!(collect(second().since(as_text(forward.cursor()))).await, forwards[place + 1..]);
        assert_eq!(collect(second().until(as_text(backward.cursor())).newest_first()).await, backwards[place..]);
    }
}

#[tokio::test]
async fn every_stream_resumes_from_any_of_its_cursors() {
    let (_network, old, young) = pair().await;
    let all = fill(&young, 30).await;
    assert_gapless(&all);
    assert_resumes(|| old.events(), || young.events(), &all).await;

    let large = |events: Events| events.matching::<Added>(r#"{"count":{"gt":20}}"#);
    assert_resumes(|| large(old.events()), || large(young.events()), &all[20..]).await;
    for ids in [&["bin-1"][..], &["bin-1", "bin-2", "bin-3", "bin-4"]] {
        let chosen = |events: Events| ids.iter().fold(events, Events::of_id::<Bin>);
        let expected: Vec<_> = all.iter().filter(|event| ids.contains(&event.actor_id())).cloned().collect();
        assert_resumes(|| chosen(old.events()), || chosen(young.events()), &expected).await;
    }
    let between = |events: Events| events.since(all[10].created_on()).until(all[20].created_on());
    assert_resumes(|| between(old.events()), || between(young.events()), &all[10..=20]).await;
}

#[tokio::test]
async fn clocks_that_disagree_leave_each_partition_in_order() {
    let random = std::sync::Mutex::new(fastrand::Rng::with_seed(5));
    let clock = move || ensue::Timestamp::from_second(random.lock().unwrap().i64(1_000..1_005)).unwrap();
    let runtime = join(&Network::new(PARTITIONS), "only", yard().clock(clock)).await;
    fill(&runtime, 40).await;
    let mut paged: Vec<Recorded> = Vec::new();
    while let Some(next) =
        runtime.events().since(paged.last().map(Recorded::cursor).unwrap_or_default()).stream().next().await
    {
        paged.push(next.unwrap());
    }
    assert_gapless(&paged);
    assert_eq!((paged.len(), &paged), (40, &collect(runtime.events()).await));
}

#[tokio::test]
async fn an_event_stands_for_its_time_in_other_partitions() {
    let (_network, old, young) = pair().await;
    let all = fill(&old, 36).await;
    let streamed = collect(old.events()).await;
    for point in [ensue::Point::from(all[17].id()), as_text(all[17].cursor()).into(), streamed[17].cursor().into()] {
        assert_eq!(collect(young.events().since(point.clone())).await, all[18..]);
        assert_eq!(collect(young.events().until(point.clone())).await, all[..18]);
        let until: Vec<_> = young.events().until(point.clone()).subscribe().try_collect().await.unwrap();
        assert_eq!(until, all[..18]);
        for bin in 0..12 {
            let (id, expected) = (format!("bin-{bin}"), (1..=18).filter(|count| count % 12 == bin).sum::<i64>());
            assert_eq!(young.fetch::<Bin>(&id).as_of(point.clone()).await.unwrap().state.count, expected);
            let system_id = young.system_id::<Bin>(&id, Some(point.clone())).await.unwrap().unwrap();
            assert_eq!(young.business_id(system_id, Some(point.clone())).await.unwrap(), Some(id));
        }
    }
    let at = async |text: &str| young.fetch::<Bin>("bin-1").as_of(text.parse::<Cursor>().unwrap()).await;
    assert_fails(at("1.1.1.1.1").await, ErrorKind::InvalidQuery, "more partitions");
    assert_fails(at("4-1").await, ErrorKind::InvalidQuery, "more partitions");
    assert_fails(at("3-99").await, ErrorKind::UnknownEvent, "has not reached");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_subscription_that_moves_between_nodes_misses_nothing() {
    let (_network, old, young) = pair().await;
    let writers: Vec<_> = (0..12)
        .map(|bin| {
            let node = [&old, &young][bin % 2].clone();
            tokio::spawn(async move {
                for _ in 0..25 {
                    add(&node, &format!("bin-{bin}"), 1).await;
                }
            })
        })
        .collect();
    let mut seen: Vec<Recorded> = Vec::new();
    for node in [&old, &young].into_iter().cycle().take(10) {
        let since = as_text(seen.last().map(Recorded::cursor).unwrap_or_default());
        let next = node.events().since(since).subscribe().take(30).try_collect::<Vec<_>>();
        seen.extend(tokio::time::timeout(PATIENCE, next).await.unwrap().unwrap());
    }
    futures_util::future::try_join_all(writers).await.unwrap();
    assert_gapless(&seen);
    assert_eq!(seen.last().unwrap().cursor(), old.cursor().await.unwrap());
}

#[tokio::test]
async fn a_subscription_waits_only_for_the_partitions_that_are_short_of_its_end() {
    let (_network, old, _young) = pair().await;
    let mut all = fill(&old, 12).await;
    let (past, short) = (&all[0].clone(), all.iter().find(|event| event.partition() != all[0].partition()).unwrap());
    let mut ends = [0; PARTITIONS];
    all.iter().for_each(|event| ends[event.partition()] += 1);
    ends[short.partition()] += 1;
    let until: Cursor = ends.map(|end: u64| end.to_string()).join(".").parse().unwrap();
    let short = short.actor_id().to_owned();
    add(&old, past.actor_id(), 1).await;

    // On this one thread, a subscription that spins would keep the command from ever running.
    let subscription = old.events().until(until).subscribe().try_collect::<Vec<_>>();
    let (seen, last) = tokio::join!(subscription, add(&old, &short, 1));
    all.extend(last.events);
    assert_eq!(seen.unwrap(), all);
}
