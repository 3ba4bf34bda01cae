//! What is particular to PostgreSQL.

mod connections;
mod durability;
mod faults;
mod health;
mod pooler;
mod schemas;
mod standbys;
mod tls;

use std::net::{SocketAddr, TcpListener};
use std::time::Duration;

use ensue::adapter::contract::Author;
use ensue::adapter::{EventStore, Locks, StoreErrorKind};
use ensue::stores::{PostgresOptions, PostgresStore};
use ensue_test_servers::{Postgres, Proxy};
use futures_util::future::try_join_all;
use sqlx::postgres::{PgListener, PgPoolOptions};
use tokio::time::timeout;

use crate::support::{Depositor, Sql, account, assert_error, eventually, length, open, refusal};

/// Runs PL/pgSQL within each commit, as its events are inserted.
async fn on_each_commit(sql: &mut Sql, body: &str) {
    sql.run(&format!(
        "CREATE FUNCTION hook() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT \
         AS $$ BEGIN {body}; RETURN NULL; END $$; \
         CREATE TRIGGER hook AFTER INSERT ON ensue_events EXECUTE FUNCTION hook()"
    ))
    .await;
}

/// Changes a setting of the whole server, and waits until sessions have reloaded it.
async fn reload(sql: &mut Sql, setting: &str, value: &str) {
    sql.run(&format!("ALTER SYSTEM SET {setting} = '{value}'")).await;
    sql.run("SELECT pg_reload_conf()").await;
    eventually(async || sql.texts(&format!("SHOW {setting}")).await == [value]).await;
}

/// A proxy for the server in a URL, and the URL that leads through it.
fn proxy_before(url: &str) -> (Proxy, String) {
    let server: SocketAddr = url.split(['@', '/']).nth(3).unwrap().parse().unwrap();
    let proxy = Proxy::to(server.port());
    let url = url.replace(&server.to_string(), &proxy.address().to_string());
    (proxy, url)
}

#[tokio::test]
async fn a_bad_url_names_its_fault_but_never_the_password() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let (silent_at, real) = (silent.local_addr().unwrap(), Postgres::shared().url());
    let (_, real_at) = real.split_once('@').unwrap();
    for (url, kind, words) in [
        (format!("postgres://ensue:secret@{real_at}"), StoreErrorKind::Configuration, "password authentication failed"),
        (format!("{real}_absent"), StoreErrorKind::Configuration, "\"postgres_absent\" does not exist"),
        (format!("{real}?sslmode=require"), StoreErrorKind::Configuration, "TLS"),
        (format!("{real}?shema=bank"), StoreErrorKind::Configuration, "did you mean `schema`?"),
        (format!("{real}?schema="), StoreErrorKind::Configuration, "1 to 63 bytes"),
        (format!("{real}?schema={}", "s".repeat(64)), StoreErrorKind::Configuration, "1 to 63 bytes"),
        (format!("{real}?pool_size=0"), StoreErrorKind::Configuration, "`pool_size`"),
        (format!("postgres://u:secret@{silent_at}/db?connect_timeout=100ms"), StoreErrorKind::Unavailable, "100ms"),
    ] {
        let error = refusal(&url).await;
        assert_error(&error, kind, words);
        assert!(!format!("{error:?}").contains("secret"), "{error:?}");
    }
    for password in ["secret/x", "1/secret", "1?secret", "1?x=secret", "1#secret", "secret@127.0.0.1:port/"] {
        let error = format!("postgres://user:{password}@127.0.0.1/db").parse::<PostgresOptions>().unwrap_err();
        assert_error(&error, StoreErrorKind::Configuration, "is not valid");
        assert!(!format!("{error:?}").contains("secret"), "{error:?}");
    }
    let options: PostgresOptions = "postgresql://user:secret@127.0.0.1/db?user=a@b&password=secret".parse().unwrap();
    assert!(!format!("{options:?}").contains("secret"));
}

