//! `cluster`: the nodes and partitions, as this node sees them.

use std::fmt::Write;

use ensue::ClusterStatus;

use crate::text::printable;
use crate::{Failure, Session, Status, Subcommand};

/// Show a cluster's nodes and partitions
#[derive(clap::Args)]
pub(super) struct Cluster {}

impl Subcommand for Cluster {
    const NAME: &str = "cluster";
    const RUNS_PROJECTIONS: bool = false;

    async fn run(self, session: &mut Session) -> Result<Status, Failure> {
        let runtime = session.runtime_for_reading().await?;
        let status = session.stop().or(runtime.cluster()).await??;
        let status = status.ok_or_else(|| Failure::bad_input("no_cluster", "this store is not a cluster"))?;
        session.output.show(&status, |_| readable(&status))?;
        let is_well = status.partitions.iter().all(|partition| partition.quorum);
        Ok(if is_well { Status::Success } else { Status::Failed })
    }
}

fn readable(status: &ClusterStatus) -> String {
    let mut lines = String::new();
    let width = status.nodes.iter().map(|node| printable(&node.id).chars().count()).max().unwrap_or_default();
    for node in &status.nodes {
        let health = if node.healthy { "healthy" } else { "silent" };
        let remark = if node.id == status.node { ", this one" } else { "" };
        let (id, started) = (printable(&node.id), node.started);
        let _infallible = writeln!(lines, "node {id:width$}  {health}, started {started:.0}{remark}");
    }
    for (number, partition) in status.partitions.iter().enumerate() {
        let sequence = partition.sequence.map_or("sequence unknown".to_owned(), |count| format!("sequence {count}"));
        let quorum = if partition.quorum { "" } else { "no quorum, " };
        let coordinator = printable(partition.coordinator.as_deref().unwrap_or("nobody"));
        let hosts = if partition.hosts.is_empty() { "nobody".to_owned() } else { partition.hosts.join(" ") };
        let missing = partition.missing_replicas.iter().map(|server| format!("server {} missing, ", printable(server)));
        let missing: String = missing.collect();
        let _infallible = writeln!(
            lines,
            "partition {number}  {quorum}{missing}{sequence}, coordinated by {coordinator}, hosted by {}",
            printable(&hosts)
        );
    }
    lines
}

#[cfg(test)]
mod tests {
    use ensue::{NodeStatus, PartitionStatus};

    use super::*;

    #[test]
    fn trouble_is_spelled_out() {
        let node = |id: &str, healthy| NodeStatus::new(id.to_owned(), ensue::Timestamp::UNIX_EPOCH, healthy);
        let hosts = vec!["a".to_owned(), "bb".to_owned()];
        let mut partitions =
            vec![PartitionStatus::new(hosts, Some("a".to_owned()), true, Some(7)), PartitionStatus::default()];
        partitions[0].missing_replicas.push("n2".to_owned());
        let status = ClusterStatus::new("a".to_owned(), vec![node("a", true), node("bb", false)], partitions);
        let expected = "node a   healthy, started 1970-01-01T00:00:00Z, this one\n\
                        node bb  silent, started 1970-01-01T00:00:00Z\n\
                        partition 0  server n2 missing, sequence 7, coordinated by a, hosted by a bb\n\
                        partition 1  no quorum, sequence unknown, coordinated by nobody, hosted by nobody\n";
        assert_eq!(readable(&status), expected);
    }
}
