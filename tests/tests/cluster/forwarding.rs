//! Any node takes any command, and a lost reply never doubles one.

use std::time::Duration;

use ensue::{Actor, ErrorKind, Outcome, Runtime, handlers};
use ensue_tests::cluster::{Mishap, Network};
use futures_util::future::join_all;

use crate::support::{PARTITIONS, add, assert_fails, assert_gapless, collect, count, join, pair, yard};
use crate::yard::bin::{Add, Bin, Rejection, Take, Weigh};
use crate::yard::sign::Repaint;

#[tokio::test]
async fn a_forwarded_command_has_the_outcome_that_its_coordinator_saw() {
    let (network, old, young) = pair().await;
    for _ in 0..4 {
        add(&old, "A", 1).await;
    }
    let send = || young.send("A", Add { count: 5 }).command_id("c").causation_id("cause").metadata("user", "ann");
    let first = send().await.unwrap().accepted().unwrap();
    assert_eq!((first.original.count, first.state.count, first.repeat), (4, 9, false));
    assert_eq!(first.events, collect(old.events().of_id::<Bin>("A")).await[4..]);
    let provenance = first.events[0].provenance();
    assert_eq!((&*provenance.causation_id, &*provenance.metadata["user"]), ("cause", "ann"));
    let there = old.fetch::<Bin>("A").await.unwrap().meta;
    assert_eq!(serde_json::json!(first.meta), serde_json::json!(there));
    assert_eq!(there.vector().to_string(), "old:1");

    let again = send().await.unwrap().accepted().unwrap();
    assert_eq!((again.repeat, again.events[0].cursor()), (true, first.events[0].cursor()));
    let refused = young.send("A", Take { count: 10 }).await.unwrap();
    assert!(matches!(refused, Outcome::Rejected(Rejection::TooFew { count: 9 })));
    assert!(matches!(young.send("A", Weigh { ratio: 0.1 }).await.unwrap(), Outcome::Unhandled));
    assert!(young.send("x", Repaint { text: "y".into() }).await.unwrap().is_accepted());
    assert!(matches!(young.send("z", Repaint { text: "y".into() }).await.unwrap(), Outcome::IdTaken(id) if id == "y"));
    assert_fails(young.send("A", Add { count: 999 }).await, ErrorKind::InvariantBroken, "`fits`");
    assert_fails(young.send("A", Add { count: 6 }).command_id("c").await, ErrorKind::CommandIdReused, "`c`");
    assert_eq!(network.forwarded(), 8);
}

#[tokio::test]
async fn a_lost_reply_is_settled_only_with_a_command_id() {
    let (network, _old, young) = pair().await;
    network.expect(&[Mishap::ReplyLost]);
    assert_fails(young.send("A", Add { count: 1 }).await, ErrorKind::OutcomeUnknown, "did not reply");
    assert_eq!((count(&young, "A").await, network.forwarded()), (1, 1));

    network.expect(&[Mishap::ReplyLost, Mishap::NoQuorum, Mishap::Delayed]);
    let settled = young.send("A", Add { count: 10 }).command_id("c").expect_partition_sequence(1).await;
    assert_eq!(settled.unwrap().accepted().unwrap().state.count, 11);
    network.deliver_late().await;
    assert_eq!(count(&young, "A").await, 11);
}

#[tokio::test]
async fn a_refusal_does_not_settle_a_command_that_may_still_arrive() {
    let (network, old, young) = pair().await;
    network.expect(&[Mishap::Delayed]);
    assert_fails(young.send("A", Take { count: 5 }).command_id("c").await, ErrorKind::OutcomeUnknown, "did not reply");
    add(&old, "A", 7).await;
    network.deliver_late().await;
    assert_eq!(count(&young, "A").await, 2);
}

#[tokio::test]
async fn no_quorum_is_reported_only_when_nothing_can_have_been_stored() {
    let network = Network::new(PARTITIONS);
    let _old = join(&network, "old", yard()).await;
    let young = join(&network, "young", yard().command_timeout(Duration::from_millis(200))).await;
    network.expect(&[Mishap::NoQuorum]);
    let error = young.send("A", Add { count: 1 }).command_id("c").await.unwrap_err();
    assert_eq!((error.kind().code(), error.is_retryable(), count(&young, "A").await), ("quorum_unavailable", true, 0));

    network.expect(&[Mishap::ReplyLost]);
    network.expect(&[Mishap::NoQuorum; 100]);
    assert_fails(young.send("A", Add { count: 1 }).command_id("c").await, ErrorKind::OutcomeUnknown, "did not reply");
    assert_eq!(count(&young, "A").await, 1);
}