#[tokio::test]
async fn a_schema_may_have_an_awkward_name() {
    let store =
        PostgresStore::connect(&format!("{}?schema=ensue_%22%3B %C3%89'--", Postgres::shared().url())).await.unwrap();
    assert_eq!(store.schema(), "ensue_\"; É'--");
    assert_eq!(Depositor::default().deposit(&store).await.unwrap(), 1);
    assert_eq!(length(&store).await, 1);
}

#[tokio::test]
async fn an_ordinary_role_needs_only_its_own_schema() {
    let (server, url) = (Postgres::shared(), Postgres::shared().empty_store());
    Sql::beside(&url).await.run("CREATE ROLE clerk LOGIN PASSWORD 'pw'; CREATE SCHEMA AUTHORIZATION clerk").await;
    let as_clerk = format!("{}?user=clerk&password=pw", server.url());
    let store = PostgresStore::connect(&as_clerk).await.unwrap();
    assert_eq!((store.schema(), Depositor::default().deposit(&store).await.unwrap()), ("clerk", 1));
    assert_error(
        &refusal(&format!("{as_clerk}&schema=other")).await,
        StoreErrorKind::Configuration,
        "permission denied",
    );
}

#[tokio::test]
async fn the_applications_pool_is_left_open_and_as_it_was() {
    let url = Postgres::shared().empty_store();
    let (database, schema) = url.split_once("?schema=").unwrap();
    let pool = PgPoolOptions::new().max_connections(1).connect(database).await.unwrap();
    let store = PostgresStore::connect_with(PostgresOptions::from_pool(pool.clone()).schema(schema)).await.unwrap();

    let in_use = pool.acquire().await.unwrap();
    Depositor::default().deposit(&store).await.unwrap();
    drop(in_use);
    assert_eq!(length(&store).await, 1);
    store.close().await;
    let changed = sqlx::query_scalar::<_, String>("SELECT name FROM pg_settings WHERE source = 'session'");
    assert_eq!(changed.fetch_all(&pool).await.unwrap(), [""; 0]);
}

#[tokio::test]
async fn a_commit_waits_for_the_disk_whatever_the_default() {
    for (default, used) in [("off", "on"), ("remote_apply", "remote_apply")] {
        let url = Postgres::shared().empty_store();
        let store = open(&format!("{url}&options[synchronous_commit]={default}&options[statement_timeout]=5000")).await;
        let mut sql = Sql::beside(&url).await;
        sql.run("CREATE TABLE seen (settings text)").await;
        let settings = "current_setting('synchronous_commit') || ' ' || current_setting('statement_timeout')";
        on_each_commit(&mut sql, &format!("INSERT INTO seen VALUES ({settings})")).await;

        store.remove_snapshots("account", 1.into(), &["slot".into()]).await.unwrap();
        Depositor::default().deposit(&*store).await.unwrap();
        assert_eq!(sql.texts("SELECT settings FROM seen").await, [format!("{used} 0")]);
    }
}

#[tokio::test]
async fn a_commit_is_announced_and_closing_ends_every_session() {
    let url = Postgres::shared().empty_store();
    let (store, mut sql) = (open(&format!("{url}&application_name=follower")).await, Sql::beside(&url).await);
    let sessions = "SELECT query FROM pg_stat_activity WHERE application_name = 'follower'";
    Depositor::default().deposit(&*open(&url).await).await.unwrap();
    Depositor::default().deposit(&*open(&Postgres::shared().empty_store()).await).await.unwrap();

    // A wait that is ready when first polled has heard of the commit, and has not merely timed out.
    let has_heard = async |after| futures_util::FutureExt::now_or_never(store.wait_for_events(after)).is_some();
    eventually(async || has_heard(0).await).await;
    assert!(!has_heard(1).await);
    let mut author = Author::default();
    open(&url).await.commit(&author.event(&account("B"), "1").batch()).await.unwrap();
    eventually(async || has_heard(1).await).await;

    store.commit(&author.event(&account("B"), "2").batch()).await.unwrap();
    assert_eq!(length(&*store).await, 3);
    assert!(sql.texts(sessions).await.len() >= 3);
    store.close().await;
    eventually(async || sql.texts(sessions).await.is_empty()).await;
}

