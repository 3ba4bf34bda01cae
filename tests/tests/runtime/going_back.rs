//! A log that goes back under running processes: PostgreSQL fails over to a standby that lags, or a SQLite file is
//! restored from a backup.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use ensue::follow::{BoxError, Projection, View, async_trait};
use ensue::stores::MemoryStore;
use ensue::stores::sqlx::{self, AssertSqlSafe, Connection, SqliteConnection};
use ensue::{Builder, Cursor, ErrorKind, Outcome, Recorded, Runtime};
use ensue_tests::cache::Cache;
use futures_util::TryStreamExt;

use crate::lab::counter::{Add, Added, Counter, Take};
use crate::support::*;

enum Database {
    Sqlite(tempfile::TempDir),
    #[cfg(feature = "servers")]
    Postgres(ensue_test_servers::Postgres, Option<ensue_test_servers::Postgres>),
}

impl Database {
    fn url(&self) -> String {
        match self {
            Self::Sqlite(folder) => format!("sqlite://{}/store.db", folder.path().display()),
            #[cfg(feature = "servers")]
            Self::Postgres(server, _) => server.url(),
        }
    }

    async fn start(&self, configure: impl FnOnce(Builder) -> Builder) -> Runtime {
        configure(lab()).connect(&self.url()).await.unwrap()
    }

    /// What is committed after this is lost in [`Database::go_back`].
    async fn back_up(&mut self) {
        let url = self.url();
        match self {
            Self::Sqlite(folder) => {
                let backup = format!("VACUUM INTO '{}/backup.db'", folder.path().display());
                let mut db = SqliteConnection::connect(&url).await.unwrap();
                sqlx::raw_sql(AssertSqlSafe(backup)).execute(&mut db).await.unwrap();
            }
            #[cfg(feature = "servers")]
            Self::Postgres(server, standby) => standby.insert(server.standby()).stop(),
        }
    }

    async fn go_back(&mut self) {
        let url = self.url();
        match self {
            Self::Sqlite(folder) => {
                let mut db = SqliteConnection::connect(&format!("{url}?mode=rw")).await.unwrap();
                let tables = sqlx::query_scalar("SELECT name FROM sqlite_schema WHERE type = 'table'");
                let tables: Vec<String> = tables.fetch_all(&mut db).await.unwrap();
                let copy =
                    |table| format!("DELETE FROM main.{table}; INSERT INTO main.{table} SELECT * FROM backup.{table};");
                let (folder, copies) = (folder.path().display(), tables.iter().map(copy).collect::<String>());
                let restore = format!(
                    "PRAGMA busy_timeout = 60000; ATTACH '{folder}/backup.db' AS backup; BEGIN IMMEDIATE; {copies} COMMIT"
                );
                sqlx::raw_sql(AssertSqlSafe(restore)).execute(&mut db).await.unwrap();
            }
            #[cfg(feature = "servers")]
            Self::Postgres(server, standby) => server.fail_over_to(standby.take().unwrap()),
        }
    }
}

macro_rules! on_both_databases {
    ($($test:ident),+ $(,)?) => {$(
        mod $test {
            use super::Database;

            #[tokio::test(flavor = "multi_thread")]
            async fn sqlite() {
                super::$test(Database::Sqlite(tempfile::tempdir().unwrap())).await;
            }

            #[cfg(feature = "servers")]
            #[tokio::test(flavor = "multi_thread")]
            async fn postgres() {
                super::$test(Database::Postgres(ensue_test_servers::Postgres::start(), None)).await;
            }
        }
    )+};
}

on_both_databases!(
    a_state_in_memory_is_not_trusted_for_the_length_of_the_log,
    what_can_be_rebuilt_is_rebuilt,
    readers_are_told,
    what_has_effects_elsewhere_stops_until_an_operator_decides,
    a_projection_that_keeps_its_cursor_stops_after_a_restart_too,
);