#[tokio::test]
async fn a_coordinator_that_has_gone_gives_way() {
    let (network, old, young) = pair().await;
    let youngest = join(&network, "youngest", yard()).await;
    add(&youngest, "A", 1).await;
    old.shutdown().await;
    assert_fails(old.send("A", Add { count: 1 }).await, ErrorKind::ShutDown, "shut down");
    assert_eq!(add(&youngest, "A", 1).await.state.count, 2);
    assert_eq!(youngest.cluster().await.unwrap().unwrap().partitions[0].coordinator.as_deref(), Some("young"));

    // It never left, so it is still asked, and declines.
    drop(young);
    assert_eq!((add(&youngest, "A", 1).await.state.count, network.forwarded()), (3, 3));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn two_nodes_that_both_run_commands_never_overdraw() {
    let (network, old, young) = pair().await;
    let ids = ["A", "B", "C", "D"];
    join_all(ids.map(|id| add(&old, id, 20))).await;
    ["old", "young"].into_iter().for_each(|id| network.cut_off(id));
    let takes =
        (0..240).map(|n| tokio::spawn([&old, &young][n / 4 % 2].send(ids[n % 4], Take { count: 1 }).into_future()));
    let outcomes = join_all(takes).await.into_iter().map(|taken| taken.unwrap().unwrap());
    assert_eq!(outcomes.filter(Outcome::is_accepted).count(), 80);
    assert_eq!(join_all(ids.map(|id| count(&young, id))).await, [0; 4]);
    assert_gapless(&collect(old.events()).await);
}

#[tokio::test]
async fn an_expected_sequence_counts_the_actors_own_partition() {
    let (_network, old, young) = pair().await;
    let events = crate::support::fill(&old, 30).await;
    let home = events.iter().find(|event| event.actor_id() == "bin-3").unwrap().partition();
    let sequence = young.partition_sequence::<Bin>("bin-3").await.unwrap();
    assert_eq!(sequence as usize, events.iter().filter(|event| event.partition() == home).count());
    let send = || young.send("bin-3", Add { count: 1 }).expect_partition_sequence(sequence);
    assert_eq!(send().await.unwrap().accepted().unwrap().events[0].partition_sequence(), sequence + 1);
    assert_fails(send().await, ErrorKind::SequenceMismatch, &format!("is at sequence {}", sequence + 1));
}

/// JSON cannot carry its state once that is infinite.
#[derive(Actor, Clone, Debug, Default)]
#[actor(namespace = "yard")]
struct Scale {
    #[actor(id)]
    name: String,
    load: Option<f64>,
}

#[handlers]
impl Scale {
    #[command]
    fn load(&self, weight: f64) -> Loaded {
        Loaded { weight }
    }

    #[event]
    fn loaded(&mut self, weight: f64) {
        self.load = Some(self.load.unwrap_or(0.0) + weight);
    }
}

#[tokio::test]
async fn what_cannot_travel_is_worked_out_where_it_was_sent() {
    let network = Network::new(PARTITIONS);
    let _old = join(&network, "old", Runtime::builder().actor::<Scale>()).await;
    let young = join(&network, "young", yard().actor::<Scale>()).await;
    let mut loads = Vec::new();
    for _ in 0..3 {
        let loaded = young.send("S", Load { weight: f64::MAX }).await.unwrap().accepted().unwrap();
        loads.push((loaded.original.load, loaded.state.load));
    }
    let (most, infinite) = (Some(f64::MAX), Some(f64::INFINITY));
    assert_eq!((loads, network.forwarded()), (vec![(None, most), (most, infinite), (infinite, infinite)], 3));

    assert!(young.send("A", Weigh { ratio: f64::INFINITY }).await.unwrap().is_accepted());
    assert_eq!(network.forwarded(), 3);
    // The coordinator's release has no bins.
    assert_eq!((add(&young, "A", 1).await.state.count, network.forwarded()), (2, 4));
}
