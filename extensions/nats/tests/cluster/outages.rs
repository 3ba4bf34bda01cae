//! What nodes say and do while servers are dead or cut off.

use std::time::Duration;

use ensue::adapter::contract::Author;
use ensue::adapter::{Bus, StoreErrorKind};
use ensue::{ErrorKind, Runtime};
use ensue_nats::NatsBus;
use ensue_test_servers::{Nats, Proxy};
use futures_util::future::join_all;
use serde_json::{Value, json};
use tokio::time::timeout;

use crate::ledger::account::Account;
use crate::nodes::change;
use crate::support::{Site, accounts, open, payloads, until, write};

async fn partition(node: &Runtime) -> Value {
    json!(node.cluster().await.unwrap())["partitions"][0].take()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_leaves_an_isolated_server_even_for_one_that_once_failed_it() {
    let nats = Nats::cluster_with_links();
    let (site, mut author) = (Site::on(&nats), Author::default());
    let [isolated, other] = [0, 1].map(|server| Proxy::to(site.ports[server]));
    let store = open(&site.url_through("a", &[isolated.port(), other.port()])).await.unwrap();
    site.leader(&site.log()).await;

    // The client counts failures to connect, and prefers the server with the fewest.
    isolated.hang_up_after(0);
    other.hang_up_after(0);
    tokio::time::sleep(Duration::from_secs(2)).await;
    isolated.mend();
    until("the first server", async || store.heads(&[]).await.ok()).await;
    other.mend();

    nats.isolate(0);
    write(&*store, &mut author, [1]).await;
    assert_eq!(payloads(&*store).await, ["1"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bus_leaves_an_isolated_server() {
    let nats = Nats::cluster_with_links();
    let (site, runtime) = (Site::on(&nats), accounts().connect("memory:").await.unwrap());
    let events = runtime.send("A", change(1)).await.unwrap().accepted().unwrap().events;
    let [isolated, other] = [0, 1].map(|server| Proxy::to(site.ports[server]));
    other.hang_up_after(0);
    let bus = NatsBus::connect(&site.url_through("guest", &[isolated.port(), other.port()])).await.unwrap();
    other.mend();
    site.leader(&format!("{}-events", site.name)).await;

    nats.isolate(0);
    assert_eq!(bus.publish(&events).await.unwrap_err().kind(), StoreErrorKind::Unavailable);
    until("another server", async || bus.publish(&events).await.ok()).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn every_node_reports_a_lost_server_and_refuses_at_once_without_a_quorum() {
    const TIMEOUT: Duration = Duration::from_secs(15);
    let mut nats = Nats::cluster();
    let site = Site::on(&nats).with(&format!("timeout={TIMEOUT:?}"));
    // The last of them runs no command before the outage, and so has yet to read where accounts live.
    let nodes = [site.runtime("a").await, site.runtime("b").await, site.runtime("guest").await];
    for node in &nodes[..2] {
        assert!(node.send("A", change(1)).await.unwrap().is_accepted());
    }
    let all_miss = async |servers: Value| {
        for node in &nodes {
            let is_shown = |shown: &Value| shown["quorum"] == true && shown["missing_replicas"] == servers;
            until("the missing servers", async || Some(partition(node).await).filter(is_shown)).await;
            until("a writable log", async || node.check_writable().await.ok()).await;
        }
    };
    nats.kill(2);
    all_miss(json!(["n2"])).await;

    nats.kill(1);
    for node in &nodes {
        until("no quorum", async || (partition(node).await["quorum"] == false).then_some(())).await;
    }
    // The first commands wait, in case it is only an election.
    for patience in [4 * TIMEOUT, TIMEOUT.mul_f32(0.9)] {
        let refusals = nodes.iter().map(async |node| {
            let plain = async { node.send("A", change(100)).await.map(drop) };
            let with_an_id = async { node.send("A", change(100)).command_id("refused").await.map(drop) };
            let fetch = async { node.fetch::<Account>("A").await.map(drop) };
            <[_; 4]>::from(tokio::join!(plain, with_an_id, fetch, node.check_writable()))
        });
        for refusal in timeout(patience, join_all(refusals)).await.unwrap().concat() {
            assert_eq!(refusal.unwrap_err().kind(), ErrorKind::QuorumUnavailable);
        }
    }

    nats.resume(1);
    nats.resume(2);
    all_miss(json!([])).await;
    assert_eq!(nodes[2].send("A", change(1)).await.unwrap().accepted().unwrap().state.balance, 3);
}
