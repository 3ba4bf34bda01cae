//! Projections that write in their checkpoint's transaction.

use std::process::{Child, Command};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::time::Duration;

use ensue::follow::{BoxError, Projection, async_trait};
use ensue::stores::sqlx::SqliteConnection;
use ensue::{ErrorKind, Recorded, Runtime};
use ensue_tests::dsl::conformance::account::{Account, Deposit, Deposited, Open};
use ensue_tests::servers::EmptyStore;
use ensue_tests::sql::Sql;
use ensue_tests::totals::Totals;
use futures_util::future::{join_all, try_join_all};
use futures_util::{StreamExt, TryStreamExt};

use crate::support::*;

/// The tests share one PostgreSQL database.
fn unused_table() -> String {
    static TABLES: AtomicU32 = AtomicU32::new(0);
    format!("totals_{}", TABLES.fetch_add(1, SeqCst))
}

async fn projected(runtime: &Runtime, url: &str, table: &str) -> i64 {
    caught_up(runtime, table).await;
    Sql::connect(url).await.number(&format!("SELECT total FROM {table}")).await
}

async fn start(url: &str, table: &str) -> Runtime {
    let builder = Totals::new(table, |_| Ok(())).builder(url);
    builder.projection_takeover(Duration::from_millis(300)).connect(url).await.unwrap()
}

async fn deposit_each(runtime: &Runtime, id: &str, amounts: impl IntoIterator<Item = i64>) {
    let _opened_or_open_already = runtime.send(id, Open { holder: id.into(), amount: 0 }).await.unwrap();
    for amount in amounts {
        accepted(runtime.send(id, Deposit { amount }).await);
    }
}

fn projector(url: &str, table: &str, fatal: &str, writers: &str) -> Child {
    Command::new(env!("CARGO_BIN_EXE_dying-projector")).args([url, table, fatal, writers]).spawn().unwrap()
}

async fn a_process_that_dies_between_a_commit_and_its_projection_leaves_the_total_exact(url: &str) {
    let table = unused_table();
    assert_eq!(projector(url, &table, "5", "1").wait().unwrap().code(), Some(9));
    let runtime = start(url, &table).await;
    let total = projected(&runtime, url, &table).await;
    let deposited: i64 = log(&runtime).await.iter().filter_map(Recorded::get).map(|it: Deposited| it.amount).sum();
    assert!(total == deposited && total >= 15, "{total} of {deposited}");
}

async fn two_processes_with_sixteen_writers_share_one_projection(url: &str) {
    let table = unused_table();
    let processes = [(); 2].map(|()| projector(url, &table, "0", "8"));
    assert_eq!(processes.map(|mut process| process.wait().unwrap().code()), [Some(0); 2]);
    assert_eq!(Sql::connect(url).await.number(&format!("SELECT total FROM {table}")).await, 16 * 55);
}

async fn a_process_that_dies_between_a_write_and_its_checkpoint_leaves_the_total_exact(url: &str) {
    let table = unused_table();
    let writer = Runtime::builder().actor::<Account>().connect(url).await.unwrap();
    deposit_each(&writer, "a", 1..=100).await;
    writer.shutdown().await;
    for fatal in ["1", "40", "41", "100"] {
        assert_eq!(projector(url, &table, fatal, "0").wait().unwrap().code(), Some(9));
    }
    assert_eq!(projected(&start(url, &table).await, url, &table).await, 5_050);
}

async fn two_runtimes_with_sixteen_writers_share_one_projection(url: &str) {
    let table = unused_table();
    let runtimes = [start(url, &table).await, start(url, &table).await];
    let write = |n: usize| {
        let runtime = runtimes[n % 2].clone();
        spawn(async move { deposit_each(&runtime, &format!("a{}", n / 4), 1..=10).await })
    };
    join_all((0..16).map(write)).await;
    assert_eq!(projected(&runtimes[0], url, &table).await, 16 * 55);

    for (stopping, left) in [(0, 1), (1, 0)] {
        runtimes[stopping].shutdown().await;
        let runtime = if left == 1 { runtimes[1].clone() } else { start(url, &table).await };
        deposit_each(&runtime, "a0", [1]).await;
        assert_eq!(projected(&runtime, url, &table).await, 16 * 55 + 2 - left as i64);
    }
}

