//! Getting a command to its partition's coordinator, and its outcome back.
//!
//! Every commit is conditional, so running a command on the node that took it is always safe. That is the way out
//! whenever a command or its reply does not survive the trip.

use std::sync::{Arc, Weak};
use std::time::Duration;

use async_trait::async_trait;
use tokio::time::{Instant, sleep};

use super::wire::Reply;
use super::{Node, Partitions, wire};
use crate::base::{Error, ErrorKind, Result, guard};
use crate::decide::{Outcomes, Request};
use crate::runtime::Core;

const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

impl Partitions {
    /// Starts to run the commands that other nodes forward.
    pub(crate) async fn serve(self: &Arc<Self>) -> Result<()> {
        Ok(self.cluster.serve(Arc::new(Host(Arc::downgrade(self)))).await?)
    }

    pub(crate) async fn run(&self, request: Arc<Request>) -> Result<Outcomes> {
        let core = self.core_of(&request.name);
        let deadline = Instant::now() + core.command_timeout;
        match self.attempt(core, &request).await {
            Err(lost) if lost.kind() == ErrorKind::OutcomeUnknown && request.options.command_id.is_some() => {
                Box::pin(self.settle(core, &request, deadline)).await.unwrap_or(Err(lost))
            }
            answer => answer,
        }
    }

    /// Sends again a command that may have been stored. `None` leaves that open.
    ///
    /// A refusal settles nothing: it leaves no record, so the first copy may still be accepted when it is read late.
    async fn settle(&self, core: &Core, request: &Arc<Request>, deadline: Instant) -> Option<Result<Outcomes>> {
        let mut pause = FIRST_PAUSE;
        while Instant::now() + pause < deadline {
            core.lifecycle.closing.or(sleep(pause)).await?;
            match self.attempt(core, request).await {
                Ok(outcomes) if outcomes.cursor().is_some() => return Some(Ok(outcomes)),
                Err(error) if error.kind() == ErrorKind::CommandIdReused => return Some(Err(error)),
                Err(error) if error.is_retryable() || error.kind() == ErrorKind::OutcomeUnknown => {}
                _ => return None,
            }
            pause = LONGEST_PAUSE.min(pause * 2);
        }
        None
    }

    async fn attempt(&self, core: &Core, request: &Arc<Request>) -> Result<Outcomes> {
        // The core refuses these at once, in its own words.
        let is_refused = guard::is_deciding() || request.options.check().is_err() || core.lifecycle.closing.is_raised();
        let mut forwarded = None;
        if !is_refused {
            self.placement.fix(&request.name.actor).await?;
            if !self.cluster.coordinates(core.partition) {
                forwarded = Box::pin(self.forward(core, request)).await?;
            }
        }
        let outcomes = match forwarded {
            Some(outcomes) => outcomes,
            None => core.run(Arc::clone(request)).await?,
        };
        Ok(outcomes.read_from(core))
    }

    /// `None` when nothing was stored, and the command should run here.
    async fn forward(&self, core: &Core, request: &Arc<Request>) -> Result<Option<Outcomes>> {
        let Some(command) = wire::write_request(request) else { return Ok(None) };
        let _admission = core.lifecycle.admit().await?;
        let Some(reply) = self.cluster.forward(core.partition, &command).await? else { return Ok(None) };
        let unknown = |problem: &dyn std::fmt::Display| -> Error {
            let topic = request.route.topic();
            ErrorKind::OutcomeUnknown.because(format!("the coordinator's reply to `{topic}` cannot be read: {problem}"))
        };
        match serde_json::from_slice(&reply).map_err(|error| unknown(&error))? {
            Reply::Declined => Ok(None),
            Reply::Failed(kind, message) => Err(kind.because(message)),
            Reply::Answered(answer) => {
                let has_stored = answer.has_events();
                match answer.read(core, request).await {
                    Err(error) if has_stored => Err(unknown(&error)),
                    outcomes => Ok(outcomes.ok()),
                }
            }
        }
    }

    /// `None` declines it, as when this node's release does not know the command.
    async fn run_forwarded(&self, command: &[u8]) -> Option<Result<Outcomes>> {
        let request = wire::read_request(&self.cores.first()?.registry, command)?;
        self.placement.fix(&request.name.actor).await.ok()?;
        let answer = self.core_of(&request.name).run(Arc::new(request)).await;
        Some(answer).filter(|answer| !matches!(answer, Err(error) if error.kind() == ErrorKind::ShutDown))
    }
}

struct Host(Weak<Partitions>);

#[async_trait]
impl Node for Host {
    async fn run(&self, command: &[u8]) -> Vec<u8> {
        let answer = match self.0.upgrade() {
            Some(partitions) => partitions.run_forwarded(command).await,
            None => None,
        };
        wire::write_reply(answer.as_ref())
    }
}
