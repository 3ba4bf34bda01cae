//! The loop of a command: decide on the hot state, commit on the condition that it was current, else decide again.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, timeout_at};
use tracing::Instrument;

use super::commit::proposal::{CommitResult, Ticket};
use super::{Proposed, Turns};
use crate::adapter::{Locks, Name};
use crate::base::{Error, ErrorKind, Result, guard};
use crate::decide::{Answer, Decision, Interrupt, Outcomes, Request};
use crate::runtime::Core;

/// Attempts made at once. Later ones wait a random moment, so that rivals fall out of step.
const EAGER_ATTEMPTS: u32 = 8;

impl Core {
    pub(crate) async fn run(&self, request: Arc<Request>) -> Result<Outcomes> {
        let started = Instant::now();
        let (topic, id, command_id) = (request.route.topic(), &*request.name.id, request.options.command_id.as_deref());
        let span = tracing::debug_span!("command", topic, id, command_id);
        let outcomes = self.admit_and_run(&request).instrument(span).await;
        request.route.meters.record(&outcomes, started.elapsed());
        outcomes
    }

    async fn admit_and_run(&self, request: &Arc<Request>) -> Result<Outcomes> {
        if guard::is_deciding() {
            return Err(ErrorKind::NestedSend.because(format!(
                "a handler sent `{}`; it must emit an event to the other actor instead, or leave this to a reaction",
                request.route.topic()
            )));
        }
        request.options.check()?;
        let admission = Arc::new(self.lifecycle.admit().await?);
        let deadline = Instant::now() + self.command_timeout;
        match &self.locks {
            None => self.decide_until_committed(request, &admission, deadline).await,
            Some(locks) => Box::pin(self.decide_under_lock(&**locks, request, &admission, deadline)).await,
        }
    }

    async fn decide_under_lock(
        &self,
        locks: &dyn Locks,
        request: &Arc<Request>,
        admission: &Arc<OwnedSemaphorePermit>,
        deadline: Instant,
    ) -> Result<Outcomes> {
        let lock = timeout_at(deadline, locks.lock(&request.name)).await.map_err(|_| self.busy(&request.name))?;
        let outcomes = self.decide_until_committed(request, admission, deadline).await;
        match lock {
            Ok(lock) => lock.release().await,
            // The commit is conditional anyway.
            Err(error) => tracing::warn!(%error, "a lock could not be had; the command ran without it"),
        }
        outcomes
    }

    async fn decide_until_committed(
        &self,
        request: &Arc<Request>,
        admission: &Arc<OwnedSemaphorePermit>,
        deadline: Instant,
    ) -> Result<Outcomes> {
        let mut turns = Turns::new(self, request.addressees(), deadline);
        // A repeat is found by losing the commit, unless its handler could reach outside and do its work twice.
        let reaches_outside =
            request.route.recipients().any(|recipient| !recipient.actor_type.table.dependencies.is_empty());
        for attempt in 0u32.. {
            turns.take().await?;
            if (attempt > 0 || reaches_outside)
                && let Some(repeat) = Box::pin(self.repeat(request)).await?
            {
                return Ok(repeat);
            }
            // The boxes keep each future under a kilobyte, past which allocators are several times slower.
            let proposing = Box::pin(self.propose(request, admission, &mut turns));
            let Some((ticket, answer)) = proposing.await? else { continue };
            match ticket.wait().await {
                CommitResult::Committed { after } => return answer.map(|answer| answer.at(request, *after)),
                // It may be the command's own first copy that moved the sequence.
                CommitResult::Failed(error) if error.kind() == ErrorKind::SequenceMismatch => {
                    return Box::pin(self.repeat(request)).await?.ok_or_else(|| error.clone());
                }
                CommitResult::Failed(error) => return Err(error.clone()),
                CommitResult::Stale => turns.note_conflict(),
            }
            request.route.meters.retries.increment(1);
            if Instant::now() >= deadline {
                break;
            }
            if attempt >= EAGER_ATTEMPTS {
                tokio::time::sleep(Duration::from_millis(fastrand::u64(..u64::from(attempt.min(50))))).await;
            }
        }
        Err(self.busy(&request.name))
    }

    /// Decides once and queues the result. `None` when it must start over with more turns.
    async fn propose<'a>(
        &'a self,
        request: &Request,
        admission: &Arc<OwnedSemaphorePermit>,
        turns: &mut Turns<'a>,
    ) -> Result<Option<(Arc<Ticket>, Result<Answer>)>> {
        let mut decision = Decision::new(self, request, turns);
        let decided = guard::deciding(pin!(decision.decide())).await;
        let (mut proposed, answer) = match decided.unwrap_or_else(|panic| Err(decision.failure(&panic))) {
            Ok((proposed, answer)) => (proposed, Ok(answer)),
            Err(Interrupt::Failed(error)) if error.is_from_store() => return Err(error),
            // A failure may come of a stale state, so it too is checked against the store.
            Err(Interrupt::Failed(error)) => (Proposed::default(), Err(error)),
            Err(Interrupt::TurnTaken) => return Ok(None),
        };
        decision.condition(&mut proposed.proposal);
        proposed.proposal.is_retry = turns.has_conflicted();
        proposed.proposal._admission = Some(Arc::clone(admission));
        Ok(Some((turns.submit(proposed), answer)))
    }

    pub(crate) fn busy(&self, name: &Name) -> Error {
        let timeout = self.command_timeout;
        ErrorKind::Busy.because(format!("other commands kept {name} busy for {timeout:?}; nothing was stored"))
    }
}