async fn one_of_two_projections_panics_and_holds_its_place_while_all_else_goes_on(url: &str) {
    let (sound, faulty, is_mended) = (unused_table(), unused_table(), Arc::new(AtomicBool::new(false)));
    let mended = Arc::clone(&is_mended);
    let panics = Totals::new(&faulty, move |amount| {
        assert!(amount != 20 || mended.load(SeqCst), "twenty");
        Ok(())
    });
    let writer = Runtime::builder().actor::<Account>().connect(url).await.unwrap();
    deposit_each(&writer, "a", 1..=30).await;
    let runtime = panics.add_to(Totals::new(&sound, |_| Ok(())).builder(url), url).connect(url).await.unwrap();

    let (stuck, events) = (failing(&runtime, &faulty, 2).await, log(&runtime).await);
    let failure = stuck.failure.unwrap();
    assert_eq!((failure.event, stuck.cursor, stuck.lag), (Some(events[20].id()), events[19].cursor(), 11));
    assert!(failure.message.contains("`account.deposited`: panicked: twenty"), "{}", failure.message);
    assert_eq!(Sql::connect(url).await.number(&format!("SELECT total FROM {faulty}")).await, 190);
    deposit_each(&runtime, "a", [35]).await;
    assert_eq!(projected(&runtime, url, &sound).await, 500);

    is_mended.store(true, SeqCst);
    assert_eq!(projected(&runtime, url, &faulty).await, 500);
    assert!(status(&runtime, &faulty).await.failure.is_none());
}

async fn a_rebuild_ordered_by_another_process_starts_from_nothing(url: &str) {
    let table = unused_table();
    let runtime = start(url, &table).await;
    deposit_each(&runtime, "a", 1..=10).await;
    assert_eq!(projected(&runtime, url, &table).await, 55);
    Sql::connect(url).await.run(&format!("UPDATE {table} SET total = -1")).await;

    let operator = Totals::new(&table, |_| panic!()).builder(url).run_projections(false).connect(url).await.unwrap();
    operator.rebuild(&table).await.unwrap();
    assert_eq!(projected(&operator, url, &table).await, 55);
}

