//! The single stores of format 1 and its export, which all tell one story.

use std::time::Duration;

use ensue::adapter::{SnapshotStore, Store};
use ensue::stores::SqliteStore;
use ensue::stream::TryStreamExt;
use ensue::{Runtime, Timestamp};
use ensue_frozen::{actors, reacting};
use serde_json::{Value, json};

use crate::{copy, fetched, handled, sqlite, text, usable};

/// The system id of the account that was renamed, and the id of its first deposit.
type Ids = [&'static str; 2];

const SQLITE: Ids = ["01KDWPVNG0CNSWK2VMBQQTPGKD", "01KDWPVNG0CNV45GFTNQ1MN4F5"];

fn renamed_account(balance: &str, deposits: u64) -> Value {
    json!({
        "number": "A-2", "state": "active", "holder": "Inés \"🦀\"", "balance": balance, "deposits": deposits, "rate": 0.1,
        "since": "1969-07-20", "seen": "2025-12-31T23:59:59.5Z", "tags": [],
    })
}

async fn assert_reads(runtime: &Runtime, [actor, event]: Ids) {
    let account = fetched(runtime, "account", "A-2").await;
    assert_eq!((&account["state"], &account["meta"]["_id"]), (&renamed_account("6.75", 2), &json!(actor)));
    assert_eq!(fetched(runtime, "statement", "B-1").await["state"], json!({ "number": "B-1", "credits": "604" }));

    assert_eq!(fetched(runtime, "account", "A-1").await["meta"]["_eventsApplied"], 0);
    let evening: Timestamp = "2026-01-01T20:00:00Z".parse().unwrap();
    let then = json!(runtime.fetch_json("account", "A-1").as_of(evening).await.unwrap());
    assert_eq!((&then["state"]["balance"], &then["meta"]["_id"]), (&json!("10.75"), &json!(actor)));

    let steps = runtime.history_json("account", "A-2").stream().map_ok(|step| json!(step)).try_collect::<Vec<_>>();
    let steps = steps.await.unwrap();
    let told: Value = steps.iter().map(|step| json!([step["event"]["type"], step["state"]["balance"]])).collect();
    let history = json!([
        [null, "0"],
        ["account.opened", "0"],
        ["account.deposited", "10.50"],
        ["account.deposited", "10.75"],
        ["account.renumbered", "10.75"],
        ["account.paid", "6.75"],
    ]);
    assert_eq!(told, history);

    let wages = runtime.events().matching_named("account.deposited", r#"{"memo":"wage"}"#).stream();
    let [wage] = <[_; 1]>::try_from(wages.try_collect::<Vec<_>>().await.unwrap()).unwrap();
    assert_eq!((wage.id().to_string().as_str(), wage.data()), (event, r#"{"amount":"10.50","memo":"wage"}"#));
    let wage = json!(wage);
    let told =
        ["_cursor", "_actorId", "_createdOn", "_initiatedById", "_correlationId", "_metadata"].map(|key| &wage[key]);
    assert_eq!(json!(told), json!(["3", "A-1", "2026-01-01T12:00:00.000001Z", "wage-1", "payroll", { "by": "clerk" }]));

    for (criteria, ids) in [
        (json!({ "holder": "O'Mar\\\n" }), &["B-1"][..]),
        (json!({ "balance": { "lt": "6.76" }, "deposits": 2 }), &["A-2"]),
        (json!({ "rate": { "lt": 0 }, "tags": "seen" }), &["B-1"]),
        (
            json!({ "since": "1969-07-20", "seen": { "gt": "2025-12-31T23:59:59Z" }, "state": "active" }),
            &["A-2", "B-1"],
        ),
    ] {
        assert_eq!(runtime.find_json("account", &criteria.to_string()).await.unwrap(), ids, "{criteria}");
    }
    assert_eq!(runtime.find_json("statement", r#"{"credits":{"gt":11}}"#).await.unwrap(), ["B-1"]);
}

async fn assert_reads_and_goes_on(url: &str, ids: Ids) {
    let runtime = actors().connect(url).await.unwrap();
    assert_reads(&runtime, ids).await;
    let repeat = handled(&runtime, "A-1", r#"{"amount":"10.50","memo":"wage"}"#, "wage-1").await;
    let result = &repeat["results"][0];
    assert_eq!(
        json!([repeat["repeat"], result["state"]["balance"], result["events"][0]["id"]]),
        json!([true, "10.50", ids[1]])
    );
    runtime.shutdown().await;

    let runtime = reacting().connect(url).await.unwrap();
    let further = handled(&runtime, "A-2", r#"{"amount":"1","memo":"new"}"#, "new").await;
    assert_eq!(further["results"][0]["state"], renamed_account("7.75", 3));
    assert_eq!(runtime.find_json("account", r#"{"deposits":3}"#).await.unwrap(), ["A-2"]);
    runtime.wait_for("notice", &runtime.cursor().await.unwrap(), Duration::from_secs(120)).await.unwrap();
    assert_eq!(fetched(&runtime, "account", "B-1").await["state"]["tags"], json!(["seen", "unseen"]));
    runtime.shutdown().await;
    usable(actors(), url).await;
}

/// It deletes an event that each of two snapshots holds, so no replay could give their states.
async fn assert_snapshots_are_used(store: impl Store) {
    store.erase(&[3, 5]).await.unwrap();
    let runtime = actors().store(store).start().await.unwrap();
    assert_eq!(fetched(&runtime, "account", "A-2").await["state"]["balance"], "6.75");
    assert_eq!(fetched(&runtime, "statement", "B-1").await["state"]["credits"], "604");
}

#[tokio::test]
async fn the_sqlite_store_is_read() {
    let folder = tempfile::tempdir().unwrap();
    let file = copy("1/store.sqlite", &folder);
    assert_eq!(usable(actors(), &sqlite(&file)).await, (5, 10));
    assert_reads_and_goes_on(&sqlite(&file), SQLITE).await;

    let file = copy("1/store.sqlite", &folder);
    assert_snapshots_are_used(SqliteStore::open(file).await.unwrap()).await;
}

#[cfg(feature = "servers")]
#[tokio::test]
async fn the_postgresql_dump_is_read() {
    use ensue::stores::sqlx::{AssertSqlSafe, Connection, Executor, PgConnection};

    let server = ensue_test_servers::Postgres::start();
    let (url, mut db) =
        (format!("{}?schema=frozen", server.url()), PgConnection::connect(&server.url()).await.unwrap());
    let restore = format!("DROP SCHEMA IF EXISTS frozen CASCADE; {}", text("1/postgres.sql"));
    db.execute(AssertSqlSafe(restore.clone())).await.unwrap();
    assert_eq!(usable(actors(), &url).await, (5, 10));
    assert_reads_and_goes_on(&url, ["01KDWPVNG0D5198ZF8D9A6FBEJ", "01KDWPVNG0D51Y8QZCREK78XDM"]).await;

    db.execute(AssertSqlSafe(restore)).await.unwrap();
    assert_snapshots_are_used(ensue::stores::PostgresStore::connect(&url).await.unwrap()).await;
}

#[tokio::test]
async fn the_export_is_read() {
    let folder = tempfile::tempdir().unwrap();
    let (url, export) = (sqlite(&folder.path().join("new.db")), text("1/export.jsonl"));
    let moved = actors().storage_at(&url).import(export.as_bytes(), |_| {}).await.unwrap();
    assert_eq!((moved.events, moved.names, moved.commands, moved.checkpoints), (11, 5, 2, 1));
    assert_reads_and_goes_on(&url, SQLITE).await;
}

#[tokio::test]
async fn a_snapshot_of_a_later_format_is_passed_over_and_kept() {
    let folder = tempfile::tempdir().unwrap();
    let store = SqliteStore::open(copy("1/store.sqlite", &folder)).await.unwrap();
    let snapshots = async || store.snapshots("frozen.account", SQLITE[0].parse().unwrap()).await.unwrap();
    let mut later = snapshots().await;
    later[0].meta = later[0].meta.replace(r#"{"format":1,"#, r#"{"format":2,"#);
    store.save_snapshots(&later).await.unwrap();

    let runtime = actors().store(store.clone()).start().await.unwrap();
    let account = fetched(&runtime, "account", "A-2").await;
    assert_eq!((&account["state"], &account["meta"]["_vector"]), (&renamed_account("6.75", 2), &json!("")));
    runtime.shutdown().await;
    assert_eq!(snapshots().await, later);
}
