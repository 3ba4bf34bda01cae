//! The background service. Where a test shows that something happens unasked, the timer is set to a day.

use std::time::{Duration, SystemTime};

use ensue_sync::{ErrorKind, Gossip, PeerStatus, SnapshotSchedule, snapshots_in};
use ensue_test_servers::Proxy;
use metrics_exporter_prometheus::PrometheusBuilder;

use crate::support::model::{Change, actors};
use crate::support::{Node, assert_agree, assert_fails, community, eventually, requests_through};

const DAY: Duration = Duration::from_secs(24 * 60 * 60);
const OFTEN: Duration = Duration::from_millis(30);

fn gossip(of: &Node, with: &Node) -> Gossip {
    Gossip::new(&of.replica).peer(of.peer(with.address)).every(DAY)
}

#[tokio::test]
async fn a_write_of_any_process_is_pushed_and_relayed() {
    let [a, b, c] = community().await;
    let running = [gossip(&a, &b).start(), gossip(&b, &c).start()];
    eventually(async || running.iter().all(|it| it.status()[0].synced_at.is_some())).await;
    a.pay("ada", 1).await;
    eventually(async || c.coins("ada").await == 1).await;

    let other_process = a.open_again(actors()).await;
    assert!(other_process.runtime().send("ada", Change { coins: 2 }).await.unwrap().is_accepted());
    eventually(async || c.coins("ada").await == 3).await;
}

#[tokio::test]
async fn the_timer_pulls() {
    let [a, b] = community().await;
    let _running = gossip(&a, &b).every(OFTEN).push_after(None).start();
    for coins in 1..=2 {
        b.pay("bo", 1).await;
        eventually(async || a.coins("bo").await == coins).await;
    }
}