/// Makes a writer stop between its insert and its commit, with a deposit of 777 to account `a`.
async fn pause_a_writer(url: &str, fails: bool) -> Sql {
    let mut sql = Sql::connect(url).await;
    if let Sql::Sqlite(_) = sql {
        let columns = "actor, actor_id, system_id, type, revision, created_at, meta";
        sql.run(&format!(
            "BEGIN IMMEDIATE; INSERT INTO ensue_events (position, id, version, data, {columns}) \
             SELECT (SELECT max(position) + 1 FROM ensue_events), x'ffffffffffff00000000000000000000', version + 1, \
             '{{\"amount\":777}}', {columns} FROM ensue_events WHERE actor_id = 'a' ORDER BY position DESC LIMIT 1"
        ))
        .await;
        return sql;
    }
    let (key, ending) = (fastrand::u32(..1 << 30), if fails { "RAISE 'rolled back'" } else { "NULL" });
    sql.run(&format!(
        "CREATE FUNCTION pause() RETURNS trigger LANGUAGE plpgsql SET lock_timeout = 0 AS \
         $$ BEGIN PERFORM pg_advisory_xact_lock({key}); {ending}; RETURN NULL; END $$; \
         CREATE TRIGGER pause AFTER INSERT ON ensue_events FOR EACH ROW WHEN (NEW.data LIKE '%777%') \
         EXECUTE FUNCTION pause()"
    ))
    .await;
    sql.run(&format!("BEGIN; SELECT pg_advisory_xact_lock({key})")).await;
    let writer = Runtime::builder().actor::<Account>().connect(url).await.unwrap();
    tokio::spawn(writer.send("a", Deposit { amount: 777 }).into_future());
    let waiters =
        format!("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND objid = {key} AND NOT granted");
    while sql.number(&waiters).await == 0 {
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    sql
}

async fn a_writer_that_pauses_before_its_commit_makes_nobody_skip_an_event(url: &str) {
    for commits in [true, false] {
        let store = empty_store_like(url);
        let (url, table) = (store.url(), unused_table());
        let runtime = start(url, &table).await;
        deposit_each(&runtime, "a", [1]).await;
        deposit_each(&runtime, "b", []).await;
        let impatient = format!("{url}{}lock_timeout=100ms", if url.contains('?') { '&' } else { '?' });
        let impatient = Runtime::builder().actor::<Account>().connect(&impatient).await.unwrap();
        let expected = if commits { vec![1, 777, 10] } else { vec![1, 10] };
        let amounts = runtime.events().subscribe_to::<Deposited>().map_ok(|(deposit, _)| deposit.amount);
        let heard = spawn(amounts.take(expected.len()).try_collect::<Vec<_>>());

        let mut paused = pause_a_writer(url, !commits).await;
        let refused = impatient.send("b", Deposit { amount: 100 }).await;
        assert!(refused.as_ref().is_err_and(ensue::Error::is_retryable));
        assert_fails(refused, ErrorKind::Busy, "busy");
        let patient = spawn(runtime.send("b", Deposit { amount: 10 }));
        paused.run(if commits { "COMMIT" } else { "ROLLBACK" }).await;
        accepted(patient.await);
        assert_eq!(heard.await.unwrap(), expected);
        assert_eq!(projected(&runtime, url, &table).await, expected.iter().sum::<i64>());
    }
}

ensue_tests::on_every_database!(
    a_process_that_dies_between_a_commit_and_its_projection_leaves_the_total_exact,
    two_processes_with_sixteen_writers_share_one_projection,
    a_process_that_dies_between_a_write_and_its_checkpoint_leaves_the_total_exact,
    two_runtimes_with_sixteen_writers_share_one_projection,
    one_of_two_projections_panics_and_holds_its_place_while_all_else_goes_on,
    a_rebuild_ordered_by_another_process_starts_from_nothing,
    a_writer_that_pauses_before_its_commit_makes_nobody_skip_an_event,
);

#[cfg(feature = "servers")]
#[tokio::test(flavor = "multi_thread")]
async fn a_runtime_and_its_projection_carry_on_after_the_server_has_crashed() {
    let (mut server, table) = (ensue_test_servers::Postgres::start(), unused_table());
    let url = format!("{}&connect_timeout=1", server.empty_store());
    let runtime = start(&url, &table).await;
    deposit_each(&runtime, "a", 1..=10).await;

    server.crash();
    // Until the runtime has seen its connection end, it cannot know that a commit sent there went nowhere.
    let deposit = || runtime.send("a", Deposit { amount: 100 }).command_id("k");
    let error = deposit().await.unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::Unavailable | ErrorKind::OutcomeUnknown), "{error:?}");
    assert_fails(deposit().await, ErrorKind::Unavailable, "cannot connect");
    assert_fails(runtime.fetch::<Account>("a").await, ErrorKind::Unavailable, "cannot connect");

    server.resume();
    assert_eq!(accepted(deposit().await).state.balance, 155);
    assert_eq!(projected(&runtime, &url, &table).await, 155);
}

struct Hangs;

#[async_trait]
impl Projection<SqliteConnection> for Hangs {
    async fn reset(&mut self, _: &mut SqliteConnection) -> Result<(), BoxError> {
        Ok(())
    }

    async fn apply(&mut self, _: &mut SqliteConnection, _: &Recorded) -> Result<(), BoxError> {
        std::future::pending().await
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_projection_that_hangs_in_its_transaction_does_not_stop_commands() {
    let store = EmptyStore::sqlite();
    let runtime = lab().projection("hangs", Hangs).connect(store.url()).await.unwrap();
    add(&runtime, "c", 1).await;
    let failure = failing(&runtime, "hangs", 1).await.failure.unwrap();
    assert!(failure.message.contains("open for more than 2s"), "{}", failure.message);
    try_join_all((0..5).map(|_| spawn(runtime.send("c", crate::lab::counter::Add { amount: 1 })))).await.unwrap();
}

#[tokio::test]
async fn a_projection_for_another_database_is_refused_at_start_up() {
    let store = EmptyStore::sqlite();
    let for_postgres = || Totals::new("totals", |_| Ok(())).builder("postgres://");
    assert_fails(for_postgres().connect(store.url()).await, ErrorKind::Configuration, "writes to a `PgConnection`");
    assert_fails(for_postgres().connect("memory:").await, ErrorKind::Configuration, "has no transactions");
}
