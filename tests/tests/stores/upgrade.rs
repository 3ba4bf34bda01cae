//! The upgrade from format 1 to format 2, which adds checksums.

use std::path::{Path, PathBuf};
use std::time::Duration;

use ensue::stores::SqliteStore;
use ensue::stores::sqlx::{AssertSqlSafe, Connection, Executor, SqliteConnection, query_scalar};
use ensue_frozen::actors;
use serde_json::json;
use tempfile::TempDir;

fn frozen(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("frozen/1").join(name)
}

fn copy_of_format_1(folder: &TempDir) -> PathBuf {
    let copy = folder.path().join("store.db");
    std::fs::write(&copy, std::fs::read(frozen("store.sqlite")).unwrap()).unwrap();
    copy
}

/// The snapshots and index records that agree with the log, as all must.
async fn verified(url: &str) -> (u64, u64) {
    let verified =
        actors().storage_at(url).verify(|difference| assert_eq!(Some(difference), None), |_| {}).await.unwrap();
    (verified.snapshots, verified.indexed)
}

/// A connection that finds the store's tables by their plain names.
enum Sql {
    Sqlite(SqliteConnection),
    #[cfg(feature = "servers")]
    Postgres(ensue::stores::sqlx::PgConnection),
}

impl Sql {
    async fn run(&mut self, sql: &str) -> bool {
        match self {
            Self::Sqlite(db) => db.execute(AssertSqlSafe(sql)).await.is_ok(),
            #[cfg(feature = "servers")]
            Self::Postgres(db) => db.execute(AssertSqlSafe(sql)).await.is_ok(),
        }
    }

    async fn number(&mut self, sql: &str) -> i64 {
        match self {
            Self::Sqlite(db) => query_scalar(AssertSqlSafe(sql)).fetch_one(db).await.unwrap(),
            #[cfg(feature = "servers")]
            Self::Postgres(db) => query_scalar(AssertSqlSafe(sql)).fetch_one(db).await.unwrap(),
        }
    }

    /// The limit only keeps a failure from hanging.
    async fn wait_until(&mut self, sql: &str, expected: i64) {
        let waiting = async {
            while self.number(sql).await != expected {
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        };
        tokio::time::timeout(Duration::from_secs(240), waiting).await.unwrap();
    }
}

const UNPROTECTED: &str = "SELECT count(*) FROM ensue_events WHERE checksum = 0";

/// Adds copies of the last deposit to `B-1`, naming only the columns of format 1, as its release does.
fn deposits(count: u32) -> String {
    let columns = "id, actor, actor_id, system_id, type, revision, data, created_at, meta";
    format!(
        "WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {count}) \
         INSERT INTO ensue_events (position, version, {columns}) SELECT position + n, version + n, {columns} \
         FROM numbers, (SELECT * FROM ensue_events ORDER BY position DESC LIMIT 1) AS last"
    )
}

async fn assert_upgrades(url: &str, mut sql: Sql, [refuse, allow]: [&str; 2]) {
    // These two may not upgrade it.
    verified(url).await;
    assert_eq!(actors().storage_at(url).export(Vec::new(), |_| {}).await.unwrap().events, 11);
    assert!(!sql.run("SELECT checksum FROM ensue_events").await);

    // It serves while no event past 600 can be rewritten, which also stops the upgrade halfway.
    assert!(sql.run(&deposits(1200)).await && sql.run(refuse).await);
    let runtime = actors().connect(url).await.unwrap();
    runtime.handle("A-2", "account.deposit", r#"{"amount":"1100","memo":""}"#).await.map(drop).unwrap();
    assert_eq!(sql.number("SELECT count(*) FROM ensue_events WHERE position = 1212 AND checksum <> 0").await, 1);
    sql.wait_until("SELECT filled_to FROM ensue_checksums", 512).await;
    assert_eq!(json!(runtime.fetch_json("account", "A-2").await.unwrap())["state"]["balance"], "1106.75");
    runtime.shutdown().await;
    assert_eq!(sql.number(UNPROTECTED).await, 1211 - 512);

    // The first release opens a store only if this is 1, and its writes still work.
    assert_eq!(sql.number("SELECT version FROM ensue_format").await, 1);
    assert!(sql.run(&deposits(1)).await && sql.run(allow).await);
    let runtime = actors().connect(url).await.unwrap();
    sql.wait_until(UNPROTECTED, 0).await;
    runtime.shutdown().await;
    assert_eq!(actors().storage_at(url).export(Vec::new(), |_| {}).await.unwrap().events, 1213);

    assert!(sql.run("UPDATE ensue_events SET data = replace(data, '10.50', '90.50')").await);
    let error = actors().storage_at(url).export(Vec::new(), |_| {}).await.unwrap_err();
    assert!(error.to_string().contains("at position 3, does not match its checksum"), "{error}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sqlite_store_is_upgraded_while_it_serves() {
    let folder = tempfile::tempdir().unwrap();
    let url = format!("sqlite://{}", copy_of_format_1(&folder).display());
    let refuse = "CREATE TRIGGER refuse BEFORE UPDATE ON ensue_events WHEN old.position > 600 \
        BEGIN SELECT RAISE(ABORT, 'refused'); END";
    let sql = Sql::Sqlite(SqliteConnection::connect(&url).await.unwrap());
    assert_upgrades(&url, sql, [refuse, "DROP TRIGGER refuse"]).await;

    // Stores hold these numbers, so the way that they are computed must never change.
    let mut sql = Sql::Sqlite(SqliteConnection::connect(&url).await.unwrap());
    assert_eq!(sql.number("SELECT checksum FROM ensue_events WHERE position = 3").await, -5_552_653_497_735_022_273);
}

#[cfg(feature = "servers")]
#[tokio::test(flavor = "multi_thread")]
async fn a_postgresql_store_is_upgraded_while_it_serves() {
    let server = ensue_test_servers::Postgres::start();
    let mut sql = Sql::Postgres(ensue::stores::sqlx::PgConnection::connect(&server.url()).await.unwrap());
    assert!(
        sql.run(&format!("{} SET search_path = frozen", std::fs::read_to_string(frozen("postgres.sql")).unwrap()))
            .await
    );
    let refuse = "CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''refused''; END'; \
        CREATE TRIGGER refuse BEFORE UPDATE ON ensue_events FOR EACH ROW WHEN (old.position > 600) \
        EXECUTE FUNCTION refuse()";
    let url = format!("{}?schema=frozen", server.url());
    assert_upgrades(&url, sql, [refuse, "DROP TRIGGER refuse ON ensue_events"]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn processes_that_start_together_upgrade_once() {
    let folder = tempfile::tempdir().unwrap();
    let file = copy_of_format_1(&folder);
    futures_util::future::try_join_all((0..4).map(|_| SqliteStore::open(&file))).await.unwrap();
    assert_eq!(verified(&format!("sqlite://{}", file.display())).await, (5, 10));
}
