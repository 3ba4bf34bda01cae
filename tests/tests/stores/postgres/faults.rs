//! A PostgreSQL that stops, fills up or loses its connections.

use std::time::Duration;

use ensue::adapter::contract::Author;
use ensue::adapter::{Commit, EventStore, Locks, StoreErrorKind};
use ensue::stores::PostgresStore;
use ensue_test_servers::{Postgres, Proxy};
use futures_util::future::join_all;

use super::{on_each_commit, proxy_before};
use crate::support::{Depositor, Sql, account, assert_error, eventually, length, open, refusal};

#[tokio::test]
async fn service_resumes_after_a_restart_or_a_crash() {
    let mut server = Postgres::start();
    let url = format!("{}&connect_timeout=1&options[synchronous_commit]=off", server.empty_store());
    let (store, mut depositor) = (PostgresStore::connect(&url).await.unwrap(), Depositor::default());
    let (locks, mut acknowledged) = (store.locks(), 0);

    for (halt, is_used_meanwhile) in
        [(Postgres::stop as fn(&mut _), true), (Postgres::crash, true), (Postgres::crash, false)]
    {
        join_all((0..4).map(|_| length(&store))).await;
        let lost_lock = locks.lock(&account("A")).await.unwrap();
        acknowledged += 1;
        assert_eq!(depositor.deposit(&store).await.unwrap(), acknowledged);
        halt(&mut server);
        // Halting blocked this thread, and the runtime has yet to look at its sockets.
        tokio::time::sleep(Duration::from_millis(10)).await;

        if is_used_meanwhile {
            assert_error(&depositor.deposit(&store).await.unwrap_err(), StoreErrorKind::Unavailable, "cannot connect");
            assert_error(&store.heads(&[]).await.unwrap_err(), StoreErrorKind::Unavailable, "cannot connect");
            assert_error(&refusal(&url).await, StoreErrorKind::Unavailable, "refused");
        }
        server.resume();
        assert_eq!(length(&store).await, acknowledged);
        lost_lock.release().await;
    }
    assert_eq!(depositor.deposit(&store).await.unwrap(), 4);
}

#[tokio::test]
async fn a_commit_is_one_round_trip() {
    let (proxy, url) = proxy_before(&Postgres::shared().empty_store());
    let (store, mut depositor) = (open(&url).await, Depositor::default());
    depositor.deposit(&*store).await.unwrap();
    let before = proxy.round_trips();
    for _ in 0..10 {
        depositor.deposit(&*store).await.unwrap();
    }
    assert_eq!(proxy.round_trips() - before, 10);
}

#[tokio::test]
async fn a_lost_reply_leaves_the_outcome_unknown() {
    let direct = Postgres::shared().empty_store();
    let (proxy, url) = proxy_before(&direct);
    let (witness, store) = (open(&direct).await, open(&format!("{url}&reply_timeout=2s&lock_timeout=1s")).await);
    let (mut author, name) = (Author::default(), account("A"));

    for (fault, after) in [(Proxy::hang_up_on_reply as fn(&_), 0), (Proxy::cut_replies, 2)] {
        assert_eq!(store.commit(&author.event(&name, "1").batch()).await.unwrap(), Commit::Done { after });
        let batch = author.event(&name, "2").batch();
        fault(&proxy);
        assert_error(&store.commit(&batch).await.unwrap_err(), StoreErrorKind::OutcomeUnknown, "may or may not");
        proxy.mend();

        eventually(async || length(&*witness).await == after + 2).await;
        assert!(matches!(store.commit(&batch).await.unwrap(), Commit::Conflict { .. }));
    }
}

#[tokio::test]
async fn a_session_that_is_dismissed_before_it_commits_applies_once() {
    let url = Postgres::shared().empty_store();
    let (store, mut sql) = (open(&url).await, Sql::beside(&url).await);
    sql.run("CREATE SEQUENCE tries").await;
    let dismiss = "PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(10)";
    on_each_commit(&mut sql, &format!("IF nextval('tries') <= 3 THEN {dismiss}; END IF")).await;

    let mut depositor = Depositor::default();
    assert_error(&depositor.deposit(&*store).await.unwrap_err(), StoreErrorKind::Unavailable, "terminating");
    assert_eq!(depositor.deposit(&*store).await.unwrap(), 1);
    assert_eq!(length(&*store).await, 1);
}

#[tokio::test]
async fn a_process_that_stalls_in_its_turn_loses_it_and_one_that_has_ended_its_turn_may_idle() {
    let (idle_url, url) = (Postgres::shared().empty_store(), Postgres::shared().empty_store());
    let (idle, mut sql) = (open(&format!("{idle_url}&application_name=idle")).await, Sql::beside(&idle_url).await);
    idle.take_turn().await.unwrap();
    idle.end_turn().await;
    let sessions =
        "SELECT pid::text FROM pg_stat_activity WHERE application_name = 'idle' AND query LIKE '%unlock_all%'";
    assert_eq!(sql.texts(sessions).await.len(), 1);

    let (stalled, other) = (open(&url).await, open(&format!("{url}&lock_timeout=100s")).await);
    let mut depositor = Depositor::default();
    stalled.take_turn().await.unwrap();
    assert_eq!(depositor.deposit(&*other).await.unwrap(), 1);
    assert_eq!(depositor.deposit(&*stalled).await.unwrap(), 2);
    stalled.end_turn().await;
    assert_eq!(depositor.deposit(&*other).await.unwrap(), 3);
    assert_eq!(sql.texts(sessions).await.len(), 1, "the limit outlasted the turn");
}

#[tokio::test]
async fn a_full_disk_fails_commits_until_there_is_room() {
    let url = Postgres::shared().empty_store();
    let (store, mut sql, mut depositor) = (open(&url).await, Sql::beside(&url).await, Depositor::default());
    depositor.deposit(&*store).await.unwrap();
    // Filling a real disk would take a mount, so a trigger raises the error that the server gives for one.
    on_each_commit(&mut sql, "RAISE disk_full USING MESSAGE = 'No space left on device'").await;

    assert_error(&depositor.deposit(&*store).await.unwrap_err(), StoreErrorKind::Unavailable, "No space left");
    assert_eq!(length(&*store).await, 1);
    sql.run("DROP TRIGGER hook ON ensue_events").await;
    assert_eq!(depositor.deposit(&*store).await.unwrap(), 2);
}
