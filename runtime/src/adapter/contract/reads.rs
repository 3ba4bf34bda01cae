//! What an event store's reads return.

use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::join_all;

use super::author::account;
use super::{Author, poll_times};
use crate::adapter::{EventStore, Head, Logged, Name, Payloads, Position, Range, Tenure};

pub(super) type Store = Arc<dyn EventStore>;

/// Checks that the store's log, and every name's head and past holders, are what an author wrote.
pub(super) async fn assert_stored(store: &dyn EventStore, author: &Author) {
    assert_eq!(store.read(&Range::after(0, author.log.len() + 1)).await.unwrap(), author.log);
    for Logged { position, event } in &author.log {
        assert_eq!(store.position_of(event.id).await.unwrap(), Some(*position));
    }
    let names: Vec<_> = author.tenures.iter().rev().map(|tenure| tenure.name.clone()).collect();
    let heads = names.iter().map(|name| author.head(name)).collect();
    assert_eq!(store.heads(&names).await.unwrap(), (author.log.len() as Position, heads));
    for Tenure { name, system_id, .. } in &author.tenures {
        let those = |wanted: &dyn Fn(&Tenure) -> bool| author.tenures.iter().filter(|t| wanted(t)).cloned().collect();
        let [holders, names]: [Vec<_>; 2] = [those(&|t| t.name == *name), those(&|t| t.system_id == *system_id)];
        assert_eq!(store.holders(name).await.unwrap(), holders);
        assert_eq!(store.names(*system_id).await.unwrap(), names);
    }
}

pub async fn every_read_agrees_with_a_random_history(store: Store, other: Store) {
    const ACTORS: [&str; 3] = ["bank.account", "bank.card", "shop.account"];
    let (mut random, mut author) = (fastrand::Rng::with_seed(1), Author::default());
    for round in 0..40 {
        for _ in 0..random.usize(..10) {
            let actor = ACTORS[random.usize(..3)];
            let [name, to] = [(); 2].map(|()| Author::name(actor, &random.u8(..8).to_string()));
            if name != to && author.head(&to).system_id.is_none() && random.bool() {
                author.rename(&name, &to);
            } else {
                author.event(&name, "{}");
            }
        }
        author.commit(if round % 3 == 0 { &*other } else { &*store }).await;
    }
    assert_stored(&*store, &author).await;

    let length = author.log.len() as Position;
    for _ in 0..300 {
        let range = Range {
            bytes: usize::MAX,
            stream: random.bool().then(|| random.choice(&author.log).unwrap().event.system_id),
            actors: ACTORS.into_iter().chain(["none"]).filter(|_| random.u8(..4) == 0).map(Arc::from).collect(),
            after: if random.bool() { 0 } else { random.u64(..length + 5) },
            until: if random.bool() { i64::MAX.unsigned_abs() } else { random.u64(..length + 5) },
            limit: random.choice([0, 1, 2, 7, 100, 1000, usize::MAX]).unwrap(),
            backwards: random.bool(),
        };
        let mut expected = author.log.clone();
        expected.retain(|Logged { position, event }| {
            (range.after + 1..=range.until).contains(position)
                && range.stream.is_none_or(|stream| stream == event.system_id)
                && (range.actors.is_empty() || range.actors.contains(&event.name.actor))
        });
        if range.backwards {
            expected.reverse();
        }
        expected.truncate(range.limit);
        assert_eq!(other.read(&range).await.unwrap(), expected, "{range:?}");
        let budgeted = Range { bytes: random.usize(1..2000), ..range.clone() };
        let start = other.read(&budgeted).await.unwrap();
        assert!(expected.starts_with(&start) && (start == expected || budgeted.is_filled_by(&start)), "{budgeted:?}");
        if range.stream.is_some() && !range.backwards {
            assert_eq!(other.payloads(&range).await.unwrap(), Payloads::of(&expected), "{range:?}");
        }
    }
    assert_eq!(other.read(&Range::after(Position::MAX, 10)).await.unwrap(), []);
}

pub async fn reads_made_at_once_each_get_their_own_answer(store: Store, other: Store) {
    let (mut author, names) = (Author::default(), (0..300).map(account).collect::<Vec<_>>());
    for round in 0..150 {
        names.iter().take(300 / (round + 1)).for_each(|name| _ = author.event(name, "{}"));
    }
    author.commit(&*store).await;

    let length = author.log.len() as Position;
    let check = async |(n, name): (usize, &Name)| {
        let (head, wanted) = (author.head(name), [name.clone(), account("nobody")]);
        assert_eq!(other.heads(&wanted).await.unwrap(), (length, vec![head, Head::default()]));
        let range =
            Range { stream: head.system_id, until: length - n as u64, ..Range::after(n as u64 % 3 * 200, 70 + n % 59) };
        let mut own = author.log.iter().filter(|logged| logged.event.name == *name);
        let within = own.clone().filter(|logged| range.after < logged.position && logged.position <= range.until);
        assert!(other.read(&range).await.unwrap().iter().eq(within.take(range.limit)), "{range:?}");
        let last = own.next_back().map(|logged| logged.position);
        assert_eq!(other.position_of(head.last_event.unwrap()).await.unwrap(), last);
    };
    join_all(names.iter().enumerate().chain(names.iter().enumerate().take(5)).map(check)).await;
}

