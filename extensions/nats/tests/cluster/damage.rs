//! A copy whose rows have changed, in a file that is otherwise sound.

use ensue::stores::SqliteStore;
use ensue::stores::sqlx::Executor;

use crate::ledger::account::Account;
use crate::nodes::change;
use crate::support::Site;

#[tokio::test(flavor = "multi_thread")]
async fn a_coordinator_with_a_changed_digit_rebuilds_its_copy_and_commits_no_overdraft() {
    let site = Site::new();
    let node = site.runtime("a").await;
    assert!(node.send("A", change(1100)).await.unwrap().is_accepted());
    node.shutdown().await;

    let copy = SqliteStore::open(site.copy("a").join("copy.db")).await.unwrap();
    let changed = copy.pool().execute("UPDATE ensue_events SET data = replace(data, '1100', '9100')").await;
    assert_eq!(changed.unwrap().rows_affected(), 1);
    ensue::adapter::EventStore::close(&copy).await;

    let node = site.runtime("a").await;
    assert!(!node.send("A", change(-5000)).await.unwrap().is_accepted());
    assert!(node.send("A", change(-100)).await.unwrap().is_accepted());
    assert_eq!(node.fetch::<Account>("A").await.unwrap().state.balance, 1000);
    assert!(site.copy("a").with_extension("damaged").exists());
}