#[tokio::test]
async fn locks_take_nothing_from_the_stores_pool() {
    let store = PostgresStore::connect(&format!("{}&pool_size=1", Postgres::shared().empty_store())).await.unwrap();
    let (ours, theirs) = (store.locks(), store.locks());
    let names: Vec<_> = (0..50).map(|n| account(&n.to_string())).collect();
    let held = try_join_all(names.iter().map(|name| ours.lock(name))).await.unwrap();
    let mut waiting = Box::pin(try_join_all(names.iter().map(|name| theirs.lock(name))));
    assert!(timeout(Duration::from_millis(50), &mut waiting).await.is_err());

    Depositor::default().deposit(&store).await.unwrap();
    assert_eq!(length(&store).await, 1);
    drop(held);
    assert_eq!(waiting.await.unwrap().len(), 50);
}

#[tokio::test]
async fn commits_are_announced_only_while_a_store_listens() {
    let server = Postgres::start();
    let url = server.empty_store();
    let (writer, mut sql, mut depositor) = (open(&url).await, Sql::beside(&url).await, Depositor::default());
    let share = "SELECT (~(classid::bigint << 32 | objid::bigint))::text FROM pg_locks \
        WHERE locktype = 'advisory' AND mode = 'ShareLock' AND granted";
    let mut spy = PgListener::connect(&server.url()).await.unwrap();
    for announced in ["1", "3"] {
        let reader = open(&url).await;
        let _early = timeout(Duration::from_millis(1), reader.wait_for_events(100)).await;
        eventually(async || !sql.texts(share).await.is_empty()).await;
        // The channel is named for a hash, of which the write lock has all but the last bit.
        let write_lock: u64 = sql.texts(share).await[0].parse().unwrap();
        for bit in 0..2 {
            spy.listen(&format!("ensue_{:016x}", write_lock << 1 | bit)).await.unwrap();
        }
        depositor.deposit(&*writer).await.unwrap();
        assert_eq!(timeout(Duration::from_secs(30), spy.recv()).await.unwrap().unwrap().payload(), announced);

        reader.close().await;
        eventually(async || sql.texts(share).await.is_empty()).await;
        depositor.deposit(&*writer).await.unwrap();
    }
}

#[tokio::test]
async fn plans_made_for_empty_tables_do_not_read_the_whole_log() {
    let url = Postgres::shared().empty_store();
    let (store, mut sql, mut depositor) = (open(&url).await, Sql::beside(&url).await, Depositor::default());
    sql.run("ALTER TABLE ensue_events SET (autovacuum_enabled = off); ANALYZE ensue_events, ensue_names").await;
    let mut author = Author::default();
    (0..5000).for_each(|_| _ = author.event(&account("B"), "1"));
    store.commit(&author.batch()).await.unwrap();
    for _ in 0..20 {
        depositor.deposit(&*store).await.unwrap();
    }

    // A session reports what it read as it ends.
    store.close().await;
    let read = "SELECT (seq_tup_read + (SELECT sum(idx_tup_read) FROM pg_stat_user_indexes WHERE relid = t.relid))::text \
        FROM pg_stat_user_tables AS t WHERE relid = 'ensue_events'::regclass AND n_tup_ins = 5020";
    eventually(async || !sql.texts(read).await.is_empty()).await;
    assert!(sql.texts(read).await[0].parse::<u32>().unwrap() < 1000);
}

#[test]
fn a_store_may_be_dropped_after_its_runtime() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let store = runtime.block_on(open(&Postgres::shared().empty_store()));
    assert_eq!(runtime.block_on(Depositor::default().deposit(&*store)).unwrap(), 1);
    drop(runtime);
    drop(store);
}
