//! What both SQL stores do when their database is shared, locked, newer or failing.

use ensue::adapter::contract::Author;
use ensue::adapter::{Range, StoreErrorKind};
use futures_util::future::join_all;
use sqlx::migrate::Migrator;

use crate::support::{Depositor, Sql, account, assert_error, length, open, refusal, with_setting};

ensue_tests::on_every_database!(
    data_outlasts_the_store_that_wrote_it,
    many_stores_create_one_database_at_once,
    a_lock_held_past_the_timeout_is_busy,
    a_turn_keeps_other_writers_out,
    the_applications_migrations_may_come_first,
    the_applications_migrations_may_come_second,
    a_newer_format_is_refused,
    a_failure_at_the_last_event_leaves_none,
    text_that_is_not_json_for_its_nul_is_refused,
    a_damaged_event_is_an_error,
    the_tables_answer_plain_sql,
);

async fn data_outlasts_the_store_that_wrote_it(url: &str) {
    let (store, mut depositor) = (open(url).await, Depositor::default());
    depositor.deposit(&*store).await.unwrap();
    store.close().await;
    assert_eq!(depositor.deposit(&*open(url).await).await.unwrap(), 2);
    // A clone may serve another runtime, so closing is not final.
    assert_eq!(depositor.deposit(&*store).await.unwrap(), 3);
    assert_eq!(length(&*store).await, 3);
}

async fn many_stores_create_one_database_at_once(url: &str) {
    let mut depositor = Depositor::default();
    for (position, store) in (1..).zip(join_all((0..12).map(|_| open(url))).await) {
        assert_eq!(depositor.deposit(&*store).await.unwrap(), position);
    }
}

async fn a_lock_held_past_the_timeout_is_busy(url: &str) {
    let (store, mut depositor) = (open(&with_setting(url, "lock_timeout=100ms")).await, Depositor::default());
    depositor.deposit(&*store).await.unwrap();
    let mut sql = Sql::beside(url).await;
    sql.run(sql.dialect("BEGIN IMMEDIATE", "BEGIN; LOCK ensue_events IN EXCLUSIVE MODE")).await;

    assert_error(&depositor.deposit(&*store).await.unwrap_err(), StoreErrorKind::Busy, "lock timeout");
    assert_eq!(length(&*store).await, 1);
    assert_eq!(length(&*open(url).await).await, 1);
    sql.run("ROLLBACK").await;
    assert_eq!(depositor.deposit(&*store).await.unwrap(), 2);
}

async fn a_turn_keeps_other_writers_out(url: &str) {
    let (holder, patient) = (open(url).await, open(url).await);
    let (hasty, mut depositor) = (open(&with_setting(url, "lock_timeout=100ms")).await, Depositor::default());
    holder.take_turn().await.unwrap();
    assert_eq!(depositor.deposit(&*holder).await.unwrap(), 1);
    assert_eq!(depositor.deposit(&*hasty).await.unwrap_err().kind(), StoreErrorKind::Busy);
    assert_eq!(hasty.take_turn().await.unwrap_err().kind(), StoreErrorKind::Busy);
    assert_eq!(tokio::join!(depositor.deposit(&*patient), holder.end_turn()).0.unwrap(), 2);

    holder.take_turn().await.unwrap();
    holder.close().await;
    assert_eq!(depositor.deposit(&*patient).await.unwrap(), 3);
}

async fn tables(sql: &mut Sql) -> Vec<String> {
    let postgres = "SELECT tablename::text FROM pg_tables WHERE schemaname = current_schema()";
    sql.texts(sql.dialect("SELECT tbl_name FROM sqlite_schema WHERE tbl_name NOT LIKE 'sqlite%'", postgres)).await
}

async fn migrate_beside(url: &str) -> Sql {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("1_events.sql"), "CREATE TABLE events (id bigint)").unwrap();
    let mut sql = Sql::beside(url).await;
    sql.migrate(&Migrator::new(folder.path()).await.unwrap()).await;
    sql
}

async fn the_applications_migrations_may_come_first(url: &str) {
    let mut sql = migrate_beside(url).await;
    let rows = sql.dialect(
        "SELECT version || installed_on || success || hex(checksum) || execution_time FROM _sqlx_migrations",
        "SELECT applied::text FROM _sqlx_migrations AS applied",
    );
    let before = sql.texts(rows).await;
    sql.close().await;
    Depositor::default().deposit(&*open(url).await).await.unwrap();
    assert_eq!(migrate_beside(url).await.texts(rows).await, before);
}

