//! `check_writable`, beside what a commit does.

use ensue::adapter::StoreErrorKind;
use ensue_test_servers::Postgres;
use futures_util::future::join;

use super::reload;
use crate::support::{Depositor, Sql, assert_error, eventually, length, open};

#[tokio::test]
async fn it_fails_while_commits_do() {
    let server = Postgres::start();
    let url = server.empty_store();
    let mut sql = Sql::beside(&url).await;
    sql.run("CREATE ROLE clerk LOGIN PASSWORD 'pw'; GRANT ALL ON SCHEMA store_0 TO clerk").await;
    let (store, mut depositor) = (open(&format!("{url}&user=clerk&password=pw")).await, Depositor::default());
    depositor.deposit(&*store).await.unwrap();
    // Filling a real disk would take a mount, so a trigger raises the error that the server gives for one.
    let fill = "CREATE FUNCTION fill() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE disk_full; END $$; \
        CREATE TRIGGER fill AFTER INSERT ON ensue_events FOR EACH ROW EXECUTE FUNCTION fill()";

    for (fault, mend) in [
        ("REVOKE INSERT ON ensue_events FROM clerk", "GRANT INSERT ON ensue_events TO clerk"),
        (fill, "DROP TRIGGER fill ON ensue_events"),
    ] {
        sql.run(fault).await;
        depositor.deposit(&*store).await.unwrap_err();
        for _ in 0..2 {
            assert!(store.check_writable().await.is_err(), "{fault}");
        }
        sql.run(mend).await;
        store.check_writable().await.unwrap();
        depositor.deposit(&*store).await.unwrap();
    }
    assert_eq!(sql.texts("SELECT count(*)::text FROM ensue_events").await, ["3"]);

    reload(&mut sql, "default_transaction_read_only", "on").await;
    assert_error(&store.check_writable().await.unwrap_err(), StoreErrorKind::Unavailable, "read-only");
    reload(&mut sql, "default_transaction_read_only", "off").await;
    store.check_writable().await.unwrap();

    let mut standby = server.standby();
    reload(&mut sql, "synchronous_standby_names", "ANY 1 (*)").await;
    eventually(async || store.check_writable().await.is_ok()).await;
    depositor.deposit(&*store).await.unwrap();
    standby.stop();
    eventually(async || sql.texts("SELECT state FROM pg_stat_replication").await.is_empty()).await;
    assert_error(&store.check_writable().await.unwrap_err(), StoreErrorKind::Unavailable, "synchronous standby");
}

#[tokio::test]
async fn it_passes_while_the_store_is_busy_and_writes_nothing() {
    let url = Postgres::shared().empty_store();
    let (store, mut sql) = (open(&format!("{url}&pool_size=1&lock_timeout=100s")).await, Sql::beside(&url).await);
    let trial = ensue::adapter::Checkpoint { name: "slow".into(), revision: 1, position: 0, body: "{}".into() };
    let only_reader = store.begin_checkpoint(&trial).await.unwrap();
    let key = fastrand::u32(..1 << 30);
    let wait = format!("IF EXISTS (SELECT FROM ensue_events) THEN PERFORM pg_advisory_xact_lock({key}); END IF");
    store.check_writable().await.unwrap();
    assert_eq!(sql.texts("SELECT pg_relation_size('ensue_events')::text").await, ["0"]);

    super::on_each_commit(&mut sql, &wait).await;
    sql.run(&format!("SELECT pg_advisory_lock({key})")).await;
    let meanwhile = async {
        let waiting = format!("SELECT mode FROM pg_locks WHERE objid = {key} AND NOT granted");
        eventually(async || !sql.texts(&waiting).await.is_empty()).await;
        store.check_writable().await.unwrap();
        sql.run("SELECT pg_advisory_unlock_all()").await;
    };
    join(Depositor::default().deposit(&*store), meanwhile).await.0.unwrap();
    drop(only_reader);
    assert_eq!(length(&*store).await, 1);
}
