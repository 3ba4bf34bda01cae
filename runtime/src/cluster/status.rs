//! What a node reports about its cluster.

use jiff::Timestamp;
use serde::Serialize;

/// A cluster as one node sees it. See [`Runtime::cluster`](crate::Runtime::cluster).
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ClusterStatus {
    /// The node that reports.
    pub node: String,
    /// The nodes that it knows of, itself included.
    pub nodes: Vec<NodeStatus>,
    /// Every partition, in order.
    pub partitions: Vec<PartitionStatus>,
}

/// One node of a [`ClusterStatus`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct NodeStatus {
    /// Its id.
    pub id: String,
    /// When it started. The oldest healthy host of a partition coordinates it.
    pub started: Timestamp,
    /// Whether it has been heard from lately.
    pub healthy: bool,
}

/// One partition of a [`ClusterStatus`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct PartitionStatus {
    /// The nodes that keep a copy to read from.
    pub hosts: Vec<String>,
    /// The host that runs its commands, if any is healthy.
    pub coordinator: Option<String>,
    /// Whether a majority of its log's replicas is up.
    pub quorum: bool,
    /// The servers that should keep a replica of its log, and are silent. Without a quorum, some may not be listed.
    pub missing_replicas: Vec<String>,
    /// The count of its events, if that could be read.
    pub sequence: Option<u64>,
}

impl ClusterStatus {
    #[doc(hidden)]
    pub fn new(node: String, nodes: Vec<NodeStatus>, partitions: Vec<PartitionStatus>) -> Self {
        Self { node, nodes, partitions }
    }
}

impl NodeStatus {
    #[doc(hidden)]
    pub fn new(id: String, started: Timestamp, healthy: bool) -> Self {
        Self { id, started, healthy }
    }
}

impl PartitionStatus {
    #[doc(hidden)]
    pub fn new(hosts: Vec<String>, coordinator: Option<String>, quorum: bool, sequence: Option<u64>) -> Self {
        Self { hosts, coordinator, quorum, missing_replicas: Vec::new(), sequence }
    }
}
