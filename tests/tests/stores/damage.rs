//! Stored data that has changed is never served.

use ensue::adapter::contract::Author;
use ensue::adapter::{EventStore, Payloads, Range, SnapshotStore, StoreErrorKind};
use ensue::storage::Part;
use ensue::stores::MemoryStore;
use ensue::{Builder, Runtime};
use ensue_tests::cache::Cache;
use ensue_tests::dsl::actors;
use ensue_tests::dsl::conformance::account::{Account, Deposit, Open};
use futures_util::TryStreamExt;

use crate::support::{Sql, account, assert_error, open};

ensue_tests::on_every_database!(
    a_change_to_any_column_fails_every_read_of_that_event,
    a_long_replay_checks_what_it_reads,
    a_changed_digit_stops_its_actor_alone,
);

fn of_stream(stream: ensue::SystemId, limit: usize) -> Range {
    let mut range = Range::after(0, limit);
    range.stream = Some(stream);
    range
}

async fn stream_of(store: &dyn EventStore, id: &str) -> ensue::SystemId {
    store.holders(&account(id)).await.unwrap()[0].system_id
}

/// Runs a check with one change to the event at a position, and then puts that event back.
async fn while_damaged(sql: &mut Sql, position: u64, change: &str, check: impl AsyncFnOnce()) {
    let row = format!("FROM ensue_events WHERE position = {position}");
    sql.run(&format!("CREATE TABLE sound AS SELECT * {row}")).await;
    sql.run(&format!("UPDATE ensue_events SET {change} WHERE position = {position}")).await;
    check().await;
    sql.run(&format!("DELETE {row}; INSERT INTO ensue_events SELECT * FROM sound; DROP TABLE sound")).await;
}

async fn a_change_to_any_column_fails_every_read_of_that_event(url: &str) {
    let (store, mut sql, mut author) = (open(url).await, Sql::beside(url).await, Author::default());
    for (id, data) in [("B", "0"), ("A", "1100"), ("A", "2"), ("B", "3")] {
        store.commit(&author.event(&account(id), data).batch()).await.unwrap();
    }
    let (a, b) = (stream_of(&*store, "A").await, stream_of(&*store, "B").await);
    let changes = [
        "data = '9100'",
        "type = 'account.withdrawn'",
        "version = 3",
        "revision = 2",
        "actor = 'other'",
        "actor_id = 'B'",
        "meta = '{}'",
        "id = system_id",
        "checksum = checksum + 1",
        sql.dialect("created_at = created_at + 1", "created_at = created_at + interval '1 microsecond'"),
        sql.dialect("data = CAST(x'31ff' AS TEXT)", "revision = -1"),
        sql.dialect("meta = CAST(x'7b007d' AS TEXT)", "data = ''"),
    ];
    for change in changes {
        while_damaged(&mut sql, 2, change, async || {
            let mut backwards = Range::after(0, 10);
            backwards.backwards = true;
            for range in [Range::after(0, 10), backwards, of_stream(a, 10)] {
                assert_error(&store.read(&range).await.unwrap_err(), StoreErrorKind::Unreadable, "at position 2");
            }
            // These two share a statement.
            let (damaged, whole) = (of_stream(a, 128), of_stream(b, 128));
            let (damaged, whole) = tokio::join!(store.read(&damaged), store.read(&whole));
            assert_error(&damaged.unwrap_err(), StoreErrorKind::Unreadable, "at position 2");
            assert_eq!(whole.unwrap().len(), 2);
        })
        .await;
    }
    while_damaged(&mut sql, 2, "system_id = id", async || drop(store.read(&Range::after(0, 10)).await.unwrap_err()))
        .await;
    sql.run("UPDATE ensue_events SET position = 5 WHERE position = 4").await;
    assert_error(&store.read(&of_stream(b, 10)).await.unwrap_err(), StoreErrorKind::Unreadable, "at position 5");
}

async fn a_long_replay_checks_what_it_reads(url: &str) {
    let (store, mut sql, mut author) = (open(url).await, Sql::beside(url).await, Author::default());
    (0..300).for_each(|n| _ = author.event(&account("A"), &n.to_string()));
    let mut batch = author.batch();
    // The author's clock runs backwards, and a page like that is read whole.
    let now = ensue::Timestamp::from_second(1_800_000_000).unwrap();
    batch.events.iter_mut().for_each(|event| std::sync::Arc::make_mut(event).created_at = now);
    store.commit(&batch).await.unwrap();
    let range = of_stream(stream_of(&*store, "A").await, 8192);
    let sound = Payloads::of(&store.read(&range).await.unwrap());
    let later = sql.dialect("created_at = created_at * 2", "created_at = created_at + interval '50 years'");
    for change in ["data = '9'", "type = 'account.withdrawn'", "version = 3", "revision = 2", later] {
        while_damaged(&mut sql, 200, change, async || {
            assert_error(&store.payloads(&range).await.unwrap_err(), StoreErrorKind::Unreadable, "position 200");
        })
        .await;
    }
    // This shows that it does not read the events whole.
    while_damaged(&mut sql, 200, "meta = ''", async || assert_eq!(store.payloads(&range).await.unwrap(), sound)).await;

    sql.run("UPDATE ensue_events SET checksum = 0 WHERE position < 100").await;
    assert_eq!(store.payloads(&range).await.unwrap(), sound);
    while_damaged(&mut sql, 200, "data = '9'", async || drop(store.payloads(&range).await.unwrap_err())).await;
}

