//! Every metric that a cluster reports through the `metrics` facade.

use metrics::{counter, describe_counter, describe_gauge, gauge};

pub(crate) fn describe() {
    describe_gauge!("ensue_cluster_nodes", "Healthy nodes that this one knows of, itself included.");
    describe_gauge!("ensue_cluster_hosts", "Healthy nodes with a copy of the partition.");
    describe_gauge!("ensue_cluster_coordinating", "1 while this node coordinates the partition.");
    describe_gauge!("ensue_cluster_quorum", "1 while the partition's stream shows this node a quorum.");
    describe_gauge!(
        "ensue_cluster_missing_replicas",
        "Servers that should keep the partition's stream, and are silent."
    );
    describe_gauge!("ensue_cluster_lag_messages", "Messages of the stream that this node's copy has yet to apply.");
    describe_counter!("ensue_cluster_forwarded_total", "Commands handed to another node, by whether it answered.");
    describe_counter!("ensue_cluster_resends_total", "Writes that were sent to a stream again.");
    describe_counter!("ensue_cluster_lost_races_total", "Writes that found another node's in their place.");
    describe_counter!("ensue_cluster_rebuilds_total", "Copies that were found damaged and rebuilt.");
}

pub(crate) struct Standing {
    pub hosts: usize,
    pub is_coordinating: bool,
    pub has_quorum: bool,
    pub missing_replicas: usize,
    pub lag: u64,
}

pub(crate) fn nodes(count: usize) {
    gauge!("ensue_cluster_nodes").set(count as f64);
}

pub(crate) fn standing(partition: usize, standing: &Standing) {
    let set = |name, value: f64| gauge!(name, "partition" => partition.to_string()).set(value);
    set("ensue_cluster_hosts", standing.hosts as f64);
    set("ensue_cluster_coordinating", standing.is_coordinating.into());
    set("ensue_cluster_quorum", standing.has_quorum.into());
    set("ensue_cluster_missing_replicas", standing.missing_replicas as f64);
    set("ensue_cluster_lag_messages", standing.lag as f64);
}

pub(crate) fn forwarded(is_answered: bool) {
    counter!("ensue_cluster_forwarded_total", "outcome" => if is_answered { "answered" } else { "lost" }).increment(1);
}

pub(crate) fn resent() {
    counter!("ensue_cluster_resends_total").increment(1);
}

pub(crate) fn lost_race(partition: usize) {
    counter!("ensue_cluster_lost_races_total", "partition" => partition.to_string()).increment(1);
}

pub(crate) fn rebuilt(partition: usize) {
    counter!("ensue_cluster_rebuilds_total", "partition" => partition.to_string()).increment(1);
}
