//! What an event store does with a batch.

use futures_util::future::try_join_all;
use jiff::Timestamp;

use super::author::account;
use super::reads::{Store, assert_stored};
use super::{AWKWARD, Author, random_text};
use crate::adapter::{Batch, CommandKey, Commit, Head, Name, Range, StoreErrorKind, Vouched};

fn key(name: &Name, command_id: &str) -> CommandKey {
    CommandKey { name: name.clone(), command_id: command_id.into() }
}

async fn assert_conflict(store: &Store, batch: Batch, moved: &[&Name], used: &[CommandKey]) {
    let Commit::Conflict { mut names, commands } = store.commit(&batch).await.unwrap() else {
        panic!("a batch whose conditions do not hold was accepted");
    };
    names.sort();
    assert_eq!(names.iter().collect::<Vec<_>>(), moved);
    assert!(commands.len() == used.len() && used.iter().all(|key| commands.contains(key)), "{commands:?}");
}

pub async fn an_empty_store_holds_nothing(store: Store, _: Store) {
    let name = account("A");
    assert_eq!(store.heads(&[]).await.unwrap(), (0, vec![]));
    assert_eq!(store.heads(&[name.clone(), name.clone()]).await.unwrap(), (0, vec![Head::default(); 2]));
    assert_eq!(store.read(&Range::after(0, 10)).await.unwrap(), []);
    assert_eq!(store.position_of(1.into()).await.unwrap(), None);
    assert_eq!(store.holders(&name).await.unwrap(), []);
    assert_eq!(store.names(1.into()).await.unwrap(), []);
    assert_eq!(store.command(&key(&name, "c")).await.unwrap(), None);
}

pub async fn events_read_back_exactly(store: Store, other: Store) {
    let mut author = Author::default();
    let large = format!("\"{}\"", random_text(1, 1 << 20));
    let payloads = [
        r#"{"a\u0000":"\u0000","b":"\ud83e\udd80\/"}"#,
        "{ \"z\" : 1,\n\t\"a\": 2, \"z\": 3 }",
        "[-0.0,1.10,1E400,18446744073709551615,340282366920938463463374607431768211455]",
        "1.50",
        "null",
        &large,
    ];
    for text in payloads {
        author.edited_event(&account("A"), |event| (event.data, event.meta) = (text.into(), text.into()));
    }
    for text in AWKWARD.into_iter().chain([&*random_text(2, 512)]) {
        author.edited_event(&Author::name(text, text), |event| event.event_type = text.into());
    }
    let times =
        [-62_135_596_800_000_000, -1, 0, 1, 946_684_799_999_999, 1_800_000_000_000_000, 253_402_207_199_999_999];
    for microsecond in times {
        let time = Timestamp::from_microsecond(microsecond).unwrap();
        author.edited_event(&account("A"), |event| event.created_at = time);
    }
    author.edited_event(&account("B"), |event| (event.id, event.revision) = (u128::MAX.into(), u32::MAX));
    author.edited_event(&account("C"), |event| (event.id, event.revision) = (0.into(), 0));
    author.commit(&*store).await;
    assert_stored(&*other, &author).await;
}

pub async fn batches_of_any_size_are_numbered_without_a_gap(store: Store, other: Store) {
    let (mut author, name) = (Author::default(), account("A"));
    for size in [0, 1, 0, 1001, 100_000, 2] {
        (0..size).for_each(|n| _ = author.event(&name, &n.to_string()));
        author.commit(&*store).await;
    }
    (0..3000).for_each(|n| _ = author.event(&account(n), "{}").command(&account(n), "c", "{}"));
    author.commit(&*store).await;
    assert!(other.read(&Range::after(0, usize::MAX)).await.unwrap() == author.log, "the log differs");
    let newest = other.read(&Range { backwards: true, ..Range::after(0, 10_000) }).await.unwrap();
    assert!(newest.iter().eq(author.log.iter().rev().take(10_000)), "the log differs when read backwards");
}

pub async fn a_conflict_lists_every_cause_and_writes_nothing(store: Store, other: Store) {
    let [a, b, c, d] = ["A", "B", "C", "D"].map(account);
    let mut author = Author::default();
    author.event(&a, "1").event(&c, "1").commit(&*store).await;
    let mut rival = author.clone();
    author.event(&a, "2").event(&b, "2").command(&c, "x", "1").command(&c, "y", "2").commit(&*store).await;

    rival.event(&d, "3").event(&c, "3").event(&b, "3").read(&a);
    rival.command(&c, "x", "3").command(&c, "new", "3").command(&c, "y", "3");
    assert_conflict(&other, rival.batch(), &[&a, &b], &[key(&c, "x"), key(&c, "y")]).await;

    assert_stored(&*store, &author).await;
    assert_eq!(store.holders(&d).await.unwrap(), []);
    assert_eq!(store.command(&key(&c, "new")).await.unwrap(), None);
    assert_eq!(store.command(&key(&c, "x")).await.unwrap().as_deref(), Some("1"));
    author.event(&d, "4").commit(&*other).await;
}

