//! Short ways to start nodes, to send and to check.

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::time::Duration;

use ensue::{Accepted, Builder, ErrorKind, Events, Recorded, Runtime};
use ensue_tests::cluster::Network;
use futures_util::TryStreamExt;

use crate::yard::bin::{Add, Bin};
use crate::yard::purse::Purse;
use crate::yard::sign::Sign;

pub const PARTITIONS: usize = 4;
/// Far longer than anything here should take.
pub const PATIENCE: Duration = Duration::from_secs(120);

pub fn yard() -> Builder {
    Runtime::builder().actor::<Bin>().actor::<Purse>().actor::<Sign>()
}

pub async fn join(network: &Network, id: &str, builder: Builder) -> Runtime {
    builder.cluster(network.member(id)).start().await.unwrap()
}

/// A network, the node that coordinates, and one that forwards to it.
pub async fn pair() -> (Network, Runtime, Runtime) {
    let network = Network::new(PARTITIONS);
    let (old, young) = (join(&network, "old", yard()).await, join(&network, "young", yard()).await);
    (network, old, young)
}

pub async fn add(runtime: &Runtime, id: &str, count: i64) -> Accepted<Bin> {
    runtime.send(id, Add { count }).await.unwrap().accepted().unwrap()
}

/// Adds 1, 2, 3… to twelve bins in turn, which lie in every partition.
pub async fn fill(runtime: &Runtime, commands: i64) -> Vec<Recorded> {
    let mut events = Vec::new();
    for count in 1..=commands {
        events.extend(add(runtime, &format!("bin-{}", count % 12), count).await.events);
    }
    assert_eq!(partitions_of(&events).len(), PARTITIONS);
    events
}

pub fn partitions_of(events: &[Recorded]) -> BTreeSet<usize> {
    events.iter().map(Recorded::partition).collect()
}

pub async fn count(runtime: &Runtime, id: &str) -> i64 {
    runtime.fetch::<Bin>(id).await.unwrap().state.count
}

pub async fn collect(events: Events) -> Vec<Recorded> {
    events.stream().try_collect().await.unwrap()
}

pub async fn caught_up(runtime: &Runtime, name: &str) {
    runtime.wait_for(name, &runtime.cursor().await.unwrap(), PATIENCE).await.unwrap();
}

/// Every partition's events are there once, in order and from the first.
#[track_caller]
pub fn assert_gapless(events: &[Recorded]) {
    let mut next = [1; PARTITIONS];
    for event in events {
        assert_eq!(event.partition_sequence(), next[event.partition()], "{event:?}");
        next[event.partition()] += 1;
    }
}

#[track_caller]
pub fn assert_fails<T: Debug>(result: ensue::Result<T>, kind: ErrorKind, cause: &str) {
    let error = result.unwrap_err();
    assert_eq!((error.kind(), error.to_string().contains(cause)), (kind, true), "{error}");
}
