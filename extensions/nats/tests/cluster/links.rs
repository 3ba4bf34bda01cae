//! What a node reports when messages get lost on their way.

use std::time::Duration;

use ensue::adapter::contract::Author;
use ensue::adapter::{Checkpoint, Commit, StoreErrorKind};
use ensue_test_servers::{Nats, Proxy};
use futures_util::FutureExt;
use serde_json::Value;

use crate::ledger::account::Change;
use crate::processes::Process;
use crate::support::{Site, name, open, payloads, until, write};

#[tokio::test(flavor = "multi_thread")]
async fn a_write_whose_answer_is_lost_is_settled_by_resending() {
    let (site, mut author) = (Site::new(), Author::default());
    let link = Proxy::to(site.ports[0]);
    let (writer, reader) = (open(&site.url_through("a", &[link.port()])).await.unwrap(), site.store("b").await);
    write(&*writer, &mut author, [1]).await;
    let (batch, mut rival) = (author.event(&name("A"), "2").batch(), author.clone());

    link.cut_replies();
    let (outcome, ()) = tokio::join!(writer.commit(&batch), async {
        until("the write", async || (payloads(&*reader).await.len() == 2).then_some(())).await;
        write(&*reader, &mut rival, [3]).await;
        link.mend();
    });
    assert_eq!(outcome.unwrap(), Commit::Done { after: 1 });
    assert_eq!(payloads(&*writer).await, ["1", "2", "3"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lost_write_whose_place_was_taken_is_a_conflict() {
    let (site, mut author) = (Site::new(), Author::default());
    let link = Proxy::to(site.ports[0]);
    let (loser, winner) = (open(&site.url_through("a", &[link.port()])).await.unwrap(), site.store("b").await);
    write(&*loser, &mut author, [1]).await;
    let batch = author.clone().event(&name("A"), "lost").batch();

    link.cut();
    let (outcome, ()) = tokio::join!(loser.commit(&batch), async {
        write(&*winner, &mut author, [2]).await;
        tokio::time::sleep(Duration::from_millis(300)).await;
        link.mend();
    });
    assert_eq!(outcome.unwrap(), Commit::Conflict { names: vec![name("A")], commands: Vec::new() });
    assert_eq!(payloads(&*loser).await, ["1", "2"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn only_a_write_that_was_never_sent_is_said_to_lack_a_quorum() {
    let (site, mut author) = (Site::new(), Author::default());
    let (link, reader) = (Proxy::to(site.ports[0]), site.store("b").await);
    let writer = open(&format!("{}&timeout=5s", site.url_through("a", &[link.port()]))).await.unwrap();
    write(&*writer, &mut author, [1]).await;

    link.cut_replies();
    let failure = async |batch| writer.commit(&batch).await.unwrap_err().kind();
    assert_eq!(failure(author.event(&name("A"), "2").batch()).await, StoreErrorKind::OutcomeUnknown);
    assert_eq!(failure(author.clone().event(&name("A"), "never").batch()).await, StoreErrorKind::QuorumUnavailable);
    let checkpoint = Checkpoint { name: "totals".into(), revision: 1, position: 0, body: "{}".into() };
    assert_eq!(writer.save_checkpoint(&checkpoint).await.unwrap_err().kind(), StoreErrorKind::QuorumUnavailable);
    link.mend();

    until("the link", async || writer.heads(&[]).await.ok()).await;
    write(&*writer, &mut author, [3]).await;
    assert_eq!(payloads(&*reader).await, ["1", "2", "3"]);
    assert_eq!(reader.checkpoint("totals").await.unwrap(), None);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_leader_that_is_cut_off_serves_no_stale_read() {
    let nats = Nats::cluster_with_links();
    let (site, mut author) = (Site::on(&nats), Author::default());
    site.store("a").await.close().await;
    let leader = site.leader(&site.log()).await;
    let through = |node, server: usize| site.url_through(node, &[site.ports[server % 3]]);
    let stranded = open(&format!("{}&timeout=3s", through("a", leader))).await.unwrap();
    let writer = open(&through("b", leader + 1)).await.unwrap();
    write(&*writer, &mut author, [1]).await;

    nats.isolate(leader);
    write(&*writer, &mut author, [2]).await;
    assert_eq!(stranded.heads(&[]).await.unwrap_err().kind(), StoreErrorKind::QuorumUnavailable);
    nats.rejoin(leader);
    assert_eq!(until("the server", async || stranded.heads(&[]).await.ok()).await.0, 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_checkpoint_that_is_replaced_before_it_is_confirmed_has_an_unknown_outcome() {
    let site = Site::new();
    let link = Proxy::to(site.ports[0]);
    let (writer, rival) = (open(&site.url_through("a", &[link.port()])).await.unwrap(), site.store("b").await);
    let [first, second] =
        [1, 2].map(|revision| Checkpoint { name: "totals".into(), revision, position: 0, body: "{}".into() });
    // While NATS knows a resent message as a duplicate, that confirms it.
    let mut config = site.api(&format!("STREAM.INFO.{}-state", site.name), Value::Null).await["config"].take();
    config["duplicate_window"] = 100_000_000.into();
    site.api(&format!("STREAM.UPDATE.{}-state", site.name), config).await;

    // A save reads before it writes, and that answer must get through.
    let mut save = writer.save_checkpoint(&first);
    assert!((&mut save).now_or_never().is_none());
    assert_eq!(writer.checkpoint("totals").await.unwrap(), None);
    tokio::time::sleep(Duration::from_millis(300)).await;
    link.cut_replies();
    let (outcome, ()) = tokio::join!(save, async {
        until("the first revision", async || rival.checkpoint("totals").await.unwrap()).await;
        assert!(rival.save_checkpoint(&second).await.unwrap());
        link.mend();
    });
    assert_eq!(outcome.unwrap_err().kind(), StoreErrorKind::OutcomeUnknown);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_coordinator_that_wakes_declines_what_was_queued_for_it() {
    let site = Site::new();
    let coordinator = Process::start(&site.url("a"));
    assert_eq!(coordinator.ask("change A 1 first").await.unwrap()["balance"], 1);
    let guest = site.runtime("guest").await;
    let change = |amount| guest.send("A", Change { amount, tag: String::new() });
    assert!(change(2).await.unwrap().is_accepted());

    coordinator.pause().await;
    assert_eq!(change(100).await.unwrap_err().kind(), ensue::ErrorKind::OutcomeUnknown);
    coordinator.resume();
    for (id, balance) in [("second", 4), ("third", 5)] {
        assert_eq!(coordinator.ask(&format!("change A 1 {id}")).await.unwrap()["balance"], balance);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn writes_go_straight_to_the_leader_for_as_long_as_it_can_be_reached() {
    let (site, mut author) = (Site::new(), Author::default());
    site.store("a").await.close().await;
    let leader = site.leader(&site.log()).await;
    let [direct, other] = [leader, leader + 1].map(|server| Proxy::to(site.ports[server % 3]));
    // So that the node's usual connection is to the other server.
    direct.cut();
    let writer = open(&site.url_through("a", &[direct.port(), other.port()])).await.unwrap();
    direct.mend();

    let (large, mut count) = (format!("\"{}\"", "x".repeat(100_000)), 0);
    until("a write that does not pass the other server", async || {
        let before = [&direct, &other].map(Proxy::bytes_sent);
        write(&*writer, &mut author, [&large]).await;
        count += 1;
        tokio::time::sleep(Duration::from_millis(500)).await;
        (direct.bytes_sent() - before[0] > large.len() && other.bytes_sent() - before[1] < large.len()).then_some(())
    })
    .await;
    direct.cut_replies();
    write(&*writer, &mut author, [1]).await;
    direct.cut();
    write(&*writer, &mut author, [2, 3]).await;
    assert_eq!(payloads(&*writer).await[count..], ["1", "2", "3"]);
}
