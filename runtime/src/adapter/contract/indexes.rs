//! How a search index changes, through updates and through commits.

use std::sync::Arc;

use super::author::account;
use super::{Author, poll_times};
use crate::adapter::{
    Commit, Condition, EXISTS, Entry, IndexState, IndexUpdate, Position, Range, Search, SearchIndex, Store, Test,
    Vouched,
};
use crate::model::Key;

pub(super) type Index = Arc<dyn SearchIndex>;

pub(super) const INDEX: &str = "bank.account";

pub(super) fn entry(id: &str, field: &str, keys: Vec<Key>) -> Entry {
    Entry { id: id.into(), field: field.into(), keys }
}

pub(super) fn exists(id: &str) -> Entry {
    entry(id, EXISTS, vec![Key::text("")])
}

pub(super) fn state(position: Position) -> IndexState {
    IndexState { fingerprint: u64::MAX - 1, position, live: false }
}

fn live(position: Position) -> IndexState {
    IndexState { live: true, ..state(position) }
}

pub(super) fn update(expected: Option<IndexState>, next: IndexState, entries: Vec<Entry>) -> IndexUpdate {
    IndexUpdate { index: INDEX.into(), expected, next, clear: false, entries }
}

pub(super) fn search(conditions: Vec<Condition>) -> Search {
    Search { index: INDEX.into(), conditions, order: None, offset: 0, limit: None }
}

pub(super) fn condition(field: &str, test: Test) -> Condition {
    Condition { field: field.into(), test, or_missing: false, negated: false }
}

pub(super) async fn apply(index: &dyn SearchIndex, update: IndexUpdate) {
    assert!(index.update_index(&update).await.unwrap(), "an update from the expected state was declined");
}

async fn assert_lists(index: &dyn SearchIndex, state: Option<IndexState>, ids: &[&str]) {
    assert_eq!(index.index_state(INDEX).await.unwrap(), state);
    let ids: Vec<_> = ids.iter().map(ToString::to_string).collect();
    assert_eq!(index.count(&search(vec![])).await.unwrap(), (state, ids.len() as u64));
    assert_eq!(index.search(&search(vec![])).await.unwrap(), (state, ids));
}

fn tags(id: &str, tags: &[&str]) -> Entry {
    entry(id, "tags", tags.iter().map(|tag| Key::text(tag)).collect())
}

async fn tagged(index: &dyn SearchIndex, tag: &str) -> Vec<String> {
    index.search(&search(vec![condition("tags", Test::OneOf(vec![Key::text(tag)]))])).await.unwrap().1
}

pub async fn an_update_needs_the_expected_state(index: Index, other: Index) {
    let declined = async |expected| {
        let update = IndexUpdate { clear: true, ..update(expected, state(9), vec![exists("B")]) };
        assert!(!other.update_index(&update).await.unwrap(), "an update from {expected:?} was applied");
    };
    declined(Some(state(0))).await;
    assert_lists(&*index, None, &[]).await;
    apply(&*index, update(None, state(0), vec![])).await;
    assert_lists(&*other, Some(state(0)), &[]).await;
    apply(&*index, update(Some(state(0)), state(1), vec![exists("A")])).await;
    let other_fingerprint = |flipped: u64| Some(IndexState { fingerprint: state(1).fingerprint ^ flipped, ..state(1) });
    for expected in [None, Some(state(0)), Some(live(1)), other_fingerprint(1), other_fingerprint(1 << 63)] {
        declined(expected).await;
    }
    assert_lists(&*other, Some(state(1)), &["A"]).await;
}

pub async fn an_entry_replaces_the_keys_of_its_field(index: Index, other: Index) {
    let mut entries = Vec::from(["A", "B", "C"].map(exists));
    entries.extend(["A", "B", "C", "never seen"].map(|id| tags(id, &["x", "y"])));
    apply(&*index, update(None, state(1), entries)).await;
    let entries = vec![tags("A", &["y", "z"]), tags("B", &[]), entry("C", "another", vec![])];
    apply(&*other, update(Some(state(1)), state(2), entries)).await;
    assert_eq!(tagged(&*index, "x").await, ["C"]);
    assert_eq!(tagged(&*index, "y").await, ["A", "C"]);
    assert_eq!(tagged(&*index, "z").await, ["A"]);
    apply(&*other, update(Some(state(2)), state(3), vec![entry("C", EXISTS, vec![])])).await;
    assert_eq!(tagged(&*index, "y").await, ["A"]);
    assert_lists(&*index, Some(state(3)), &["A", "B"]).await;
}

