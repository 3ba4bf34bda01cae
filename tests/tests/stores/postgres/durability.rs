//! What a commit waits for, while the server's settings change under it.

use ensue::adapter::Checkpoint;
use ensue_test_servers::{PgBouncer, Postgres};

use super::reload;
use crate::support::{Depositor, Sql, length, open};

fn checkpoint(revision: u64) -> Checkpoint {
    Checkpoint { name: "mail".into(), revision, position: 0, body: "{}".into() }
}

#[tokio::test]
async fn a_crash_loses_no_commit_after_a_reload_turned_synchronous_commit_off() {
    let mut server = Postgres::start_with(&["fsync=off", "wal_writer_delay=10s"]);
    let pooler = PgBouncer::before(&server, "transaction");
    for is_pooled in [false, true] {
        let url = server.empty_store();
        let mut sql = Sql::beside(&url).await;
        reload(&mut sql, "synchronous_commit", "on").await;
        let store = open(&if is_pooled { pooler.url_for(&url) } else { url.clone() }).await;
        let mut depositor = Depositor::default();
        depositor.deposit(&*store).await.unwrap();

        reload(&mut sql, "synchronous_commit", "off").await;
        for _ in 1..40 {
            depositor.deposit(&*store).await.unwrap();
        }
        server.kill();
        server.resume();
        assert_eq!(length(&*open(&url).await).await, 40);
    }
}

#[tokio::test]
async fn commits_and_checkpoints_follow_each_reload_but_never_to_off() {
    let server = Postgres::start();
    let url = server.empty_store();
    let mut sql = Sql::beside(&url).await;
    reload(&mut sql, "synchronous_commit", "off").await;
    let (store, mut depositor) = (open(&url).await, Depositor::default());
    let at_commit = "DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION note()";
    sql.run(&format!(
        "CREATE TABLE seen (level text); \
         CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT \
         AS $$ BEGIN INSERT INTO seen VALUES (current_setting('synchronous_commit')); RETURN NULL; END $$; \
         CREATE CONSTRAINT TRIGGER note AFTER INSERT ON ensue_events {at_commit}; \
         CREATE CONSTRAINT TRIGGER note AFTER INSERT OR UPDATE ON ensue_checkpoints {at_commit}"
    ))
    .await;

    for (revision, (set, used)) in (1..).zip([("off", "on"), ("remote_apply", "remote_apply"), ("off", "on")]) {
        reload(&mut sql, "synchronous_commit", set).await;
        depositor.deposit(&*store).await.unwrap();
        assert!(store.save_checkpoint(&checkpoint(revision)).await.unwrap());
        assert_eq!(sql.texts("DELETE FROM seen RETURNING level").await, [used; 2]);
    }
}