async fn open_account(runtime: &Runtime, id: &str, amount: i64) {
    assert!(runtime.send(id, Open { holder: id.into(), amount }).await.unwrap().is_accepted());
}

async fn a_changed_digit_stops_its_actor_alone(url: &str) {
    let runtime = actors().connect(url).await.unwrap();
    open_account(&runtime, "B", 5).await;
    open_account(&runtime, "A", 1100).await;
    let event = open(url).await.read(&Range::after(3, 1)).await.unwrap()[0].event.id;
    runtime.shutdown().await;
    Sql::beside(url).await.run("UPDATE ensue_events SET data = replace(data, '1100', '9100')").await;

    let named = format!("event {event} of account `A`, at position 4, does not match its checksum");

    let mut export = Vec::new();
    let error = actors().storage_at(url).export(&mut export, |_| {}).await.unwrap_err();
    assert!(error.to_string().contains(&named), "{error}");
    assert_eq!(String::from_utf8(export).unwrap().matches(r#"{"event":"#).count(), 3);

    let runtime = actors().connect(url).await.unwrap();
    let history = async |id| runtime.history::<Account>(id).stream().try_collect::<Vec<_>>().await;
    let errors = [
        runtime.fetch::<Account>("A").await.map(drop),
        runtime.send("A", Deposit { amount: 1 }).await.map(drop),
        history("A").await.map(drop),
    ];
    for error in errors.map(Result::unwrap_err) {
        assert!(error.to_string().contains(&named), "{error}");
    }
    assert_eq!(history("B").await.unwrap().last().unwrap().state.balance, 5);
    assert!(runtime.send("B", Deposit { amount: 1 }).await.unwrap().is_accepted());
    assert_eq!(runtime.fetch::<Account>("B").await.unwrap().state.balance, 6);
    open_account(&runtime, "C", 1).await;
    runtime.shutdown().await;

    let mut found = Vec::new();
    actors().storage_at(url).verify(|difference| found.push(difference), |_| {}).await.unwrap();
    assert_eq!(found.iter().map(|it| it.part).collect::<Vec<_>>(), [Part::Log, Part::Actor], "{found:?}");
    assert!(found[0].message.contains(&named) && found[0].remedy.contains("position 4"), "{found:?}");
}

#[tokio::test]
async fn a_snapshot_with_a_changed_vector_or_position_is_not_used() {
    let damages: [fn(&mut ensue::adapter::Snapshot); 3] =
        [|it| it.vector = "n:7".into(), |it| it.ancestor = "m:1".into(), |it| it.position -= 1];
    for damage in damages {
        let store = MemoryStore::new();
        let builder = || actors().store(store.clone()).node_id("n").event_threshold::<Account>(2);
        let runtime = builder().start().await.unwrap();
        open_account(&runtime, "A", 1).await;
        let actor = runtime.system_id::<Account>("A", None).await.unwrap().unwrap();
        runtime.shutdown().await;
        let mut snapshots = store.snapshots("conformance.account", actor).await.unwrap();
        damage(&mut snapshots[0]);
        store.save_snapshots(&snapshots).await.unwrap();

        let mut found = Vec::new();
        builder().storage().verify(|difference| found.push(difference.message), |_| {}).await.unwrap();
        assert!(found.len() == 1 && found[0].contains("its checksum is wrong"), "{found:?}");
    }
}

#[tokio::test]
async fn a_cached_event_of_another_type_is_not_used() {
    let (store, cache) = (MemoryStore::new(), Cache::default());
    let builder = || actors().store(store.clone()).event_cache(cache.clone());
    let runtime = builder().start().await.unwrap();
    open_account(&runtime, "A", 1100).await;
    runtime.shutdown().await;
    assert_eq!(cache.events.lock().unwrap().len(), 2);
    cache.events.lock().unwrap().values_mut().for_each(|text| *text = text.replace("deposited", "withdrawn"));
    assert_eq!(builder().start().await.unwrap().fetch::<Account>("A").await.unwrap().state.balance, 1100);
}

#[derive(ensue::Actor, Clone, Default)]
#[actor(namespace = "damage", event_threshold = 1, store_event_pack)]
struct Jar {
    #[actor(id)]
    name: String,
    coins: i64,
}

#[ensue::handlers]
impl Jar {
    #[command]
    fn fill(coins: i64) -> Filled {
        Filled { coins }
    }

    #[event]
    fn filled(&mut self, coins: i64) {
        self.coins += coins;
    }
}

#[tokio::test]
async fn a_changed_pack_is_not_used() {
    let store = MemoryStore::new();
    let node = |id: &str| -> Builder { Runtime::builder().actor::<Jar>().store(store.clone()).node_id(id) };
    let runtime = node("a").start().await.unwrap();
    assert!(runtime.send("J", Fill { coins: 1100 }).await.unwrap().is_accepted());
    let jar = runtime.system_id::<Jar>("J", None).await.unwrap().unwrap();
    runtime.shutdown().await;

    // Packs are read only where snapshots have diverged.
    let mut sibling = store.snapshots("damage.jar", jar).await.unwrap().remove(0);
    (sibling.slot, sibling.vector) = ("b/0".into(), "b:1".into());
    store.save_snapshots(&[sibling]).await.unwrap();
    let mut pack = store.packs(jar, 0).await.unwrap().remove(0);
    pack.events = pack.events.replace(":1100}", ":9100}");
    assert!(pack.events.contains(":9100}"));
    store.save_pack(&pack).await.unwrap();
    assert_eq!(node("c").start().await.unwrap().fetch::<Jar>("J").await.unwrap().state.coins, 1100);
}