#[tokio::test]
async fn a_demand_is_answered_for_each_peer_and_one_that_is_down_is_tried_again() {
    let recorder = PrometheusBuilder::new().build_recorder();
    let _recording = metrics::set_default_local_recorder(&recorder);
    let [a, b, c] = community().await;
    let proxy = Proxy::to(c.address.port());
    proxy.hang_up_after(0);
    let running = gossip(&a, &b).peer(a.peer(proxy.address())).push_after(None).start();
    running.sync_now().await;
    a.pay("ada", 1).await;
    b.pay_often("bo", 2).await;
    let [up, down] = running.sync_now().await.try_into().unwrap();
    assert_eq!((up.node, up.error, up.sent, up.received), (Some(b.id()), None, 1, 2));
    assert!(down.failures >= 2 && down.synced_at.is_none() && down.error.unwrap().kind() == ErrorKind::Peer);

    proxy.mend();
    eventually(async || running.status()[1].failures == 0).await;
    assert_agree(&[&a, &b, &c]).await;
    let metrics = recorder.handle().render();
    for line in [
        format!(r#"ensue_sync_entries_total{{peer="{}",direction="received"}} 2"#, up.url),
        format!(r#"ensue_sync_rounds_total{{peer="{}",outcome="failed"}}"#, down.url),
        r#"ensue_sync_requests_total{path="/sync/v1/events",status="200"}"#.to_owned(),
    ] {
        assert!(metrics.contains(&line), "{line} is not in {metrics}");
    }

    a.runtime().shutdown().await;
    let has_ended = |status: &PeerStatus| status.error.iter().any(|it| it.to_string().starts_with("gossip has ended"));
    eventually(async || running.sync_now().await.iter().all(has_ended)).await;
}

#[tokio::test]
async fn snapshots_are_written_when_due_and_only_the_latest_are_kept() {
    let [a] = community().await;
    let lamports = async || Vec::from_iter(snapshots_in(a.snapshots()).await.unwrap().iter().map(|it| it.lamport));
    let running =
        Gossip::new(&a.replica).snapshots(SnapshotSchedule::new(a.snapshots()).every(OFTEN).lag(0).keep(2)).start();
    for lamport in 2..=5 {
        a.pay("ada", 1).await;
        eventually(async || lamports().await.contains(&lamport)).await;
    }
    eventually(async || lamports().await == [4, 5]).await;
    running.stop().await;

    a.pay_often("ada", 3).await;
    let lagging = a.replica.write_snapshot(a.snapshots(), 3, 7).await.unwrap().unwrap();
    assert_eq!((lagging.lamport, a.replica.write_snapshot(a.snapshots(), 100, 7).await.unwrap()), (5, None));
}

#[tokio::test]
async fn a_member_that_started_from_a_snapshot_backfills() {
    let [a, behind] = community().await;
    a.pay_often("ada", 30).await;
    a.replica.write_snapshot(a.snapshots(), 0, 7).await.unwrap();
    let late = Node::new().await;
    assert!(a.admit(&late).await.from_snapshot);
    assert_fails(behind.try_sync(&late).await, ErrorKind::Pruned, "backfilled");

    let [status] = gossip(&late, &a).start().sync_now().await.try_into().unwrap();
    assert_eq!((status.error, status.backfilled, status.cannot_backfill), (None, 33, false));
    assert!(!late.replica.status().await.unwrap().is_backfilling);
    behind.sync(&late).await;
    assert_agree(&[&a, &behind, &late]).await;
}

#[tokio::test]
async fn retention_waits_for_every_member_and_a_newcomer_still_gets_the_state() {
    let [a, b, absent] = community().await;
    b.pay_often("bo", 20).await;
    let pruning = SnapshotSchedule::new(b.snapshots()).every(OFTEN).lag(0).prune_entries_older_than(Duration::ZERO);
    let running = gossip(&b, &a).every(OFTEN).snapshots(pruning).start();
    let written_by = async |node: &Node| {
        let status = b.replica.status().await.unwrap();
        status.authors.iter().filter(|(_, it)| **it == node.id()).map(|(chain, _)| status.clock.get(chain)).sum::<u64>()
    };
    // After the founding and two invitations, `a` accepts the cut.
    eventually(async || written_by(&a).await > 3).await;
    assert_eq!(b.events().await.len(), 20);

    eventually(async || absent.try_sync(&b).await.is_ok() && b.events().await.is_empty()).await;
    running.stop().await;
    b.replica.write_snapshot(b.snapshots(), 0, 1).await.unwrap();
    let late = Node::new().await;
    a.replica.invite(late.id()).await.unwrap();
    a.sync(&b).await;
    assert!(late.peer(b.address).join(a.community().await).await.unwrap().from_snapshot);
    late.pay("bo", 1).await;
    late.sync(&b).await;
    a.sync(&b).await;
    assert_eq!([a.coins("bo").await, b.coins("bo").await, late.coins("bo").await], [21; 3]);
}

#[tokio::test]
async fn idle_gossip_makes_no_requests() {
    let [a, b] = community().await;
    let proxy = Proxy::recording(b.address.port());
    let running = Gossip::new(&a.replica).peer(a.peer(proxy.address())).every(DAY).push_after(OFTEN).start();
    running.sync_now().await;
    requests_through(&proxy);
    // Longer than the watch on the log sleeps.
    tokio::time::sleep(Duration::from_millis(1500)).await;
    assert_eq!(requests_through(&proxy), [""; 0]);
}

#[tokio::test]
async fn a_backfill_that_the_peer_cannot_finish_is_reported() {
    let [a] = community().await;
    a.pay_often("ada", 3).await;
    a.replica.write_snapshot(a.snapshots(), 0, 7).await.unwrap();
    let (late, later) = (Node::new().await, Node::new().await);
    assert!(a.admit(&late).await.from_snapshot && a.admit(&later).await.from_snapshot);
    let [status] = gossip(&late, &later).start().sync_now().await.try_into().unwrap();
    assert_eq!((status.error, status.backfilled, status.cannot_backfill), (None, 0, true));
}

#[tokio::test]
async fn the_newest_file_says_when_a_snapshot_is_due() {
    let [a] = community().await;
    for _ in 0..2 {
        a.pay("ada", 1).await;
        a.replica.write_snapshot(a.snapshots(), 0, 7).await.unwrap();
    }
    let before = snapshots_in(a.snapshots()).await.unwrap();
    std::fs::File::open(&before[1].path).unwrap().set_modified(SystemTime::now() - 2 * DAY).unwrap();
    a.pay("ada", 1).await;
    // Pruning's proposal shows that the schedule has been looked at.
    let (lamport, schedule) = (a.lamport().await, SnapshotSchedule::new(a.snapshots()).lag(0));
    let _running = Gossip::new(&a.replica).snapshots(schedule.prune_entries_older_than(Duration::ZERO)).start();
    eventually(async || a.lamport().await > lamport).await;
    assert_eq!(snapshots_in(a.snapshots()).await.unwrap(), before);
}
