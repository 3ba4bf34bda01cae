//! What a store does for export, import and verify.

use std::sync::Arc;

use super::author::account;
use super::{AWKWARD, Author};
use crate::adapter::{
    Archive, Checkpoint, CommandKey, CommandRecord, Commit, Entry, IndexState, IndexUpdate, Name, Range, Rows, Store,
    Tenure,
};
use crate::model::Key;

type WholeStore = Arc<dyn Store>;

fn checkpoint(name: &str, revision: u64) -> Checkpoint {
    Checkpoint { name: name.to_owned(), revision, position: 7, body: format!("{{\"a\" :\n\"\\u0000{revision}\"}}") }
}

/// A history with awkward text, renames, a name that changes hands and one that has no event.
fn history() -> Author {
    let mut author = Author::default();
    for text in AWKWARD {
        let (name, json) = (Author::name(text, text), serde_json::json!({ "text": text }));
        author.event(&name, &format!("{json:#}")).command(&name, text, &json.to_string());
        author.event(&account(text), "{ }").command(&account("A"), text, "{}");
    }
    author.event(&account("A"), "1e0").rename(&account("A"), &account("B")).event(&account("A"), "{}");
    author.take(&account("view"));
    author
}

/// An author's records of who held each name, and its command records, in the order in which an archive lists them.
fn listed(author: &Author) -> (Vec<Tenure>, Vec<CommandRecord>) {
    let (mut tenures, mut commands) = (author.tenures.clone(), author.clone().batch().commands);
    tenures.sort_by_key(|tenure| (tenure.name.clone(), tenure.after));
    commands.sort_by_key(|record| record.key.clone());
    (tenures, commands)
}

async fn assert_lists(archive: &dyn Archive, (tenures, commands): &(Vec<Tenure>, Vec<CommandRecord>)) {
    assert_eq!(archive.list_tenures((&Name::least(), 0), 1000).await.unwrap(), *tenures);
    assert_eq!(archive.list_commands(&CommandKey::least(), 1000).await.unwrap(), *commands);
    for (place, tenure) in tenures.iter().enumerate() {
        let page = archive.list_tenures((&tenure.name, tenure.after), 2).await.unwrap();
        assert_eq!(page, tenures[place + 1..tenures.len().min(place + 3)]);
    }
    for (place, record) in commands.iter().enumerate() {
        let page = archive.list_commands(&record.key, 2).await.unwrap();
        assert_eq!(page, commands[place + 1..commands.len().min(place + 3)]);
    }
}

pub async fn lists_are_in_order_of_bytes(store: WholeStore, other: WholeStore) {
    let mut author = history();
    let expected = listed(&author);
    author.commit(&*store).await;
    assert_lists(other.archive().unwrap(), &expected).await;

    let mut checkpoints = AWKWARD.map(|name| checkpoint(name, 1));
    for checkpoint in &checkpoints {
        assert!(store.save_checkpoint(checkpoint).await.unwrap());
    }
    checkpoints.sort_by_key(|checkpoint| checkpoint.name.clone());
    assert_eq!(other.archive().unwrap().list_checkpoints().await.unwrap(), checkpoints);
}

pub async fn restored_rows_are_as_committed_ones(store: WholeStore, other: WholeStore) {
    let (mut author, archive) = (history(), store.archive().unwrap());
    let (expected, mut events) = (listed(&author), author.log.clone());
    let length = events.len() as u64;
    // Leaves a gap in the log, as a replica does when it deletes old events.
    events.remove(1);
    let live = IndexState { fingerprint: 1, position: 0, live: true };
    assert!(store.update_index(&IndexUpdate::new("bank.account".into(), None, live, true, vec![])).await.unwrap());
    assert!(store.save_checkpoint(&checkpoint("earlier", 1)).await.unwrap());

    let first = Rows { events: events.clone(), ..Rows::new(0, checkpoint("progress", 1)) };
    assert!(archive.restore(&first).await.unwrap());
    let (tenures, commands) = expected.clone();
    let checkpoints = vec![checkpoint("totals", 5)];
    let second = Rows { tenures, commands, checkpoints, ..Rows::new(length, checkpoint("progress", 2)) };
    assert!(archive.restore(&second).await.unwrap());

    assert_eq!(other.read(&Range::after(0, 1000)).await.unwrap(), events);
    assert_lists(other.archive().unwrap(), &expected).await;
    assert_eq!(archive.list_checkpoints().await.unwrap(), [checkpoint("progress", 2), checkpoint("totals", 5)]);
    assert_eq!(other.index_state("bank.account").await.unwrap(), Some(IndexState { live: false, ..live }));
    author.batch();
    let next = author.event(&account("A"), "{}").event(&account("B"), "{}").event(&account("view"), "{}").batch();
    assert_eq!(other.commit(&next).await.unwrap(), Commit::Done { after: length });
}

pub async fn a_restore_needs_its_length_and_revision(store: WholeStore, other: WholeStore) {
    let events = history().log;
    for (length, revision) in [(1, 1), (0, 2)] {
        let rows = Rows { events: events[1..].to_vec(), ..Rows::new(length, checkpoint("progress", revision)) };
        assert!(!store.archive().unwrap().restore(&rows).await.unwrap());
    }
    assert_eq!((other.heads(&[]).await.unwrap().0, other.checkpoint("progress").await.unwrap()), (0, None));

    let rows = Rows::new(0, checkpoint("progress", 1));
    let rivals = [&store, &other].map(|store| store.archive().unwrap().restore(&rows));
    let written = futures_util::future::try_join_all(rivals).await.unwrap();
    assert_eq!(written.into_iter().filter(|is_written| *is_written).count(), 1);
}

pub async fn entries_are_listed_by_id(store: WholeStore, other: WholeStore) {
    let mut ids = AWKWARD;
    ids.sort_unstable();
    let keys = [vec![], vec![0, 255], vec![7; 256], vec![7; 300]].map(Key::from_bytes).to_vec();
    let of = |id: &&str| ["", "tags"].map(|field| Entry::new((*id).into(), field.into(), keys.clone()));
    let entries: Vec<Entry> = ids.iter().flat_map(of).collect();
    let state = IndexState { fingerprint: 1, position: 0, live: false };
    for (index, entries) in [("one", entries.clone()), ("two", of(&"00").to_vec())] {
        assert!(store.update_index(&IndexUpdate::new(index.into(), None, state, true, entries)).await.unwrap());
    }
    assert_eq!(other.list_entries("one", "", 100).await.unwrap().unwrap(), entries);
    assert_eq!(other.list_entries("one", ids[1], 3).await.unwrap().unwrap(), entries[4..10]);
    assert_eq!(other.list_entries("none", "", 3).await.unwrap().unwrap(), []);
}
