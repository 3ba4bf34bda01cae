//! How a host's copy follows the stream, and what happens when one of the two is not as it should be.

use std::fs;

use ensue::Timestamp;
use ensue::adapter::contract::Author;
use ensue::adapter::{Batch, Checkpoint, Commit, IndexState, IndexUpdate, NameChange, StoreErrorKind};
use serde_json::{Value, json};

use crate::support::{Site, commit, name, open, payloads, refusal, until, write};

/// Leaves a stream with three events, and a closed copy of it on the node `a`.
async fn three_events(site: &Site) -> Author {
    let (store, mut author) = (site.store("a").await, Author::default());
    write(&*store, &mut author, 1..=3).await;
    store.close().await;
    author
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lost_or_damaged_copy_is_rebuilt() {
    let site = Site::new();
    three_events(&site).await;
    let file = site.copy("a").join("copy.db");
    let whole = fs::read(&file).unwrap();
    let mut scrambled = whole.clone();
    scrambled[4096..].fill(0xa5);
    for damage in [None, Some(&b""[..]), Some(b"not a database"), Some(&whole[..6000]), Some(&scrambled)] {
        match damage {
            Some(bytes) => fs::write(&file, bytes).unwrap(),
            None => fs::remove_dir_all(site.copy("a")).unwrap(),
        }
        let store = site.store("a").await;
        assert_eq!(payloads(&*store).await, ["1", "2", "3"]);
        store.close().await;
    }
    assert_eq!(fs::read(site.copy("a").with_extension("damaged").join("copy.db")).unwrap(), scrambled);
}

#[tokio::test(flavor = "multi_thread")]
async fn damage_that_only_a_read_finds_is_mended_too() {
    let (site, mut author) = (Site::new(), Author::default());
    let (store, data) = (site.store("a").await, format!("\"{}\"", "x".repeat(100_000)));
    write(&*store, &mut author, [&*data, "2"]).await;
    store.close().await;

    let file = site.copy("a").join("copy.db");
    let mut bytes = fs::read(&file).unwrap();
    let inside_the_first_event = bytes.chunks_mut(4096).filter(|page| page[4..].iter().all(|byte| *byte == b'x'));
    inside_the_first_event.for_each(|page| page.fill(0xff));
    fs::write(&file, bytes).unwrap();

    let store = site.store("a").await;
    assert!(payloads(&*store).await == [&*data, "2"]);
    assert!(site.copy("a").with_extension("damaged").exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_crash_each_record_counts_once() {
    let site = Site::new();
    let mut author = three_events(&site).await;
    let store = site.store("a").await;
    let take = |id: &str, holder: u128| {
        let mut batch = Batch::default();
        batch.name_changes.push(NameChange::new(name(id), holder.into(), true, 0, Timestamp::UNIX_EPOCH));
        batch
    };
    commit(&*store, take("before", 1)).await;
    write(&*store, &mut author, [4]).await;
    commit(&*store, take("after", 2)).await;
    payloads(&*store).await;
    // The files as a crash would leave them: with records past the mark.
    fs::create_dir_all(site.copy("b")).unwrap();
    for file in ["copy.db", "copy.db-wal"] {
        fs::copy(site.copy("a").join(file), site.copy("b").join(file)).unwrap();
    }
    commit(&*store, take("missed", 3)).await;
    write(&*store, &mut author, [5]).await;

    let recovered = site.store("b").await;
    assert_eq!(payloads(&*recovered).await, ["1", "2", "3", "4", "5"]);
    for (id, after) in [("before", 3), ("after", 4), ("missed", 4)] {
        let tenures = recovered.holders(&name(id)).await.unwrap();
        assert_eq!(tenures.iter().map(|tenure| tenure.after).collect::<Vec<_>>(), [after]);
    }
    assert!(!site.copy("b").with_extension("damaged").exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_copy_that_is_ahead_or_of_another_cluster_is_refused_and_kept() {
    let (first, second) = (Site::new(), Site::new());
    three_events(&first).await;
    let (writer, mut author) = (second.store("b").await, Author::default());
    fs::create_dir_all(second.copy("a").parent().unwrap()).unwrap();
    fs::rename(first.copy("a"), second.copy("a")).unwrap();
    for _ in 0..3 {
        let message = refusal(&second.url("a")).await;
        assert!(message.contains("holds writes that the stream") && message.contains("partition-0`"), "{message}");
        write(&*writer, &mut author, 1..=2).await;
    }
    fs::rename(second.copy("a"), first.copy("a")).unwrap();
    first.store("a").await.close().await;
    assert!(!first.copy("a").with_extension("damaged").exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_host_that_is_far_behind_catches_up_in_bounded_runs() {
    let (site, mut author) = (Site::new(), Author::default());
    let writer = site.store("a").await;
    write(&*writer, &mut author, 0..600).await;
    write(&*writer, &mut author, (0..3).map(|n| format!("\"{}\"", n.to_string().repeat(3 << 20)))).await;

    let client = site.client().await;
    let mut replies = client.subscribe(format!("$JS.API.DIRECT.GET.{}", site.log())).await.unwrap();
    client.request(format!("$JS.API.STREAM.INFO.{}", site.log()), "".into()).await.unwrap();
    assert!(payloads(&*site.store("b").await).await == payloads(&*writer).await);
    let asked: Value =
        serde_json::from_slice(&futures_util::StreamExt::next(&mut replies).await.unwrap().payload).unwrap();
    assert_eq!((&asked["batch"], &asked["max_bytes"]), (&json!(256), &json!(2 << 20)));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_record_whose_writer_died_halfway_counts_for_nothing() {
    let site = Site::new();
    let store = site.store("a").await;
    let first_of_several = b"\x01\x07\x00\x01\x00the start of a record";
    site.client().await.request(format!("{}.log.0", site.name), first_of_several[..].into()).await.unwrap();
    write(&*store, &mut Author::default(), [1]).await;
    assert_eq!(payloads(&*site.store("b").await).await, ["1"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_gap_in_the_stream_is_never_skipped() {
    let site = Site::new();
    // Ensue's own streams refuse to delete a message.
    let (subjects, metadata) =
        ([format!("{}.log.0", site.name)], json!({ "ensue.format": "1", "ensue.partitions": "1" }));
    let config = json!({ "name": site.log(), "subjects": subjects, "allow_direct": true, "metadata": metadata });
    site.api(&format!("STREAM.CREATE.{}", site.log()), config).await;
    three_events(&site).await;
    site.api(&format!("STREAM.MSG.DELETE.{}", site.log()), json!({ "seq": 2 })).await;
    let message = refusal(&site.url("b")).await;
    assert!(message.contains("has a gap: message 2 is missing"), "{message}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_message_of_a_newer_release_stops_the_partition() {
    let site = Site::new();
    let mut author = three_events(&site).await;
    let store = open(&format!("{}&timeout=2s", site.url("a"))).await.unwrap();
    site.client().await.request(format!("{}.log.0", site.name), b"\x02..."[..].into()).await.unwrap();
    let batch = author.event(&name("A"), "4").batch();
    let error = until("the cause", async || {
        Some(store.commit(&batch).await.unwrap_err()).filter(|error| error.kind() == StoreErrorKind::Unreadable)
    });
    assert!(error.await.to_string().contains("message 4 of"));
    assert!(refusal(&site.url("b")).await.contains("is in a newer format"));
}

#[tokio::test(flavor = "multi_thread")]
async fn what_a_host_could_not_store_never_reaches_the_stream() {
    let store = Site::new().store("guest").await;
    let error = store.commit(&Author::default().event(&name("A"), "\"\0\"").batch()).await.unwrap_err();
    assert_eq!(error.kind(), StoreErrorKind::Refused);
    write(&*store, &mut Author::default(), [1]).await;
    assert_eq!(payloads(&*store).await, ["1"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_checkpoint_may_be_as_large_as_a_message() {
    let store = Site::new().store("guest").await;
    let of = |bytes| Checkpoint { name: "a b.*".into(), revision: 1, position: 0, body: "1".repeat(bytes) };
    assert_eq!(store.save_checkpoint(&of(1 << 20)).await.unwrap_err().kind(), StoreErrorKind::Refused);
    assert!(store.save_checkpoint(&of(1_040_000)).await.unwrap());
    assert!(store.checkpoint("a b.*").await.unwrap() == Some(of(1_040_000)));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_index_update_fails_once_when_the_host_changes() {
    let site = Site::new();
    let (first, _second, guest) = (site.store("a").await, site.store("b").await, site.store("guest").await);
    let next = IndexState { fingerprint: 1, position: 0, live: false };
    let create = IndexUpdate::new("bank.account".into(), None, next, false, Vec::new());
    assert!(guest.update_index(&create).await.unwrap());
    first.close().await;
    assert_eq!([guest.update_index(&create).await.unwrap(), guest.update_index(&create).await.unwrap()], [false, true]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_command_id_is_used_before_and_after_the_copy_has_it() {
    let (site, mut author) = (Site::new(), Author::default());
    let store = site.store("a").await;
    let mut with_id = |id: &str| {
        let mut batch = author.event(&name("A"), "1").command(&name("A"), id, "{}").batch();
        batch.expected.clear();
        batch
    };
    commit(&*store, with_id("stored")).await;
    assert_eq!(payloads(&*store).await.len(), 1);
    commit(&*store, with_id("waiting")).await;
    commit(&*site.store("b").await, with_id("foreign")).await;
    commit(&*store, with_id("last")).await;
    for id in ["last", "foreign", "waiting", "stored"] {
        let batch = with_id(id);
        let conflict = Commit::Conflict { names: Vec::new(), commands: batch.unused_commands.clone() };
        assert_eq!(store.commit(&batch).await.unwrap(), conflict);
    }
    assert_eq!(payloads(&*store).await.len(), 4);
}
