//! Runtimes on a cluster: who hosts and coordinates, and what each node can do.

use ensue::adapter::contract::Author;
use ensue::{ClusterStatus, ErrorKind, PartitionStatus, Runtime};
use futures_util::future::{join_all, try_join_all};
use futures_util::{StreamExt, TryStreamExt};
use metrics_exporter_prometheus::PrometheusBuilder;

use crate::ledger::account::{Account, Change, ChangeOften};
use crate::support::{Site, payloads, until, write};

pub fn change(amount: i64) -> Change {
    Change { amount, tag: String::new() }
}

async fn status_once(runtime: &Runtime, holds: impl Fn(&PartitionStatus) -> bool) -> ClusterStatus {
    let status = async || runtime.cluster().await.unwrap().filter(|status| status.partitions.iter().all(&holds));
    until("the partitions to settle", status).await
}

#[tokio::test(flavor = "multi_thread")]
async fn any_node_takes_commands_and_sees_them_all() {
    let site = Site::new().with("partitions=3&hosts=2");
    let mut nodes = Vec::new();
    for id in ["a", "b", "c", "guest"] {
        nodes.push(site.runtime(id).await);
    }
    let subscription = nodes[3].events().subscribe().take(48).try_collect::<Vec<_>>();
    let sending = async {
        for round in 0..4 {
            let sends = (0..12).map(|n| nodes[(n + round) % 4].send(format!("A {n}.*"), change(5)).into_future());
            assert!(try_join_all(sends).await.unwrap().iter().all(|outcome| outcome.is_accepted()));
            for node in &nodes {
                let balance = 5 * (round as i64 + 1);
                assert_eq!(node.fetch::<Account>("A 7.*").await.unwrap().state.balance, balance);
                let found = node.find_json("account", &format!(r#"{{"balance":{balance}}}"#)).count();
                assert_eq!(found.await.unwrap(), 12);
            }
        }
    };
    let (seen, ()) = tokio::join!(subscription, sending);
    assert_eq!(seen.unwrap().len(), 48);

    let status = status_once(&nodes[3], |partition| partition.hosts.len() == 2 && partition.quorum).await;
    assert_eq!(status.nodes.iter().map(|node| &*node.id).collect::<Vec<_>>(), ["a", "b", "c", "guest"]);
    assert_eq!(status.partitions.iter().filter_map(|partition| partition.sequence).sum::<u64>(), 48);
    assert!(status.partitions.iter().all(|partition| partition.coordinator.as_ref() == partition.hosts.iter().min()));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_oldest_host_coordinates_and_a_restart_makes_it_the_youngest() {
    let site = Site::new();
    let (oldest, second, third) = (site.runtime("z").await, site.runtime("y").await, site.runtime("x").await);
    status_once(&third, |partition| partition.coordinator.as_deref() == Some("z")).await;
    assert!(third.send("A", change(1)).await.unwrap().is_accepted());
    oldest.shutdown().await;
    assert!(third.send("A", change(1)).await.unwrap().is_accepted());

    let restarted = site.runtime("z").await;
    status_once(&restarted, |partition| partition.hosts == ["y", "x", "z"]).await;
    assert!(restarted.send("A", change(1)).await.unwrap().is_accepted());
    assert_eq!(second.fetch::<Account>("A").await.unwrap().state.balance, 3);
}

#[tokio::test(flavor = "multi_thread")]
async fn another_node_takes_over_from_an_only_host() {
    let site = Site::new().with("hosts=1");
    let mut nodes = vec![("a", site.runtime("a").await), ("b", site.runtime("b").await)];
    nodes.push(("guest", site.runtime("guest").await));
    for balance in 1..=3 {
        let guest = nodes[nodes.len() - 1].1.clone();
        assert_eq!(guest.send("A", change(1)).await.unwrap().accepted().unwrap().state.balance, balance);
        let host = status_once(&guest, |partition| partition.hosts.len() == 1).await.partitions[0].hosts[0].clone();
        assert_eq!(host == "guest", balance == 3);
        nodes.remove(nodes.iter().position(|(id, _)| *id == host).unwrap()).1.shutdown().await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_host_that_vanishes_in_the_midst_of_reads_is_replaced() {
    let site = Site::new();
    let (host, guest) = (site.store("a").await, site.store("guest").await);
    write(&*host, &mut Author::default(), [1]).await;
    let reads = (0..20).map(async |_| {
        for _ in 0..10 {
            assert_eq!(payloads(&*guest).await, ["1"]);
        }
    });
    tokio::join!(join_all(reads), async {
        payloads(&*guest).await;
        drop(host);
    });
}

#[tokio::test(flavor = "multi_thread")]
async fn commands_larger_than_a_message_are_forwarded_and_stored_whole() {
    let site = Site::new();
    let (_host, other, guest) = (site.runtime("a").await, site.runtime("b").await, site.runtime("guest").await);
    let many = guest.send("A", ChangeOften { amounts: vec![1; 20_000] }).await.unwrap();
    assert_eq!(many.accepted().unwrap().events.len(), 20_000);
    let large = guest.send("A", Change { amount: 1, tag: "é".repeat(1 << 20) }).await.unwrap();
    assert!(large.accepted().unwrap().events[0].data().len() > 2 << 20);
    assert_eq!(other.fetch::<Account>("A").await.unwrap().state.balance, 20_001);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_caller_may_expect_a_partition_sequence() {
    let site = Site::new();
    let (host, guest) = (site.runtime("a").await, site.runtime("guest").await);
    assert!(host.send("A", change(1)).await.unwrap().is_accepted());
    let stale = guest.send("B", change(1)).expect_partition_sequence(0).await;
    assert_eq!(stale.map(drop).unwrap_err().kind(), ErrorKind::SequenceMismatch);
    assert!(guest.send("B", change(1)).expect_partition_sequence(1).await.unwrap().is_accepted());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_reports_its_standing_as_metrics() {
    let recorder = PrometheusBuilder::new().install_recorder().unwrap();
    // The recorder hears every test, and no other has a fifth partition.
    let _node = Site::new().with("partitions=5").runtime("guest").await;
    let gauges = ["hosts", "coordinating", "quorum"].map(|name| format!("ensue_cluster_{name}{{partition=\"4\"}} 1\n"));
    until("the gauges", async || gauges.iter().all(|gauge| recorder.render().contains(gauge)).then_some(())).await;
}