pub async fn a_head_is_compared_by_event_id_and_holder(store: Store, other: Store) {
    let name = account("A");
    let mut author = Author::default();
    author.event(&name, "1").commit(&*store).await;
    // The rival builds on an event that is never committed, so its head has the right version but the wrong event id.
    let mut rival = author.clone();
    rival.event(&name, "2").batch();
    author.event(&name, "2").commit(&*store).await;
    assert_conflict(&other, rival.event(&name, "3").batch(), &[&name], &[]).await;

    let mut batch = author.event(&name, "3").batch();
    batch.expected[0].1.system_id = Some(1.into());
    assert_conflict(&other, batch, &[&name], &[]).await;
}

pub async fn a_vouched_head_is_checked_once_the_log_has_moved(store: Store, other: Store) {
    let [a, b] = ["A", "B"].map(account);
    let vouched = |batch, length, count| Batch { vouched: Some(Vouched::new(length, count)), ..batch };
    let mut author = Author::default();
    author.event(&a, "1").event(&b, "1").commit(&*store).await;
    let next = author.event(&a, "2").command(&a, "c", "1").batch();
    assert_eq!(store.commit(&vouched(next.clone(), 2, 1)).await.unwrap(), Commit::Done { after: 2 });
    assert_conflict(&store, vouched(next, 2, 1), &[&a], &[key(&a, "c")]).await;

    let unvouched = Author::default().event(&b, "2").batch();
    assert_conflict(&store, vouched(unvouched, 3, 0), &[&b], &[]).await;
    author.event(&b, "2").commit(&*other).await;
    let next = author.event(&a, "3").batch();
    assert_eq!(store.commit(&vouched(next, 3, 1)).await.unwrap(), Commit::Done { after: 4 });

    (0..700).for_each(|n| _ = author.event(&a, &n.to_string()));
    let plain = author.batch();
    assert_eq!(store.commit(&vouched(plain.clone(), 5, 1)).await.unwrap(), Commit::Done { after: 5 });
    for length in [5, 1000] {
        assert_conflict(&store, vouched(plain.clone(), length, 1), &[&a], &[]).await;
    }

    // The length is right in both, but only the second names the event that the log ends with.
    let ending_with =
        |batch, last_event| Batch { vouched: Some(Vouched { length: 705, count: 0, last_event }), ..batch };
    let [first, last] = [plain.events.first(), plain.events.last()].map(|event| event.map(|event| event.id));
    assert_conflict(&store, ending_with(plain, first), &[&a], &[]).await;
    let next = ending_with(author.event(&a, "4").batch(), last);
    assert_eq!(store.commit(&next).await.unwrap(), Commit::Done { after: 705 });
    assert_stored(&*store, &author).await;
}

pub async fn a_read_only_batch_is_checked_too(store: Store, other: Store) {
    let [a, b] = ["A", "B"].map(account);
    let mut author = Author::default();
    author.event(&a, "1").command(&a, "c", "1").commit(&*store).await;
    author.read(&a).read(&b).commit(&*other).await;
    assert_conflict(&other, Author::default().read(&a).read(&b).batch(), &[&a], &[]).await;
    let batch = Batch { unused_commands: vec![key(&a, "d"), key(&a, "c")], ..Batch::default() };
    assert_conflict(&other, batch, &[], &[key(&a, "c")]).await;
    assert_eq!(store.command(&key(&a, "d")).await.unwrap(), None);
}

pub async fn an_expected_length_is_a_condition(store: Store, other: Store) {
    let [a, b] = ["A", "B"].map(account);
    let at = |length, batch: &Batch| Batch { length: Some(length), ..batch.clone() };
    let mut author = Author::default();
    author.event(&a, "1").event(&a, "2").commit(&*other).await;
    let (reading, writing) = (author.read(&a).batch(), author.event(&b, "1").batch());
    let vouched = Batch { vouched: Some(Vouched::new(2, 0)), ..writing.clone() };
    for batch in [at(0, &reading), at(1, &writing), at(3, &writing), at(u64::MAX, &writing), at(1, &vouched)] {
        assert_eq!(store.commit(&batch).await.unwrap_err().kind(), StoreErrorKind::SequenceMismatch);
    }
    assert_conflict(&store, at(2, &Author::default().event(&a, "3").batch()), &[&a], &[]).await;
    assert_eq!(store.commit(&at(2, &reading)).await.unwrap(), Commit::Done { after: 2 });
    assert_eq!(store.commit(&at(2, &writing)).await.unwrap(), Commit::Done { after: 2 });
    assert_stored(&*other, &author).await;
}

