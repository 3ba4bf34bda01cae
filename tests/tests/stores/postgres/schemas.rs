//! Which schema a store's tables, and its projections' tables, are in.

use std::time::Duration;

use ensue::Runtime;
use ensue::adapter::StoreErrorKind;
use ensue::stores::PostgresStore;
use ensue_test_servers::Postgres;
use ensue_tests::dsl::conformance::account::{Deposit, Open};
use ensue_tests::totals::Totals;

use crate::support::{Depositor, Sql, assert_error, length, refusal};

#[tokio::test]
async fn a_schema_that_is_created_later_does_not_hide_the_store() {
    let server = Postgres::start();
    let mut sql = Sql::beside(&server.empty_store()).await;
    sql.run("CREATE ROLE bank LOGIN PASSWORD 'pw'; GRANT ALL ON SCHEMA public TO bank").await;
    let url = format!("{}?user=bank&password=pw", server.url());
    Depositor::default().deposit(&PostgresStore::connect(&url).await.unwrap()).await.unwrap();

    sql.run("CREATE SCHEMA AUTHORIZATION bank; CREATE SCHEMA tenant AUTHORIZATION bank").await;
    let store = PostgresStore::connect(&url).await.unwrap();
    assert_eq!((store.schema(), length(&store).await), ("public", 1));
    let ambiguous = format!("{url}&options[search_path]=tenant,public");
    assert_error(&refusal(&ambiguous).await, StoreErrorKind::Configuration, "choose with `schema`");

    sql.run("CREATE ROLE shop LOGIN PASSWORD 'pw'; CREATE SCHEMA AUTHORIZATION shop").await;
    let another_roles = PostgresStore::connect(&format!("{}?user=shop&password=pw", server.url())).await.unwrap();
    assert_eq!(another_roles.schema(), "shop");
}

/// Starts a runtime with the projection `totals`, and waits until that has a new deposit.
async fn deposit(url: &str, amount: i64) -> Runtime {
    let runtime = Totals::new("totals", |_| Ok(())).builder(url).connect(url).await.unwrap();
    let _opened_or_open_already = runtime.send("a", Open { holder: "a".into(), amount: 0 }).await.unwrap();
    runtime.send("a", Deposit { amount }).await.unwrap().accepted().unwrap();
    catch_up(&runtime).await;
    runtime
}

async fn catch_up(runtime: &Runtime) {
    runtime.wait_for("totals", &runtime.cursor().await.unwrap(), Duration::from_secs(120)).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn two_stores_that_run_one_projection_keep_its_tables_apart() {
    let server = Postgres::start();
    let urls = [server.empty_store(), server.empty_store(), server.empty_store() + "&projection_schema=reports"];
    let mut sql = Sql::beside(&format!("{}?schema=reports", server.url())).await;
    let totals = "SELECT concat_ws(' ', a.total, b.total, c.total) \
        FROM public.totals AS a, store_1.totals AS b, reports.totals AS c";

    for (round, expected) in ["1 10 100", "2 20 200"].into_iter().enumerate() {
        let mut runtimes = Vec::new();
        for (url, amount) in urls.iter().zip([1, 10, 100]) {
            runtimes.push(deposit(url, amount).await);
        }
        assert_eq!(sql.texts(totals).await, [expected], "round {round}");
        for runtime in runtimes {
            runtime.rebuild("totals").await.unwrap();
            catch_up(&runtime).await;
            runtime.shutdown().await;
        }
        assert_eq!(sql.texts(totals).await, [expected], "rebuilt in round {round}");
    }
    let tables = "SELECT schemaname::text FROM pg_tables WHERE tablename = 'totals' ORDER BY 1";
    assert_eq!(sql.texts(tables).await, ["public", "reports", "store_1"]);
}
