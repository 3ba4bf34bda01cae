//! The signed log of format 1: in a replica's store, in the messages of a sync, and in a snapshot file.

use std::sync::Mutex;

use ensue::adapter::{EventStore, async_trait};
use ensue::stores::SqliteStore;
use ensue::stores::sqlx::Executor;
use ensue::stream::TryStreamExt;
use ensue::{Builder, Cursor};
use ensue_frozen::actors;
use ensue_sync::{Answer, Exchange, Heads, NodeId, NodeKey, Peer, Replica, Replicate};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{copy, fetched, handled, path, sqlite, text, usable};

const COMMUNITY: &str = "ed25519:QMqCsWCwL6wQEHCxvYJZ4QLySl90UUnhWP7Blw1h3bA";

fn signing_as(name: &str, folder: &TempDir) -> Builder {
    actors().replica(NodeKey::load_or_create(copy(&format!("1/{name}.secret"), folder)).unwrap())
}

async fn founder(folder: &TempDir) -> Replica {
    let url = sqlite(&copy("1/replica.sqlite", folder));
    Replica::of(&signing_as("replica", folder).connect(&url).await.unwrap()).unwrap()
}

async fn newcomer(folder: &TempDir) -> (Replica, NodeId) {
    let runtime = signing_as("newcomer", folder).start().await.unwrap();
    (Replica::of(&runtime).unwrap(), COMMUNITY.parse().unwrap())
}

