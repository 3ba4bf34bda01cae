//! Getting a command to its partition's coordinator, and its outcome back.
//!
//! Every commit is conditional, so running a command on the node that took it is always safe. That is the way out
//! whenever a command or its reply does not survive the trip.

use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use ensue::__private::cluster::{LocalPartitions, Pacer, RoutedCommand, Router, TypeLinks, write_reply};
use ensue::adapter::{Name, Store, async_trait};
use ensue::{ClusterStatus, ErrorKind, Outcomes, Result};
use tokio::sync::OnceCell;
use tokio::time::Instant;

use crate::membership::{Cluster, Node};
use crate::pacing::CommitRounds;
use crate::placement::Placement;

const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

/// Makes a runtime a node of a cluster.
pub struct ClusterRouter<C> {
    cluster: C,
    placement: OnceLock<Arc<Placement>>,
    has_left: OnceCell<()>,
}

#[async_trait]
impl<C: Cluster> Router for ClusterRouter<C> {
    fn node_id(&self) -> &str {
        self.cluster.node_id()
    }

    fn partitions(&self) -> Vec<Arc<dyn Store>> {
        self.cluster.partitions()
    }

    fn pacer(&self) -> Arc<dyn Pacer> {
        Arc::new(CommitRounds::default())
    }

    async fn place(&self, types: &[TypeLinks]) -> Result<()> {
        let placement = Placement::agree(&self.cluster.partitions(), types).await?;
        self.placement.get_or_init(|| Arc::new(placement));
        Ok(())
    }

    fn home(&self, actor_type: &str) -> Option<usize> {
        self.placement.get()?.home(actor_type)
    }

    fn partition_of(&self, name: &Name) -> usize {
        self.placement.get().map_or(0, |placement| placement.partition_of(name))
    }

    async fn run(&self, partition: usize, command: RoutedCommand) -> Result<Outcomes> {
        let deadline = command.resend_timeout().map(|timeout| Instant::now() + timeout);
        match (self.attempt(partition, &command).await, deadline) {
            (Err(lost), Some(deadline)) if lost.kind() == ErrorKind::OutcomeUnknown => {
                Box::pin(self.resend(partition, &command, deadline)).await.unwrap_or(Err(lost))
            }
            (answer, _) => answer,
        }
    }

    async fn serve(&self, partitions: LocalPartitions) -> Result<()> {
        let placement = self.placement.get().map(Arc::downgrade).unwrap_or_default();
        Ok(self.cluster.serve(Arc::new(Host { partitions, placement })).await?)
    }

    async fn status(&self) -> Result<ClusterStatus> {
        Ok(self.cluster.status().await?)
    }

    async fn leave(&self) {
        self.has_left.get_or_init(|| self.cluster.leave()).await;
    }
}

impl<C: Cluster> ClusterRouter<C> {
    /// A router over one node's membership.
    pub fn new(cluster: C) -> Self {
        Self { cluster, placement: OnceLock::new(), has_left: OnceCell::new() }
    }

    /// Sends again a command that may have been stored. Returns `None` when that is still unknown.
    ///
    /// A rejection proves nothing: it leaves no record, so the first copy may still be accepted when it is read late.
    async fn resend(&self, partition: usize, command: &RoutedCommand, deadline: Instant) -> Option<Result<Outcomes>> {
        let mut pause = FIRST_PAUSE;
        while Instant::now() + pause < deadline {
            command.pause(pause).await?;
            match self.attempt(partition, command).await {
                Ok(outcomes) if outcomes.cursor().is_some() => return Some(Ok(outcomes)),
                Err(error) if error.kind() == ErrorKind::CommandIdReused => return Some(Err(error)),
                Err(error) if error.is_retryable() || error.kind() == ErrorKind::OutcomeUnknown => {}
                _ => return None,
            }
            pause = LONGEST_PAUSE.min(pause * 2);
        }
        None
    }

    async fn attempt(&self, partition: usize, command: &RoutedCommand) -> Result<Outcomes> {
        if let Some(placement) = self.placement.get().filter(|_| !command.is_refused()) {
            placement.pin(&command.addressee().actor).await?;
            let send = |bytes: Vec<u8>| async move { self.cluster.forward(partition, &bytes).await };
            if !self.cluster.coordinates(partition)
                && let Some(outcomes) = Box::pin(command.forward(send)).await?
            {
                return Ok(outcomes);
            }
        }
        command.run_here().await
    }
}

/// Runs what other nodes forward. The cluster holds it, so it must not keep the cluster's stores alive.
struct Host {
    partitions: LocalPartitions,
    placement: Weak<Placement>,
}

impl Host {
    /// `None` declines the command, as when this node's release does not know it.
    async fn answer(&self, command: &[u8]) -> Option<Result<Outcomes>> {
        let placement = self.placement.upgrade()?;
        let command = self.partitions.read(command, |name| placement.partition_of(name))?;
        placement.pin(&command.addressee().actor).await.ok()?;
        Some(command.run_here().await)
            .filter(|answer| !matches!(answer, Err(error) if error.kind() == ErrorKind::ShutDown))
    }
}

#[async_trait]
impl Node for Host {
    async fn run(&self, command: &[u8]) -> Vec<u8> {
        write_reply(self.answer(command).await.as_ref())
    }
}