pub async fn clearing_empties_one_index(index: Index, other: Index) {
    let first = update(None, state(5), vec![exists("A"), exists("B"), tags("B", &["x"])]);
    apply(&*index, IndexUpdate { index: "bank.card".into(), ..first.clone() }).await;
    apply(&*index, first).await;
    apply(&*index, IndexUpdate { clear: true, ..update(Some(state(5)), state(1), vec![exists("B")]) }).await;
    assert_lists(&*other, Some(state(1)), &["B"]).await;
    assert_eq!(tagged(&*other, "x").await, [""; 0]);
    let cards = Search { index: "bank.card".into(), ..search(vec![]) };
    assert_eq!(other.count(&cards).await.unwrap(), (Some(state(5)), 2));
}

pub async fn one_of_rival_updates_wins(index: Index, other: Index) {
    for round in 0..20u64 {
        let expected = round.checked_sub(1).map(state);
        let [first, second] = [(&index, "A"), (&other, "B")].map(|(index, id)| {
            let update = IndexUpdate { clear: true, ..update(expected, state(round), vec![exists(id)]) };
            let index = index.clone();
            tokio::spawn(async move { index.update_index(&update).await.unwrap() })
        });
        let (first_won, second_won) = (first.await.unwrap(), second.await.unwrap());
        assert_ne!(first_won, second_won);
        assert_lists(&*index, Some(state(round)), &[if first_won { "A" } else { "B" }]).await;
    }
}

/// The update from `position` to the next. The index then holds as many ids as its position, so a partial update shows.
fn step(position: Position) -> IndexUpdate {
    let entries = (0..=position).map(|id| exists(&id.to_string())).collect();
    IndexUpdate { clear: true, ..update((position > 0).then(|| state(position)), state(position + 1), entries) }
}

pub async fn a_dropped_update_is_whole_or_absent(index: Index, other: Index) {
    for position in 0..30 {
        poll_times(position as usize / 2 + 1, index.update_index(&step(position))).await;
        poll_times(position as usize / 2 + 1, index.search(&search(vec![]))).await;
        let (seen, count) = other.count(&search(vec![])).await.unwrap();
        assert_eq!(seen.map_or(0, |state| state.position), count, "part of an update was applied");
        // Whether or not the dropped one took effect, nothing may be left locked.
        [&index, &other][position as usize % 2].update_index(&step(position)).await.unwrap();
        assert_eq!(index.count(&search(vec![])).await.unwrap(), (Some(state(position + 1)), position + 1));
    }
}

pub async fn a_search_returns_the_state_that_it_read(index: Index, other: Index) {
    let writer = tokio::spawn(async move {
        for position in 0..60 {
            apply(&*index, step(position)).await;
        }
    });
    let anything = search(vec![condition(EXISTS, Test::Matches(regex::Regex::new("").unwrap()))]);
    while !writer.is_finished() {
        for search in [&search(vec![]), &anything] {
            let (seen, ids) = other.search(search).await.unwrap();
            assert_eq!(seen.map_or(0, |state| state.position), ids.len() as u64);
        }
    }
    writer.await.unwrap();
}

pub async fn live_is_never_granted(index: Index, _: Index) {
    apply(&*index, update(None, live(0), vec![exists("A")])).await;
    assert_lists(&*index, Some(state(0)), &["A"]).await;
}

pub async fn live_is_granted_only_at_the_end_of_the_log(store: Arc<dyn Store>, other: Arc<dyn Store>) {
    let card = Author::name("bank.card", "A");
    Author::default().event(&account("A"), "1").event(&account("B"), "2").event(&card, "3").commit(&*store).await;
    apply(&*other, update(None, live(1), vec![exists("A")])).await;
    assert_lists(&*store, Some(state(1)), &["A"]).await;
    apply(&*other, update(Some(state(1)), state(2), vec![exists("B")])).await;
    assert_lists(&*store, Some(state(2)), &["A", "B"]).await;
    apply(&*other, update(Some(state(2)), live(2), vec![])).await;
    assert_lists(&*store, Some(live(2)), &["A", "B"]).await;
}

