//! Addresses that lead to a standby.

use ensue::adapter::contract::Author;
use ensue::adapter::{EventStore, StoreErrorKind};
use ensue::stores::{PostgresOptions, PostgresStore};
use ensue_test_servers::{Postgres, Proxy};
use sqlx::PgPool;

use super::proxy_before;
use crate::support::{Depositor, Sql, account, assert_error, length, open, refusal};

/// A primary with two deposits, a standby that stays at one, and the store's URL on the primary.
async fn primary_and_lagging_standby() -> (Postgres, Postgres, String, Depositor) {
    let primary = Postgres::start();
    let url = format!("{}?schema=bank", primary.url());
    let (store, mut depositor) = (open(&url).await, Depositor::default());
    depositor.deposit(&*store).await.unwrap();
    let mut standby = primary.standby();
    standby.restart_with_files(&[("postgresql.auto.conf", b"")]);
    depositor.deposit(&*store).await.unwrap();
    (primary, standby, url, depositor)
}

async fn end_sessions(url: &str) {
    let others = "FROM pg_stat_activity WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()";
    Sql::beside(url).await.run(&format!("SELECT pg_terminate_backend(pid, 60000) {others}")).await;
}

#[tokio::test]
async fn an_address_that_leads_to_a_lagging_standby_for_a_while_gives_no_stale_read() {
    let (primary, standby, direct, mut depositor) = primary_and_lagging_standby().await;
    let (proxy, url) = proxy_before(&direct);
    let pool = PgPool::connect(url.split('?').next().unwrap()).await.unwrap();
    let borrowing = PostgresStore::connect_with(PostgresOptions::from_pool(pool).schema("bank")).await.unwrap();
    let stores = [PostgresStore::connect(&url).await.unwrap(), borrowing];

    proxy.redirect(standby.port());
    end_sessions(&direct).await;
    for store in &stores {
        assert_error(&store.heads(&[]).await.unwrap_err(), StoreErrorKind::Unavailable, "it is a standby");
        assert!(store.check_writable().await.is_err());
    }
    assert_error(&refusal(&url).await, StoreErrorKind::Unavailable, "`target_session_attrs=any`");

    proxy.redirect(primary.port());
    for store in &stores {
        let position = depositor.deposit(store).await.unwrap();
        assert_eq!(length(store).await, position);
        store.check_writable().await.unwrap();
    }
}

#[tokio::test]
async fn a_store_that_may_use_a_standby_reads_where_it_writes() {
    let (primary, standby, url, mut depositor) = primary_and_lagging_standby().await;
    let proxy = Proxy::to(standby.port());
    let url = url.replace(&format!(":{}/", primary.port()), &format!(":{}/", proxy.port()));
    let store = open(&format!("{url}&target_session_attrs=any")).await;
    assert_eq!(length(&*store).await, 1);
    assert_error(&store.check_writable().await.unwrap_err(), StoreErrorKind::Unavailable, "read-only");
    let batch = Author::default().event(&account("B"), "1").batch();
    assert_error(&store.commit(&batch).await.unwrap_err(), StoreErrorKind::Unavailable, "read-only");

    proxy.redirect(primary.port());
    assert_eq!(depositor.deposit(&*store).await.unwrap(), 3);
    assert_eq!(length(&*store).await, 3);
}

#[tokio::test]
async fn several_hosts_are_tried_for_the_kind_of_server_that_is_asked_for() {
    let (mut primary, standby, url, _) = primary_and_lagging_standby().await;
    let (on_primary, on_standby) = (primary.port(), standby.port());
    let with_hosts = |ports: [u16; 2], setting: &str| {
        let hosts = ports.map(|port| format!("127.0.0.1:{port}")).join(",");
        format!("{}&{setting}", url.replace(&format!("127.0.0.1:{on_primary}"), &hosts))
    };
    for (ports, setting, expected) in [
        ([on_standby, on_primary], "", 2),
        ([on_standby, on_primary], "target_session_attrs=read-write", 2),
        ([on_standby, on_primary], "target_session_attrs=any", 1),
        ([on_primary, on_standby], "target_session_attrs=standby", 1),
        ([on_primary, on_standby], "target_session_attrs=read-only", 1),
        ([on_primary, on_standby], "target_session_attrs=prefer-standby", 1),
        ([on_primary, on_primary], "target_session_attrs=prefer-standby", 2),
        ([on_standby, on_standby], &format!("host=127.0.0.1,127.0.0.1&port={on_standby},{on_primary}"), 2),
    ] {
        assert_eq!(length(&*open(&with_hosts(ports, setting)).await).await, expected, "{setting}");
    }
    let wants_standby = with_hosts([on_primary; 2], "target_session_attrs=standby");
    assert_error(&refusal(&wants_standby).await, StoreErrorKind::Unavailable, "it is a primary");
    let misspelt = with_hosts([on_primary; 2], "target_session_attrs=master");
    assert_error(&refusal(&misspelt).await, StoreErrorKind::Configuration, "`read-write`");

    let store = PostgresStore::connect(&with_hosts([on_primary, on_standby], "")).await.unwrap();
    assert_eq!(length(&store).await, 2);
    primary.crash();
    standby.promote();
    assert_eq!(length(&store).await, 1);
    store.check_writable().await.unwrap();
    let port = sqlx::query_scalar::<_, i32>("SELECT inet_server_port()").fetch_one(&store.pool()).await;
    assert_eq!(port.unwrap(), i32::from(on_standby));
}
