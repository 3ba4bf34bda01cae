//! Getting a command to its partition's coordinator, and its outcome back.
//!
//! Every commit is conditional, so running a command on the node that took it is always safe. That is the way out
//! whenever a command or its reply does not survive the trip.

use std::sync::{Arc, Weak};
use std::time::Duration;

use async_trait::async_trait;
use tokio::time::{Instant, sleep};

use super::wire::Reply;
use super::{Cluster, Node, Placement, wire};
use crate::adapter::Name;
use crate::base::{Error, ErrorKind, Result};
use crate::decide::{Outcomes, Request};
use crate::runtime::{ClusterStatus, Partition, Router};

const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

pub(crate) struct ClusterRouter {
    pub(crate) cluster: Arc<dyn Cluster>,
    pub(crate) placement: Arc<dyn Placement>,
    pub(crate) partitions: Vec<Arc<Partition>>,
    pub(crate) has_left: tokio::sync::OnceCell<()>,
}

#[async_trait]
impl Router for ClusterRouter {
    fn home(&self, actor_type: &str) -> Option<usize> {
        self.placement.home(actor_type)
    }

    fn partition_of(&self, name: &Name) -> usize {
        self.placement.partition_of(name)
    }

    async fn run(&self, request: Arc<Request>) -> Result<Outcomes> {
        let partition = &self.partitions[self.partition_of(&request.name)];
        let deadline = Instant::now() + partition.dispatcher.timeout;
        match self.attempt(partition, &request).await {
            Err(lost) if lost.kind() == ErrorKind::OutcomeUnknown && request.options.command_id.is_some() => {
                Box::pin(self.resend(partition, &request, deadline)).await.unwrap_or(Err(lost))
            }
            answer => answer,
        }
    }

    async fn serve(self: Arc<Self>) -> Result<()> {
        Ok(self.cluster.serve(Arc::new(Host(Arc::downgrade(&self)))).await?)
    }

    async fn status(&self) -> Result<ClusterStatus> {
        Ok(self.cluster.status().await?)
    }

    async fn leave(&self) {
        self.has_left.get_or_init(|| self.cluster.leave()).await;
    }
}

impl ClusterRouter {
    /// Sends again a command that may have been stored. Returns `None` when that is still unknown.
    ///
    /// A rejection proves nothing: it leaves no record, so the first copy may still be accepted when it is read late.
    async fn resend(
        &self,
        partition: &Partition,
        request: &Arc<Request>,
        deadline: Instant,
    ) -> Option<Result<Outcomes>> {
        let mut pause = FIRST_PAUSE;
        while Instant::now() + pause < deadline {
            partition.dispatcher.queue.closing.or(sleep(pause)).await?;
            match self.attempt(partition, request).await {
                Ok(outcomes) if outcomes.cursor().is_some() => return Some(Ok(outcomes)),
                Err(error) if error.kind() == ErrorKind::CommandIdReused => return Some(Err(error)),
                Err(error) if error.is_retryable() || error.kind() == ErrorKind::OutcomeUnknown => {}
                _ => return None,
            }
            pause = LONGEST_PAUSE.min(pause * 2);
        }
        None
    }

    async fn attempt(&self, partition: &Partition, request: &Arc<Request>) -> Result<Outcomes> {
        let mut forwarded = None;
        // The dispatcher refuses the others at once, and counts them.
        if request.check().is_ok() && partition.dispatcher.queue.check_open().is_ok() {
            self.placement.fix(&request.name.actor).await?;
            if !self.cluster.coordinates(partition.number) {
                forwarded = Box::pin(self.forward(partition, request)).await?;
            }
        }
        let outcomes = match forwarded {
            Some(outcomes) => outcomes,
            None => partition.dispatcher.run(Arc::clone(request)).await?,
        };
        Ok(outcomes.located(&partition.location))
    }

    /// `None` when nothing was stored, and the command should run here.
    async fn forward(&self, partition: &Partition, request: &Arc<Request>) -> Result<Option<Outcomes>> {
        let Some(command) = wire::write_request(request) else { return Ok(None) };
        let _admission = partition.dispatcher.queue.admit().await?;
        let Some(reply) = self.cluster.forward(partition.number, &command).await? else { return Ok(None) };
        let unknown = |problem: &dyn std::fmt::Display| -> Error {
            let topic = request.route.topic();
            ErrorKind::OutcomeUnknown.because(format!("the coordinator's reply to `{topic}` cannot be read: {problem}"))
        };
        match serde_json::from_slice(&reply).map_err(|error| unknown(&error))? {
            Reply::Declined => Ok(None),
            Reply::Failed(kind, message) => Err(kind.because(message)),
            Reply::Answered(answer) => {
                let has_stored = answer.has_events();
                match answer.read(&partition.loader, request).await {
                    Err(error) if has_stored => Err(unknown(&error)),
                    outcomes => Ok(outcomes.ok()),
                }
            }
        }
    }

    /// `None` declines it, as when this node's release does not know the command.
    async fn run_forwarded(&self, command: &[u8]) -> Option<Result<Outcomes>> {
        let request = wire::read_request(&self.partitions.first()?.loader.registry, command)?;
        self.placement.fix(&request.name.actor).await.ok()?;
        let answer = self.partitions[self.partition_of(&request.name)].dispatcher.run(Arc::new(request)).await;
        Some(answer).filter(|answer| !matches!(answer, Err(error) if error.kind() == ErrorKind::ShutDown))
    }
}

struct Host(Weak<ClusterRouter>);

#[async_trait]
impl Node for Host {
    async fn run(&self, command: &[u8]) -> Vec<u8> {
        let answer = match self.0.upgrade() {
            Some(router) => router.run_forwarded(command).await,
            None => None,
        };
        wire::write_reply(answer.as_ref())
    }
}