/// Repeats a call for as long as it meets a connection to the server that is gone.
pub async fn reconnected<T, F: IntoFuture<Output = ensue::Result<T>>>(call: impl Fn() -> F) -> ensue::Result<T> {
    let may_pass = |error: &ensue::Error| error.is_retryable() || error.kind() == ErrorKind::OutcomeUnknown;
    let started = std::time::Instant::now();
    loop {
        match call().await {
            Err(error) if may_pass(&error) && started.elapsed() < PATIENCE => {}
            answer => return answer,
        }
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

async fn add_each(runtime: &Runtime, id: &str, amounts: impl IntoIterator<Item = i64>) -> Vec<Recorded> {
    let mut events = Vec::new();
    for amount in amounts {
        let command_id = ensue::Timestamp::now().to_string();
        events.extend(accepted(reconnected(|| runtime.send(id, Add { amount }).command_id(&command_id)).await).events);
    }
    events
}

/// Adds 3, then five times 1,000, which are lost, and then seven times 10. Returns the last kept and last lost events.
async fn lose_five(database: &mut Database, runtime: &Runtime, before_the_loss: impl AsyncFnOnce()) -> [Recorded; 2] {
    let kept = add_each(runtime, "x", [3]).await.remove(0);
    database.back_up().await;
    let lost = add_each(runtime, "x", [1000; 5]).await.remove(4);
    before_the_loss().await;
    database.go_back().await;
    add_each(&database.start(|builder| builder).await, "x", [10; 7]).await;
    [kept, lost]
}

async fn a_state_in_memory_is_not_trusted_for_the_length_of_the_log(mut database: Database) {
    let first = database.start(|builder| builder).await;
    add_each(&first, "x", [1; 3]).await;
    database.back_up().await;
    add_each(&first, "x", [100]).await;
    database.go_back().await;
    add_each(&database.start(|builder| builder).await, "y", [1]).await;

    // A commit that fails would make the process forget what it knows, so this waits until it can write.
    reconnected(|| first.check_writable()).await.unwrap();
    let taken = reconnected(|| first.send("x", Take { amount: 100 })).await.unwrap();
    assert!(matches!(taken, Outcome::Rejected(_)), "{taken:?}");
    assert_eq!(reconnected(|| first.fetch::<Counter>("x")).await.unwrap().state.total, 3);
}

#[derive(Default)]
struct Sum(i64);

impl View for Sum {
    fn apply(&mut self, event: &Recorded) -> Result<(), BoxError> {
        self.0 += event.get().map_or(0, |added: Added| added.amount);
        Ok(())
    }

    fn snapshot(&self) -> Option<String> {
        Some(self.0.to_string())
    }

    fn restore(&mut self, snapshot: &str) -> Result<(), BoxError> {
        self.0 = snapshot.parse()?;
        Ok(())
    }
}

async fn what_can_be_rebuilt_is_rebuilt(mut database: Database) {
    let (outside, cache) = (MemoryStore::new(), Cache::default());
    let with_copies = |builder: Builder| {
        let builder = builder.search_index(outside.clone()).snapshot_store(outside.clone());
        builder
            .snapshot_cache(cache.clone())
            .event_cache(cache.clone())
            .event_threshold::<Counter>(2)
            .view::<Sum>("sum")
    };
    let runtime = database.start(with_copies).await;
    lose_five(&mut database, &runtime, async || {
        add(&runtime, "gone", 0).await;
        assert_eq!(runtime.find(Counter::TOTAL.gte(0)).await.unwrap(), ["gone", "x"]);
        caught_up(&runtime, "sum").await;
    })
    .await;

    let agrees = async |runtime: &Runtime| {
        let end = reconnected(|| runtime.cursor()).await.unwrap();
        reconnected(|| runtime.wait_for("sum", &end, PATIENCE)).await.unwrap();
        assert_eq!(runtime.read_view(|sum: &Sum| sum.0).unwrap(), 73);
        assert_eq!(reconnected(|| runtime.fetch::<Counter>("x")).await.unwrap().state.total, 73);
        assert_eq!(reconnected(|| runtime.find(Counter::TOTAL.gte(0))).await.unwrap(), ["x"]);
        runtime.shutdown().await;
    };
    agrees(&runtime).await;
    agrees(&database.start(with_copies).await).await;
}

async fn readers_are_told(mut database: Database) {
    let runtime = database.start(|builder| builder.view::<Sum>("sum")).await;
    let mut subscription = runtime.events().subscribe();
    let [kept, lost] = lose_five(&mut database, &runtime, async || {
        for _ in 0..6 {
            subscription.try_next().await.unwrap().unwrap();
        }
    })
    .await;
    assert_fails(subscription.try_next().await, ErrorKind::LogWentBack, "read again from the start");

    let since = |text: String| {
        let (runtime, cursor) = (&runtime, text.parse::<Cursor>().unwrap());
        reconnected(move || runtime.events().since(cursor.clone()).stream().try_collect::<Vec<_>>())
    };
    assert_fails(since(lost.cursor().to_string()).await, ErrorKind::LogWentBack, "position 6");
    assert_eq!(since(kept.cursor().to_string()).await.unwrap().len(), 7);
    assert_eq!(since("1".to_owned()).await.unwrap().len(), 7, "a cursor of format 1");
    let (past, lost) = (|| runtime.fetch::<Counter>("x").as_of(lost.cursor()), lost.cursor());
    assert_fails(reconnected(past).await, ErrorKind::LogWentBack, "position 6");
    assert_fails(reconnected(|| runtime.wait_for("sum", &lost, PATIENCE)).await, ErrorKind::LogWentBack, "position 6");
}

/// The events that it was given, kept outside the store.
#[derive(Clone, Default)]
struct Elsewhere {
    events: Arc<Mutex<Vec<Recorded>>>,
    tells_its_cursor: bool,
}

impl Elsewhere {
    /// Each event counts once, however often it was given.
    fn sum(&self) -> i64 {
        let mut events = self.events.lock().unwrap().clone();
        events.sort_by_key(Recorded::id);
        events.dedup();
        events.iter().filter_map(Recorded::get).map(|added: Added| added.amount).sum()
    }
}

#[async_trait]
impl Projection for Elsewhere {
    async fn reset(&mut self, (): &mut ()) -> Result<(), BoxError> {
        self.events.lock().unwrap().clear();
        Ok(())
    }

    async fn apply(&mut self, (): &mut (), event: &Recorded) -> Result<(), BoxError> {
        self.events.lock().unwrap().push(event.clone());
        Ok(())
    }

    async fn last_applied(&mut self) -> Result<Option<Cursor>, BoxError> {
        Ok(self.events.lock().unwrap().last().map(Recorded::cursor).filter(|_| self.tells_its_cursor))
    }
}

async fn assert_stops(runtime: &Runtime, name: &str, way_out: &str) {
    let end = reconnected(|| runtime.cursor()).await.unwrap();
    assert_fails(reconnected(|| runtime.wait_for(name, &end, PATIENCE)).await, ErrorKind::LogWentBack, way_out);
    let all = reconnected(|| runtime.projections()).await.unwrap();
    let status = all.into_iter().find(|status| status.name == name).unwrap();
    assert!(status.lag >= 7 && status.failure.unwrap().message.contains(way_out));
}

async fn goes_on(runtime: &Runtime, name: &str) {
    let end = reconnected(|| runtime.cursor()).await.unwrap();
    reconnected(|| runtime.wait_for(name, &end, PATIENCE)).await.unwrap();
}

async fn what_has_effects_elsewhere_stops_until_an_operator_decides(mut database: Database) {
    let (table, mails) = (Elsewhere::default(), Elsewhere::default());
    let followers = |builder: Builder| {
        let mails = mails.clone();
        builder.projection("table", table.clone()).reaction("mail", move |_: Added, reaction| {
            mails.events.lock().unwrap().push(reaction.event().clone());
            async { Ok(()) }
        })
    };
    let runtime = database.start(followers).await;
    caught_up(&runtime, "table").await;
    lose_five(&mut database, &runtime, async || {
        caught_up(&runtime, "table").await;
        caught_up(&runtime, "mail").await;
    })
    .await;
    assert_stops(&runtime, "table", "`rebuild table`").await;
    assert_stops(&runtime, "mail", "`resume mail`").await;
    runtime.shutdown().await;

    let runtime = database.start(followers).await;
    assert_stops(&runtime, "mail", "`resume mail`").await;
    assert_eq!((table.sum(), mails.sum()), (5003, 5003));
    assert_fails(runtime.resume("table", None).await, ErrorKind::InvalidQuery, "`rebuild` it instead");
    runtime.rebuild("table").await.unwrap();
    runtime.resume("mail", None).await.unwrap();
    goes_on(&runtime, "table").await;
    goes_on(&runtime, "mail").await;
    assert_eq!((table.sum(), mails.sum()), (73, 5073));
    assert_fails(runtime.resume("mail", None).await, ErrorKind::InvalidQuery, "has not stopped");
}

async fn a_projection_that_keeps_its_cursor_stops_after_a_restart_too(mut database: Database) {
    let table = Elsewhere { tells_its_cursor: true, ..Elsewhere::default() };
    let followers = |builder: Builder| builder.projection("table", table.clone());
    let runtime = database.start(followers).await;
    caught_up(&runtime, "table").await;
    lose_five(&mut database, &runtime, async || {
        caught_up(&runtime, "table").await;
        runtime.shutdown().await;
    })
    .await;
    let runtime = database.start(|builder| followers(builder).projection_takeover(Duration::from_secs(2))).await;
    assert_stops(&runtime, "table", "`rebuild table`").await;
    assert_eq!(table.sum(), 5003);
}