fn tag<'a>(author: &'a mut Author, id: &str, tag: &str) -> &'a mut Author {
    author.event(&account(id), "1").index(INDEX, state(0).fingerprint, vec![exists(id), tags(id, &[tag])])
}

pub async fn commits_write_to_a_live_index_only(store: Arc<dyn Store>, other: Arc<dyn Store>) {
    let (mut author, fingerprint) = (Author::default(), state(0).fingerprint);
    tag(&mut author, "A", "x").commit(&*store).await;
    assert_lists(&*other, None, &[]).await;

    apply(&*other, update(None, state(1), vec![])).await;
    tag(&mut author, "B", "x").commit(&*store).await;
    assert_lists(&*other, Some(state(1)), &[]).await;

    apply(&*other, update(Some(state(1)), live(2), vec![])).await;
    for (id, text) in [("C", "x"), ("D", "x"), ("C", "y")] {
        tag(&mut author, id, text);
        author.event(&Author::name("bank.card", "E"), "1").index("bank.card", fingerprint, vec![exists("E")]);
        author.commit(&*store).await;
    }
    let stale = tag(&mut Author::default(), "A", "y").batch();
    assert!(matches!(store.commit(&stale).await.unwrap(), Commit::Conflict { .. }));
    assert_lists(&*other, Some(live(2)), &["C", "D"]).await;
    assert_eq!((tagged(&*other, "x").await, tagged(&*other, "y").await), (vec!["D".into()], vec!["C".into()]));
}

pub async fn another_fingerprint_leaves_an_index_behind(store: Arc<dyn Store>, other: Arc<dyn Store>) {
    let (mut author, fingerprint) = (Author::default(), state(0).fingerprint);
    apply(&*other, update(None, live(0), vec![])).await;
    author.event(&account("A"), "1").index(INDEX, fingerprint, vec![exists("A")]).commit(&*store).await;
    author.event(&account("B"), "2").index(INDEX, fingerprint ^ 1 << 63, vec![exists("B")]).commit(&*store).await;
    author.event(&account("B"), "3").commit(&*store).await;
    assert_lists(&*other, Some(state(1)), &["A"]).await;

    apply(&*other, update(Some(state(1)), live(3), vec![])).await;
    author.event(&Author::name("bank.card", "A"), "4").commit(&*store).await;
    assert_lists(&*other, Some(live(3)), &["A"]).await;
    // This writer has no fingerprint at all.
    author.event(&account("C"), "5").commit(&*store).await;
    assert_lists(&*other, Some(state(4)), &["A"]).await;

    // The fingerprint also counts in a batch with no head to check and no entry to write, which a store may fast-track.
    apply(&*other, update(Some(state(4)), live(5), vec![])).await;
    for (length, fingerprint, then) in [(5, fingerprint, live(5)), (6, fingerprint + 1, state(6))] {
        let mut batch = author.event(&account("C"), "6").index(INDEX, fingerprint, vec![]).batch();
        batch.vouched = Some(Vouched::new(length, 1));
        assert_eq!(store.commit(&batch).await.unwrap(), Commit::Done { after: length });
        assert_lists(&*other, Some(then), &["A"]).await;
    }
}

pub async fn going_live_never_misses_a_commit(store: Arc<dyn Store>, other: Arc<dyn Store>) {
    let writer = tokio::spawn(async move {
        let mut author = Author::default();
        for n in 0..90 {
            // Every third batch has another fingerprint, so the index stops being live and must catch up again.
            let fingerprint = state(0).fingerprint - u64::from(n % 3 == 0);
            author.event(&account(n), "1").index(INDEX, fingerprint, vec![exists(&n.to_string())]);
            author.commit(&*store).await;
        }
    });
    loop {
        let was_finished = writer.is_finished();
        let current = other.index_state(INDEX).await.unwrap();
        match current {
            Some(IndexState { live: true, .. }) if was_finished => break,
            Some(IndexState { live: true, .. }) => tokio::task::yield_now().await,
            _ => {
                let position = current.map_or(0, |state| state.position);
                let events = other.read(&Range::after(position, 1000)).await.unwrap();
                let entries = events.iter().map(|logged| exists(&logged.event.name.id)).collect();
                other.update_index(&update(current, live(position + events.len() as u64), entries)).await.unwrap();
            }
        }
    }
    writer.await.unwrap();
    assert_eq!(other.count(&search(vec![])).await.unwrap().1, 90);
}