async fn the_applications_migrations_may_come_second(url: &str) {
    let mut depositor = Depositor::default();
    depositor.deposit(&*open(url).await).await.unwrap();
    assert!(tables(&mut Sql::beside(url).await).await.iter().all(|table| table.starts_with("ensue_")));
    let mut sql = migrate_beside(url).await;
    assert_eq!(depositor.deposit(&*open(url).await).await.unwrap(), 2);
    assert_eq!(sql.texts("SELECT description FROM _sqlx_migrations").await, ["events"]);
    assert_eq!(sql.texts("SELECT CAST(count(*) AS text) FROM events").await, ["0"]);
}

async fn a_newer_format_is_refused(url: &str) {
    let mut sql = Sql::beside(url).await;
    sql.run("CREATE TABLE ensue_format (version bigint); INSERT INTO ensue_format VALUES (99)").await;
    let bytes = || url.strip_prefix("sqlite://").map(|path| std::fs::read(path).unwrap());
    let before = bytes();

    assert_error(&refusal(url).await, StoreErrorKind::Unreadable, "format 99");
    assert!(bytes() == before, "the file was changed");
    assert_eq!(tables(&mut sql).await, ["ensue_format"]);
    assert_eq!(sql.texts("SELECT CAST(version AS text) FROM ensue_format").await, ["99"]);
}

async fn a_failure_at_the_last_event_leaves_none(url: &str) {
    let (store, mut sql) = (open(url).await, Sql::beside(url).await);
    sql.run("CREATE UNIQUE INDEX distinct_payloads ON ensue_events (data)").await;
    let (mut author, name) = (Author::default(), account("A-1"));
    (0..20_000).for_each(|n| _ = author.event(&name, &(n % 19_999).to_string()));

    assert_eq!(store.commit(&author.batch()).await.unwrap_err().kind(), StoreErrorKind::Refused);
    assert_eq!(store.holders(&name).await.unwrap(), []);
    assert_eq!(Depositor::default().deposit(&*store).await.unwrap(), 1);
}

async fn text_that_is_not_json_for_its_nul_is_refused(url: &str) {
    let store = open(url).await;
    let error = store.commit(&Author::default().event(&account("A-1"), "\"\0\"").batch()).await.unwrap_err();
    assert_error(&error, StoreErrorKind::Refused, "U+0000");
    assert_eq!(length(&*store).await, 0);
}

async fn a_damaged_event_is_an_error(url: &str) {
    let store = open(url).await;
    Depositor::default().deposit(&*store).await.unwrap();
    let mut sql = Sql::beside(url).await;
    sql.run(sql.dialect("UPDATE ensue_events SET id = x'ed17'", "UPDATE ensue_events SET revision = -1")).await;
    let cause = sql.dialect("an id has 2 bytes", "damaged row");
    assert_error(&store.read(&Range::after(0, 1)).await.unwrap_err(), StoreErrorKind::Unreadable, cause);

    // Reads that arrive together share a statement, but not a failure.
    store.commit(&Author::default().event(&account("B"), "2").batch()).await.unwrap();
    let (_, heads) = store.heads(&[account("B")]).await.unwrap();
    let [damaged, whole] =
        [Some(store.holders(&account("A-1")).await.unwrap()[0].system_id), heads[0].system_id].map(|stream| {
            let mut range = Range::after(0, 100);
            range.stream = stream;
            range
        });
    let (damaged, whole) = tokio::join!(store.read(&damaged), store.read(&whole));
    assert_error(&damaged.unwrap_err(), StoreErrorKind::Unreadable, cause);
    assert_eq!(&*whole.unwrap()[0].event.data, "2");
}

async fn the_tables_answer_plain_sql(url: &str) {
    let (store, mut depositor) = (open(url).await, Depositor::default());
    for _ in 0..2 {
        depositor.deposit(&*store).await.unwrap();
    }
    let mut sql = Sql::beside(url).await;
    let amount = sql.dialect("data ->> 'amount'", "data::json ->> 'amount'");
    let query = format!(
        "SELECT version || ' ' || type || ' ' || ({amount}) FROM ensue_history \
         WHERE actor = 'account' AND actor_id = 'A-1' AND created_at > '2027-01-14' AND created_at < '2027-01-17' \
         ORDER BY position"
    );
    assert_eq!(sql.texts(&query).await, ["1 account.deposited 5", "2 account.deposited 5"]);
}