async fn assert_merged(replica: &Replica) {
    let runtime = replica.runtime();
    let mut states = Vec::new();
    for id in ["A-1", "A-2", "B-1"] {
        let state = fetched(runtime, "account", id).await["state"].take();
        states.push(json!([state["balance"], state["deposits"]]));
    }
    assert_eq!(json!(states), json!([["0", 0], ["13.75", 4], ["7", 1]]));
    assert_eq!(runtime.find_json("account", r#"{"balance":{"gt":10}}"#).await.unwrap(), ["A-2"]);
    assert_eq!(handled(runtime, "B-1", r#"{"amount":"7","memo":"twice"}"#, "twice").await["repeat"], true);
}

#[tokio::test]
async fn the_store_is_read() {
    let folder = tempfile::tempdir().unwrap();
    let url = sqlite(&copy("1/replica.sqlite", &folder));
    assert_eq!(usable(signing_as("replica", &folder), &url).await, (5, 10));

    let replica = founder(&folder).await;
    let (runtime, verified) = (replica.runtime(), replica.verify().await.unwrap());
    assert_eq!((verified.entries, verified.events, verified.unchecked_events), (14, 10, 0));
    assert_merged(&replica).await;
    let steps = runtime.history_json("account", "A-2").stream().map_ok(|step| json!(step)["state"]["balance"].take());
    assert_eq!(
        json!(steps.try_collect::<Vec<_>>().await.unwrap()),
        json!(["0", "0", "10.50", "10.75", "10.75", "11.75", "13.75"])
    );
    let before: Cursor = "20".parse().unwrap();
    assert_eq!(json!(runtime.fetch_json("account", "A-1").as_of(before).await.unwrap())["state"]["balance"], "11.75");
    let conflicts: Vec<_> = replica.conflicts(0).try_collect().await.unwrap();
    let findings: Value =
        conflicts.iter().flat_map(|conflict| &conflict.findings).map(|it| json!(it)["kind"].take()).collect();
    assert_eq!(findings, json!(["repeated", "concurrent", "concurrent"]));

    let further = handled(runtime, "A-2", r#"{"amount":"1","memo":"new"}"#, "new").await;
    assert_eq!(further["results"][0]["state"]["balance"], "14.75");
    assert_eq!(replica.verify().await.unwrap().entries, 15);
}

#[tokio::test]
async fn its_snapshots_are_used() {
    let folder = tempfile::tempdir().unwrap();
    let store = SqliteStore::open(copy("1/replica.sqlite", &folder)).await.unwrap();
    let spoil = "UPDATE ensue_events SET data = replace(data, '10.50', '99') WHERE actor = 'frozen.account' AND data LIKE '%wage%'";
    assert_eq!(store.pool().execute(spoil).await.unwrap().rows_affected(), 1);
    let runtime = signing_as("replica", &folder).store(store).start().await.unwrap();
    assert_eq!(fetched(&runtime, "account", "A-2").await["state"]["balance"], "13.75");
}

/// Gives the frozen answer to the first request, and leaves the rest to a copy of the replica that gave it.
struct Recording(Mutex<Option<Answer>>, Replica);

#[async_trait]
impl Peer for Recording {
    async fn heads(&self) -> ensue_sync::Result<Heads> {
        Ok(serde_json::from_str(&text("1/heads.json")).unwrap())
    }

    async fn exchange(&self, request: Exchange) -> ensue_sync::Result<Answer> {
        let recorded = self.0.lock().unwrap().take();
        match recorded {
            Some(answer) => Ok(answer),
            None => self.1.exchange(request).await,
        }
    }
}

#[tokio::test]
async fn the_messages_of_a_sync_are_read_and_answered() {
    let folder = tempfile::tempdir().unwrap();
    let (founder, (newcomer, community)) = (founder(&folder).await, newcomer(&folder).await);
    let answer = founder.exchange(serde_json::from_str(&text("1/request.json")).unwrap()).await.unwrap();
    assert_eq!(serde_json::to_string(&answer).unwrap(), text("1/answer.json"));
    assert_eq!(serde_json::to_string(&founder.heads().await.unwrap()).unwrap(), text("1/heads.json"));

    let recording = Recording(Mutex::new(serde_json::from_str(&text("1/answer.json")).unwrap()), founder);
    let synced = newcomer.join_through(community, &recording).await.unwrap();
    assert_eq!((synced.received.accepted, synced.sent.accepted), (14, 1));
    assert_merged(&newcomer).await;
}

#[tokio::test]
async fn the_snapshot_file_is_read() {
    let folder = tempfile::tempdir().unwrap();
    let (founder, (newcomer, community)) = (founder(&folder).await, newcomer(&folder).await);
    assert!(newcomer.start_from_snapshot(community, path("1/replica.snapshot")).await.unwrap());
    assert_eq!(fetched(newcomer.runtime(), "account", "A-2").await["state"]["balance"], "13.75");
    assert_eq!(fetched(newcomer.runtime(), "meter", "M-1").await["state"], json!({ "code": "M-1", "reading": 42 }));
    newcomer.join_through(community, &founder).await.unwrap();
    assert!(newcomer.backfill_from(&founder).await.unwrap());
    assert_merged(&newcomer).await;
}

#[tokio::test]
async fn it_moves_with_its_signatures() {
    #[cfg(feature = "servers")]
    let target = ensue_test_servers::Postgres::shared().empty_store();
    let folder = tempfile::tempdir().unwrap();
    #[cfg(not(feature = "servers"))]
    let target = sqlite(&folder.path().join("new.db"));
    let source = sqlite(&copy("1/replica.sqlite", &folder));
    let mut file = Vec::new();
    actors().storage_at(&source).export(&mut file, |_| {}).await.unwrap();
    actors().storage_at(&target).import(&file[..], |_| {}).await.unwrap();

    let moved = Replica::of(&signing_as("replica", &folder).connect(&target).await.unwrap()).unwrap();
    assert_eq!(moved.verify().await.unwrap().entries, 14);
    assert_merged(&moved).await;
    handled(moved.runtime(), "A-2", r#"{"amount":"1","memo":"new"}"#, "new").await;
    assert_eq!(founder(&folder).await.sync_with(&moved).await.unwrap().received.accepted, 1);
}

#[tokio::test]
async fn a_replica_of_a_later_format_is_refused_untouched() {
    let folder = tempfile::tempdir().unwrap();
    let file = copy("1/replica.sqlite", &folder);
    let store = SqliteStore::open(&file).await.unwrap();
    let later = r#"UPDATE ensue_events SET data = '{"format":2}' WHERE type = '$row'"#;
    store.pool().execute(later).await.unwrap();
    let length = store.heads(&[]).await.unwrap().0;
    let error = signing_as("replica", &folder).connect(&sqlite(&file)).await.unwrap_err();
    assert!(error.to_string().contains("the replica has format 2"), "{error}");
    assert_eq!(store.heads(&[]).await.unwrap().0, length);
}