pub async fn a_command_id_is_unique_for_its_name(store: Store, other: Store) {
    let long = random_text(1, 512);
    let mut keys = vec![key(&account("A"), "c"), key(&account("a"), "c"), key(&Author::name("bank.card", "A"), "c")];
    keys.extend([key(&account("A:b"), "c"), key(&account("A"), "b:c"), key(&account(random_text(2, 512)), &long)]);
    keys.extend(AWKWARD.map(|text| key(&account("A"), text)));
    let body = |n: usize| format!("{{ \"n\": {n}.0, \"nul\": \"\\u0000\", \"long\": \"{}\" }}", random_text(3, 10_000));

    let mut author = Author::default();
    for (n, key) in keys.iter().enumerate() {
        author.event(&key.name, "1").command(&key.name, &key.command_id, &body(n)).commit(&*store).await;
    }
    for (n, key) in keys.iter().enumerate() {
        assert_eq!(other.command(key).await.unwrap().as_deref(), Some(&*body(n)));
        let repeat = author.clone().event(&key.name, "2").command(&key.name, &key.command_id, "2").batch();
        assert_conflict(&other, repeat, &[], std::slice::from_ref(key)).await;
    }
}

pub async fn a_rename_moves_the_head_and_keeps_the_stream(store: Store, other: Store) {
    let [old, new] = ["old", "new"].map(account);
    let mut author = Author::default();
    author.event(&old, "1").commit(&*store).await;
    author.rename(&old, &new).commit(&*store).await;
    author.event(&new, "3").commit(&*store).await;

    let (renaming, last) = (&author.log[1].event, &author.log[2].event);
    let released = Head { system_id: None, last_event: Some(renaming.id) };
    let held = Head { system_id: Some(renaming.system_id), last_event: Some(last.id) };
    assert_eq!(other.heads(&[old.clone(), new]).await.unwrap(), (3, vec![released, held]));
    // A released name is not the same as one that was never held.
    assert_conflict(&other, Author::default().event(&old, "4").batch(), &[&old], &[]).await;
    author.event(&old, "4").commit(&*other).await;
    assert_stored(&*store, &author).await;
}

pub async fn a_name_may_change_hands_within_a_batch(store: Store, other: Store) {
    let [a, b, c] = ["A", "B", "C"].map(account);
    let mut author = Author::default();
    author.event(&a, "1").commit(&*store).await;
    author.rename(&a, &b).rename(&b, &a).rename(&a, &c).event(&a, "2").rename(&a, &b).rename(&c, &a);
    author.commit(&*store).await;
    assert_eq!(other.holders(&a).await.unwrap().iter().map(|tenure| tenure.after).collect::<Vec<_>>(), [0, 3, 4, 7]);
    assert_stored(&*other, &author).await;
}

pub async fn a_name_may_be_taken_without_an_event(store: Store, other: Store) {
    let (mut author, view) = (Author::default(), account("view"));
    let holder = author.take(&view);
    author.commit(&*store).await;
    let head = Head { system_id: Some(holder), last_event: None };
    assert_eq!(other.heads(std::slice::from_ref(&view)).await.unwrap(), (0, vec![head]));
    let mut rival = Author::default();
    rival.take(&view);
    assert_conflict(&other, rival.batch(), &[&view], &[]).await;
    assert_stored(&*other, &author).await;
}

pub async fn rival_writers_take_one_place_each(store: Store, other: Store) {
    // Both try to be the first to write each shared name, and between tries write a name of their own.
    let writers = [store.clone(), other].into_iter().enumerate().map(|(writer, store)| {
        tokio::spawn(async move {
            let (mut own, mut accepted) = (Author::default(), Vec::new());
            for round in 0..40 {
                let contested = Author::default().event(&account(round), "1").event(&account(round), "2").batch();
                for batch in [contested, own.event(&account(format!("own-{writer}")), "1").batch()] {
                    if let Commit::Done { after } = store.commit(&batch).await.unwrap() {
                        accepted.extend((after + 1..).zip(batch.events));
                    }
                }
            }
            accepted
        })
    });
    let mut accepted = try_join_all(writers).await.unwrap().concat();
    accepted.sort_by_key(|(position, _)| *position);
    assert!(accepted.iter().map(|(position, _)| *position).eq(1..=160), "a place was given twice, or to nobody");
    let log = store.read(&Range::after(0, 1000)).await.unwrap();
    assert_eq!(log.into_iter().map(|logged| (logged.position, logged.event)).collect::<Vec<_>>(), accepted);
}

pub async fn a_turn_stops_neither_its_holder_nor_reads(store: Store, other: Store) {
    let (mut author, name) = (Author::default(), account("A"));
    store.end_turn().await;
    for _ in 0..2 {
        store.take_turn().await.unwrap();
        author.event(&name, "1").commit(&*store).await;
        author.event(&name, "2").commit(&*store).await;
        assert_stored(&*other, &author).await;
        author.read(&name).commit(&*other).await;
        store.end_turn().await;
        author.event(&name, "3").commit(&*other).await;
    }
}
