//! A store behind PgBouncer.

use std::time::Duration;

use ensue::adapter::contract::Subject;
use ensue::adapter::{Locks, StoreErrorKind};
use ensue::stores::{PostgresLocks, PostgresOptions, PostgresStore};
use ensue_test_servers::{PgBouncer, Postgres};
use ensue_tests::dsl::conformance::account::{Account, Deposit, Open};
use ensue_tests::totals::Totals;
use futures_util::future::join_all;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};

use super::proxy_before;
use crate::support::{Depositor, Sql, account, assert_error, open, refusal};

/// One store with connections of its own, and one on the application's pool.
async fn stores() -> (PostgresStore, PostgresStore, PgBouncer) {
    let server = Postgres::shared();
    let pooler = PgBouncer::before(server, "transaction");
    let first = PostgresStore::connect(&pooler.url_for(&server.empty_store())).await.unwrap();
    let options: PgConnectOptions = pooler.url_for(&server.url()).parse().unwrap();
    let pool = PgPoolOptions::new().max_connections(2).connect_lazy_with(options.extra_float_digits(None));
    let second = PostgresStore::connect_with(PostgresOptions::from_pool(pool).schema(first.schema())).await.unwrap();
    (first, second, pooler)
}

async fn subject() -> Subject<PostgresStore> {
    let (first, second, pooler) = stores().await;
    Subject::pair(first, second).keeping(pooler)
}

async fn locks() -> Subject<PostgresLocks> {
    let (first, second, pooler) = stores().await;
    Subject::pair(first.locks(), second.locks()).keeping(pooler)
}

ensue::contract_tests!(event_store, erasure, checkpoints, checkpoint_transactions, snapshot_store, event_packs, index_inside_store, archive => subject());
ensue::contract_tests!(locks => locks());

#[tokio::test(flavor = "multi_thread")]
async fn two_runtimes_share_an_actor_and_a_projection_in_either_mode() {
    let server = Postgres::start();
    for (mode, setting) in [("session", ""), ("session", "&pool_mode=session"), ("transaction", "")] {
        let (pooler, direct) = (PgBouncer::before(&server, mode), server.empty_store());
        let url = format!("{}&pool_size=4&projection_schema=public{setting}", pooler.url_for(&direct));
        let start = || Totals::new("totals", |_| Ok(())).builder(&url).connect(&url);
        let runtimes = [start().await.unwrap(), start().await.unwrap()];
        runtimes[0].send("a", Open { holder: "a".into(), amount: 0 }).await.unwrap().accepted().unwrap();

        let deposits = (0..100).map(|n| runtimes[n % 2].send("a", Deposit { amount: 1 }).into_future());
        for outcome in join_all(deposits).await {
            outcome.unwrap().accepted().unwrap();
        }
        for runtime in &runtimes {
            assert_eq!(runtime.fetch::<Account>("a").await.unwrap().state.balance, 100);
            runtime.wait_for("totals", &runtime.cursor().await.unwrap(), Duration::from_secs(120)).await.unwrap();
            runtime.check_writable().await.unwrap();
        }
        assert_eq!(Sql::beside(&direct).await.texts("SELECT total::text FROM public.totals").await, ["100"]);
        join_all(runtimes.iter().map(|runtime| runtime.shutdown())).await;
    }
}

#[tokio::test]
async fn nothing_is_left_in_the_sessions_that_other_clients_get() {
    let (server, mut depositor) = (Postgres::shared(), Depositor::default());
    let pooler = PgBouncer::before(server, "transaction");
    let store = PostgresStore::connect(&pooler.url_for(&server.empty_store())).await.unwrap();
    ensue::adapter::EventStore::take_turn(&store).await.unwrap();
    depositor.deposit(&store).await.unwrap();
    assert_eq!(crate::support::length(&store).await, 1);
    store.locks().lock(&account("A")).await.unwrap().release().await;

    let options: PgConnectOptions = pooler.url_for(&server.url()).parse().unwrap();
    let pool = PgPoolOptions::new().connect_lazy_with(options.extra_float_digits(None));
    let left = "SELECT name FROM pg_prepared_statements \
        UNION ALL SELECT mode FROM pg_locks WHERE pid = pg_backend_pid() AND locktype = 'advisory' \
        UNION ALL SELECT name FROM pg_settings WHERE source = 'session' \
            AND name NOT IN ('application_name', 'TimeZone', 'DateStyle', 'client_encoding')";
    // Open transactions hold a session each, so these see all that the store has used.
    for mut transaction in join_all((0..4).map(|_| pool.begin())).await.into_iter().map(Result::unwrap) {
        let left = sqlx::query_scalar::<_, String>(left).persistent(false).fetch_all(&mut *transaction).await;
        assert_eq!(left.unwrap(), [""; 0]);
    }
}

#[tokio::test]
async fn a_commit_is_one_round_trip_in_session_mode_if_the_url_says_so() {
    let pooler = PgBouncer::before(Postgres::shared(), "session");
    let (proxy, url) = proxy_before(&pooler.url_for(&Postgres::shared().empty_store()));
    for (setting, round_trips) in [("&pool_mode=session", 1), ("", 4)] {
        let url = format!("{}_{round_trips}{setting}", url);
        let (store, mut depositor) = (open(&url).await, Depositor::default());
        depositor.deposit(&*store).await.unwrap();
        let before = proxy.round_trips();
        depositor.deposit(&*store).await.unwrap();
        assert_eq!(proxy.round_trips() - before, round_trips);
    }
}

#[tokio::test]
async fn statement_mode_and_a_wrong_password_are_refused_at_start_up() {
    let pooler = PgBouncer::before(Postgres::shared(), "statement");
    let url = pooler.url_for(&Postgres::shared().empty_store());
    assert_error(&refusal(&url).await, StoreErrorKind::Configuration, "PgBouncer");
    let wrong = format!("{url}&password=wrong");
    assert_error(&refusal(&wrong).await, StoreErrorKind::Configuration, "authentication failed");
}
