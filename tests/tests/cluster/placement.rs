//! Which actors share a partition, and that none ever moves.

use ensue::stores::MemoryStore;
use ensue::{Actor, Builder, ErrorKind, Runtime, To, handlers};
use ensue_tests::cluster::Network;
use ensue_tests::{derive, dsl};

use crate::support::{PARTITIONS, add, assert_fails, collect, count, fill, join, pair, partitions_of, yard};
use crate::yard::bin::{Add, Added, Bin};
use crate::yard::purse::{Give, Purse};
use crate::yard::sign::{Repaint, Sign};

/// The partitions that sixteen actors of one type end up in.
async fn homes(runtime: &Runtime, topic: &str, payload: &str) -> Vec<usize> {
    let mut homes = Vec::new();
    for id in 0..16 {
        let outcomes = runtime.handle(id.to_string(), topic, &payload.replace('#', &id.to_string())).await.unwrap();
        homes.push(outcomes.results()[0].events()[0].partition());
    }
    homes
}

/// Stored actors are found by this hash.
const BY_ID: [usize; 16] = [1, 0, 0, 0, 3, 2, 1, 2, 2, 0, 2, 2, 0, 2, 2, 0];

fn is_one(homes: &[usize]) -> bool {
    homes.iter().all(|home| *home == homes[0])
}

#[tokio::test]
async fn only_independent_actors_are_spread() {
    let (_network, old, _young) = pair().await;
    assert_eq!(homes(&old, "bin.add", r#"{"count":1}"#).await, BY_ID);
    let purses = homes(&old, "purse.give", r#"{"other":"of #"}"#).await;
    let signs = homes(&old, "sign.repaint", r#"{"text":"was #"}"#).await;
    assert!(is_one(&purses) && is_one(&signs) && purses != signs);

    for conformance in [dsl::actors, derive::actors] {
        let runtime = join(&Network::new(PARTITIONS), "only", conformance()).await;
        assert_eq!(homes(&runtime, "account.open", r#"{"holder":"h","amount":1}"#).await, BY_ID);
        assert_eq!(homes(&runtime, "order.place", r#"{"amount":1}"#).await, BY_ID);
        let trips = homes(&runtime, "trip.book", r#"{"vehicle_id":"v#"}"#).await;
        assert!(is_one(&trips));
        assert_eq!(homes(&runtime, "vehicle.park", r#"{"place":"p"}"#).await, trips);
    }
}

/// Renames through a helper, and under another name in JSON.
#[derive(Actor, Clone, Debug, Default)]
#[actor(namespace = "yard")]
struct Label {
    #[actor(id, name = "label")]
    text: String,
}

#[handlers]
impl Label {
    #[command]
    fn extend(&self) -> Extended {
        Extended {}
    }

    #[event]
    fn extended(&mut self) {
        self.grow();
    }

    fn grow(&mut self) {
        self.text.push('+');
    }
}

/// A later release's type, which ties itself to bins.
#[derive(Actor, Clone, Debug, Default)]
#[actor(namespace = "yard")]
struct Chute {
    #[actor(id)]
    name: String,
}

#[handlers]
impl Chute {
    #[command]
    fn pour(&self, bin: String) -> To<Added> {
        To::new(bin, Added { count: 1 })
    }
}

#[tokio::test]
async fn rust_handlers_that_rename_or_emit_keep_their_actors_together() {
    let runtime = join(&Network::new(PARTITIONS), "only", Runtime::builder().actor::<Label>().actor::<Chute>()).await;
    assert!(is_one(&homes(&runtime, "label.extend", "{}").await));
    assert!(is_one(&homes(&runtime, "chute.pour", r#"{"bin":"bin #"}"#).await));
}

async fn assert_refused(network: &Network, builder: Builder, cause: &str) {
    assert_fails(builder.cluster(network.member("refused")).start().await, ErrorKind::Configuration, cause);
}

#[tokio::test]
async fn a_model_that_would_move_actors_is_refused_with_the_way_out() {
    let (network, old, _young) = pair().await;
    fill(&old, 12).await;
    assert!(old.send("a", Give { other: "b".into() }).await.unwrap().is_accepted());
    assert!(old.send("a", Repaint { text: "b".into() }).await.unwrap().is_accepted());
    let moves_bins = "`yard.bin`, which are spread over the partitions, into one, since `chute` may emit to `bin`; use";
    assert_refused(&network, yard().actor::<Chute>(), moves_bins).await;
    assert_refused(&network, yard().keep_together::<Purse, Sign>(), "are in different partitions").await;
    assert_refused(&network.cut_to(2), yard(), "placed in 4 partitions, and this node has 2").await;
    assert_refused(&network, yard().store(MemoryStore::new()), "no other store").await;
    assert_refused(&network, dsl::actors().spread::<dsl::conformance::trip::Trip>(), "`trip` aggregates").await;

    let later = join(&network, "later", yard().actor::<Chute>().spread::<Bin>().spread::<Purse>()).await;
    assert_eq!(count(&later, "bin-5").await, 5);
    assert_eq!(later.fetch::<Purse>("b").await.unwrap().state.coins, 1);
}

#[tokio::test]
async fn a_type_may_move_until_its_first_command() {
    let network = Network::new(PARTITIONS);
    let earlier = join(&network, "earlier", yard()).await;
    let later = join(&network, "later", yard().actor::<Chute>()).await;
    assert!(is_one(&homes(&later, "bin.add", r#"{"count":1}"#).await));
    assert_fails(earlier.send("3", Add { count: 1 }).await, ErrorKind::Configuration, "has moved `yard.bin`");

    // Without the chute, they stay where they are.
    let restarted = join(&network, "restarted", yard()).await;
    assert_eq!(add(&restarted, "3", 1).await.state.count, 2);
    assert_eq!(partitions_of(&collect(restarted.events()).await).len(), 1);
}

#[tokio::test]
async fn a_command_that_crosses_partitions_stores_nothing() {
    let runtime = join(&Network::new(PARTITIONS), "only", yard().spread::<Purse>().spread::<Sign>()).await;
    let other = |is_near| (1..16).find(|id| (BY_ID[*id] == BY_ID[0]) == is_near).unwrap().to_string();
    let kind = ErrorKind::CrossesPartitions;
    assert_fails(runtime.send("0", Give { other: other(false) }).await, kind, "reaches purse `");
    assert_fails(runtime.send("0", Repaint { text: other(false) }).await, kind, "reaches sign `");
    assert_eq!((collect(runtime.events()).await, runtime.fetch::<Purse>("0").await.unwrap().state.coins), (vec![], 0));
    assert!(runtime.send("0", Give { other: other(true) }).await.unwrap().is_accepted());
}

#[tokio::test]
async fn a_scheme_opens_a_cluster_once_it_is_added() {
    assert_fails(yard().connect("simulated:").await, ErrorKind::Configuration, "extension crate");
    let runtime = ensue_tests::cluster::with_scheme(yard()).connect("Simulated:").await.unwrap();
    assert_eq!(runtime.cluster().await.unwrap().unwrap().partitions.len(), 4);
    let single = ensue_tests::cluster::with_scheme(yard()).connect("memory:").await.unwrap();
    assert_eq!(single.cluster().await.unwrap(), None);
}
