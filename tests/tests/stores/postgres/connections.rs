//! Connections that go silent, run out, or can no longer log in.

use std::time::Duration;

use ensue::adapter::{Checkpoint, EventStore, Range, StoreErrorKind};
use ensue::stores::{PostgresOptions, PostgresStore};
use ensue_test_servers::Postgres;
use ensue_tests::totals::Totals;
use futures_util::future::{join, join_all};
use sqlx::postgres::PgPoolOptions;
use tokio::time::timeout;

use super::{on_each_commit, proxy_before};
use crate::support::{Depositor, Sql, assert_error, eventually, length, open, refusal};

/// Reads at once on as many connections as the store will open, up to `connections`.
async fn fill_pool(store: &dyn EventStore, sql: &mut Sql, connections: usize) {
    sql.run("BEGIN; LOCK ensue_events").await;
    let unlock = async {
        let waiting = "SELECT mode FROM pg_locks WHERE relation = 'ensue_events'::regclass AND NOT granted";
        eventually(async || sql.texts(waiting).await.len() >= connections).await;
        sql.run("COMMIT").await;
    };
    let all = Range::after(0, usize::MAX);
    for read in join(join_all((0..32).map(|_| store.read(&all))), unlock).await.0 {
        read.unwrap();
    }
}

#[tokio::test]
async fn callers_that_give_up_on_silent_connections_leave_none_in_the_pool() {
    let direct = Postgres::shared().empty_store();
    let ((proxy, url), mut sql) = (proxy_before(&direct), Sql::beside(&direct).await);
    let own = PostgresStore::connect(&format!("{url}&pool_size=4")).await.unwrap();
    let pool = PgPoolOptions::new().max_connections(4).test_before_acquire(false);
    let pool = pool.connect(url.split('?').next().unwrap()).await.unwrap();
    let borrowing = PostgresOptions::from_pool(pool).schema(own.schema());

    for store in [own, PostgresStore::connect_with(borrowing).await.unwrap()] {
        fill_pool(&store, &mut sql, 4).await;
        proxy.silence_open_connections();
        join_all((0..10).map(|_| timeout(Duration::from_millis(200), length(&store)))).await;
        assert_eq!(length(&store).await, 0);
    }
}

/// With the default `reply_timeout`, a statement is given up within 30 s, where here it is within 6 s.
#[tokio::test]
async fn a_read_and_a_commit_find_out_that_their_connections_are_silent() {
    let direct = Postgres::shared().empty_store();
    let (proxy, url) = proxy_before(&direct);
    let (store, mut depositor) = (open(&format!("{url}&reply_timeout=16s")).await, Depositor::default());
    fill_pool(&*store, &mut Sql::beside(&direct).await, 4).await;
    depositor.deposit(&*store).await.unwrap();

    proxy.silence_open_connections();
    let (read, commit) = join(length(&*store), depositor.deposit(&*store)).await;
    // A connection that has been idle for long is tried first, and then the commit goes through on another.
    if let Err(error) = commit {
        assert_error(&error, StoreErrorKind::OutcomeUnknown, "went silent");
        depositor.deposit(&*store).await.unwrap();
    }
    assert!(read >= 1);
    assert_eq!(length(&*store).await, 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reset_whose_connection_goes_silent_is_done_again() {
    let direct = Postgres::shared().empty_store();
    let ((proxy, url), mut sql) = (proxy_before(&direct), Sql::beside(&direct).await);
    let url = format!("{url}&reply_timeout=8s");
    sql.run("CREATE TABLE silenced (total bigint)").await;
    let mut blocker = Sql::beside(&direct).await;
    blocker.run("BEGIN; LOCK silenced").await;
    let table = format!("{}.silenced", direct.split_once("schema=").unwrap().1);
    let runtime = Totals::new(&table, |_| Ok(())).builder(&url).connect(&url).await.unwrap();

    let waiting = "FROM pg_locks WHERE relation = 'silenced'::regclass AND NOT granted";
    eventually(async || !sql.texts(&format!("SELECT mode {waiting}")).await.is_empty()).await;
    proxy.silence_open_connections();
    // The server would do this itself after a minute.
    sql.run(&format!("SELECT pg_terminate_backend(pid) {waiting}")).await;
    blocker.run("COMMIT").await;
    eventually(async || sql.texts("SELECT total::text FROM silenced").await == ["0"]).await;
    drop(runtime);
}

#[tokio::test]
async fn a_slow_statement_is_not_taken_for_silence() {
    let url = Postgres::shared().empty_store();
    let store = open(&format!("{url}&reply_timeout=2s&lock_timeout=100s")).await;
    on_each_commit(&mut Sql::beside(&url).await, "PERFORM pg_sleep(3)").await;
    assert_eq!(Depositor::default().deposit(&*store).await.unwrap(), 1);
}

#[tokio::test]
async fn idle_readers_do_not_keep_the_writer_from_a_roles_last_connection() {
    let url = Postgres::shared().empty_store();
    let (mut sql, schema) = (Sql::beside(&url).await, url.split_once("schema=").unwrap().1);
    let role = "CREATE ROLE thrifty LOGIN PASSWORD 'pw' CONNECTION LIMIT 8";
    sql.run(&format!("{role}; GRANT ALL ON SCHEMA {schema} TO thrifty")).await;
    let store = open(&format!("{url}&user=thrifty&password=pw&connect_timeout=60")).await;
    let mut depositor = Depositor::default();

    fill_pool(&*store, &mut sql, 7).await;
    assert_eq!(depositor.deposit(&*store).await.unwrap(), 1);

    let writer = "FROM pg_stat_activity WHERE usename = 'thrifty' AND query LIKE '%ensue_commit(%'";
    assert_eq!(sql.texts(&format!("SELECT pg_terminate_backend(pid, 60000)::text {writer}")).await, ["true"]);
    fill_pool(&*store, &mut sql, 8).await;
    assert_eq!(depositor.deposit(&*store).await.unwrap(), 2);
    store.check_writable().await.unwrap();
}

#[tokio::test]
async fn a_changed_password_is_an_outage_for_a_running_store_and_a_mistake_for_a_new_one() {
    let url = Postgres::shared().empty_store();
    let mut sql = Sql::beside(&url).await;
    sql.run("CREATE ROLE rotated SUPERUSER LOGIN PASSWORD 'old'").await;
    let url = format!("{url}&user=rotated&password=old");
    let (store, mut depositor) = (open(&url).await, Depositor::default());

    sql.run("ALTER ROLE rotated PASSWORD 'new'").await;
    store.close().await;
    let checkpoint = Checkpoint { name: "mail".into(), revision: 1, position: 0, body: "{}".into() };
    for error in [
        depositor.deposit(&*store).await.unwrap_err(),
        store.heads(&[]).await.unwrap_err(),
        store.save_checkpoint(&checkpoint).await.unwrap_err(),
    ] {
        assert_error(&error, StoreErrorKind::Unavailable, "password authentication failed");
        assert!(ensue::Error::from(error).is_retryable());
    }
    assert_error(&refusal(&url).await, StoreErrorKind::Configuration, "password authentication failed");

    sql.run("ALTER ROLE rotated PASSWORD 'old'").await;
    assert_eq!(depositor.deposit(&*store).await.unwrap(), 1);
}
