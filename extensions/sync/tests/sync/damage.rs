//! Rows that change in a replica's store.

use ensue::stores::sqlx::{AssertSqlSafe, Connection, Executor, SqliteConnection};
use ensue_sync::ErrorKind;

use crate::support::model::{Change, actors};
use crate::support::{Node, assert_agree, assert_fails, community};

const EVENT: &str = "actor = 'camp.purse' AND data LIKE '%1100%'";
const ENTRY: &str = "type = '$entry' AND data LIKE '%\"coins\":1100%'";
const A_DIGIT: &str = "data = replace(data, '\"coins\":1100', '\"coins\":9100')";
/// Nothing that the entry's own events could put back.
const GARBAGE: &str = "data = 'garbage'";

async fn damage(node: &Node, change: &str, row: &str) {
    assert_eq!(update(node, change, row).await, 1);
}

/// Returns how many rows it changed.
pub async fn update(node: &Node, change: &str, rows: &str) -> u64 {
    let sql = format!("UPDATE ensue_events SET {change} WHERE {rows}");
    #[cfg(feature = "__servers")]
    if node.store.starts_with("postgres") {
        let store = ensue::stores::PostgresStore::connect(&node.store).await.unwrap();
        let sql = sql.replace("ensue_events", &format!("{}.ensue_events", store.schema()));
        return store.pool().execute(AssertSqlSafe(sql)).await.unwrap().rows_affected();
    }
    let mut db = SqliteConnection::connect(node.store.split('?').next().unwrap()).await.unwrap();
    let changed = db.execute(AssertSqlSafe(sql)).await.unwrap().rows_affected();
    db.close().await.unwrap();
    changed
}

#[tokio::test(flavor = "multi_thread")]
async fn an_events_row_is_repaired_from_its_entry() {
    let mut nodes = community::<2>().await;
    nodes[0].pay("P", 1100).await;
    nodes[0].sync(&nodes[1]).await;
    let changes =
        [A_DIGIT, "type = 'purse.other'", "id = system_id", "meta = replace(meta, 'purse.change', 'purse.x')"];
    for change in changes {
        for node in &mut nodes {
            damage(node, change, EVENT).await;
            node.restart(actors()).await;
            if change.starts_with("id") {
                // The read that repairs an id may fail, since it has taken the damaged one for the actor's head.
                let _either = node.runtime().fetch_json("purse", "P").await;
            }
            assert_eq!(node.coins("P").await, 1100, "{change}");
        }
    }
    assert_agree(&[&nodes[0], &nodes[1]]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_payload_in_an_entry_that_no_peer_has_is_repaired_from_its_event() {
    let [mut a, b] = community().await;
    a.pay("P", 1100).await;
    damage(&a, A_DIGIT, ENTRY).await;
    a.restart(actors()).await;
    a.pay("P", 1).await;
    assert_eq!(a.sync(&b).await, (2, 0));
    assert_eq!(b.coins("P").await, 1101);
    assert_agree(&[&a, &b]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_replica_that_starts_with_a_damaged_entry_takes_no_write_until_a_peer_has_repaired_it() {
    let [mut a, mut b] = community().await;
    a.pay("P", 1100).await;
    a.sync(&b).await;
    for balance in [1101, 1102] {
        damage(&a, GARBAGE, ENTRY).await;
        a.restart(actors()).await;
        let error = a.runtime().send("P", Change { coins: 1 }).await.map(drop).unwrap_err();
        assert!(error.to_string().contains("does not match its checksum"), "{error}");
        assert_fails(a.replica.status().await, ErrorKind::DbCorrupt, "does not match its checksum");

        a.sync(&b).await;
        a.pay("P", 1).await;
        assert_eq!(a.sync(&b).await, (1, 0));
        assert_eq!(b.coins("P").await, balance);
        assert_agree(&[&a, &b]).await;
        std::mem::swap(&mut a, &mut b);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_damaged_entry_is_not_passed_on_and_the_next_sync_repairs_it() {
    let [a, b, c] = community().await;
    b.sync(&a).await;
    a.pay("P", 1100).await;
    a.pay("P", 1).await;
    a.sync(&b).await;
    damage(&a, GARBAGE, ENTRY).await;
    assert!(c.try_sync(&a).await.is_err());
    assert_fails(a.try_sync(&c).await, ErrorKind::DbCorrupt, "does not match its checksum");

    assert_eq!(a.sync(&b).await, (0, 0));
    c.sync(&a).await;
    assert_eq!(c.coins("P").await, 1101);
    assert_agree(&[&a, &b, &c]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_event_whose_entry_is_damaged_too_is_repaired_after_a_sync() {
    let [mut a, b] = community().await;
    a.pay("P", 1100).await;
    a.sync(&b).await;
    damage(&a, A_DIGIT, EVENT).await;
    damage(&a, A_DIGIT, ENTRY).await;
    a.restart(actors()).await;
    assert!(a.runtime().fetch_json("purse", "P").await.is_err());
    a.sync(&b).await;
    assert_eq!(a.coins("P").await, 1100);
    assert_agree(&[&a, &b]).await;
}