pub async fn a_read_that_is_left_unpolled_holds_up_no_other(store: Store, _: Store) {
    let names = [account("A")];
    let mut left = store.heads(&names);
    let at_once = (&mut left).now_or_never();
    assert_eq!(store.heads(&names).await.unwrap(), (0, vec![Head::default()]));
    let answer = if let Some(answer) = at_once { answer } else { left.await };
    assert_eq!(answer.unwrap(), (0, vec![Head::default()]));
}

pub async fn readers_see_whole_batches(store: Store, other: Store) {
    let names = ["A", "B", "C"].map(account);
    let written = names.clone();
    let writer = tokio::spawn(async move {
        let mut author = Author::default();
        for _ in 0..60 {
            written.iter().fold(&mut author, |author, name| author.event(name, "{}")).commit(&*store).await;
        }
    });
    loop {
        let was_finished = writer.is_finished();
        let (length, heads) = other.heads(&names).await.unwrap();
        let log = other.read(&Range::after(0, 1000)).await.unwrap();
        assert!(length % 3 == 0 && log.len() % 3 == 0, "part of a batch was seen");
        assert!(log.iter().map(|logged| logged.position).eq(1..=log.len() as Position), "the log has a gap");
        let last_batch = log[..length as usize].iter().skip(length.saturating_sub(3) as usize);
        let last_events = heads.iter().filter_map(|head| head.last_event);
        assert!(last_events.eq(last_batch.map(|logged| logged.event.id)), "heads and length are of different instants");
        if was_finished {
            writer.await.unwrap();
            assert_eq!(length, 180);
            return;
        }
    }
}

pub async fn dropped_reads_leave_the_store_usable(store: Store, other: Store) {
    let (mut author, names) = (Author::default(), [account("A")]);
    for polls in 1..=12 {
        poll_times(polls, store.read(&Range::after(0, 1000))).await;
        poll_times(polls, store.heads(&names)).await;
        poll_times(polls, store.holders(&names[0])).await;
        author.event(&names[0], "1").commit(&*other).await;
        author.event(&names[0], "2").commit(&*store).await;
        assert_stored(&*store, &author).await;
    }
}

pub async fn a_waiter_wakes_when_the_log_grows(store: Store, other: Store) {
    let mut author = Author::default();
    for (length, writer) in [&store, &other, &other].into_iter().enumerate() {
        let (length, waiting) = (length as Position, store.clone());
        let waiter = tokio::spawn(async move {
            while waiting.heads(&[]).await.unwrap().0 == length {
                waiting.wait_for_events(length).await;
            }
        });
        tokio::time::sleep(std::time::Duration::from_millis(20)).await;
        author.event(&account("A"), "1").commit(&**writer).await;
        waiter.await.unwrap();
        // The log grew before this wait began, and will not grow again.
        store.wait_for_events(length).await;
    }
}

pub async fn closing_loses_nothing(store: Store, other: Store) {
    let mut author = Author::default();
    author.event(&account("A"), "1").commit(&*store).await;
    assert_stored(&*store, &author).await;
    store.close().await;
    // A closed adapter need not work any more, so this goes on only if `other` is a separate one.
    if !Arc::ptr_eq(&store, &other) {
        author.event(&account("A"), "2").commit(&*other).await;
        assert_stored(&*other, &author).await;
    }
}

pub async fn erased_events_leave_the_others_in_place(store: Store, other: Store) {
    let mut author = Author::default();
    for id in ["A", "B", "A", "A", "B"] {
        author.event(&account(id), "1").commit(&*store).await;
    }
    store.erase(&[]).await.unwrap();
    store.erase(&[1, 3]).await.unwrap();
    store.erase(&[3]).await.unwrap();
    author.event(&account("A"), "2").commit(&*other).await;

    let at = |positions: &[usize]| positions.iter().map(|at| author.log[at - 1].clone()).collect::<Vec<_>>();
    assert_eq!(other.read(&Range::after(0, 3)).await.unwrap(), at(&[2, 4, 5]));
    let of_a = Range { stream: Some(author.log[0].event.system_id), ..Range::after(0, 9) };
    assert_eq!(other.read(&of_a).await.unwrap(), at(&[4, 6]));
    assert_eq!(other.read(&Range { backwards: true, ..of_a }).await.unwrap(), at(&[6, 4]));
    assert_eq!(other.position_of(author.log[2].event.id).await.unwrap(), None);
    assert_eq!(other.heads(&[account("B")]).await.unwrap(), (6, vec![author.head(&account("B"))]));
}
