//! The loop of a command: decide on the state in memory, commit on the condition that it was current, or try again.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, timeout_at};
use tracing::Instrument;

use super::commit::proposal::{CommitResult, Ticket};
use super::propose::{Proposed, Proposer};
use super::repeat::first_outcomes;
use super::turns::{Interrupt, Turns};
use super::{Actors, Queue};
use crate::actor::ActorType;
use crate::adapter::{Locks, Name};
use crate::base::{ErrorKind, Result, guard};
use crate::decide::{ActorReader, Answer, Effects, Executor, Handled, Outcomes, Request};
use crate::state::Instance;

/// This many attempts follow each other at once. Later ones wait a random moment, so that competing processes do not
/// keep colliding.
const EAGER_ATTEMPTS: u32 = 8;

/// Runs the commands of one partition.
pub(crate) struct Dispatcher {
    pub(crate) executor: Arc<Executor>,
    pub(crate) actors: Actors,
    pub(crate) proposer: Proposer,
    pub(crate) queue: Queue,
    pub(crate) locks: Option<Arc<dyn Locks>>,
    pub(crate) timeout: Duration,
}

/// A command's place among those in flight.
type Admission = Arc<OwnedSemaphorePermit>;

impl Dispatcher {
    pub(crate) async fn run(&self, request: Arc<Request>) -> Result<Outcomes> {
        let (started, meters) = (Instant::now(), &request.route.meters);
        let (topic, id, command_id) = (request.route.topic(), &*request.name.id, request.options.command_id.as_deref());
        let span = tracing::debug_span!("command", topic, id, command_id);
        let outcomes = self.admit_and_run(&request).instrument(span).await;
        let counter = match &outcomes {
            Err(_) => &meters.failed,
            Ok(outcomes) if outcomes.is_repeat() => &meters.repeated,
            Ok(outcomes) if outcomes.results().iter().any(Handled::is_accepted) => &meters.accepted,
            Ok(outcomes) if outcomes.results().iter().any(Handled::is_rejected) => &meters.rejected,
            Ok(_) => &meters.unhandled,
        };
        counter.increment(1);
        meters.seconds.record(started.elapsed());
        outcomes
    }

    async fn admit_and_run(&self, request: &Arc<Request>) -> Result<Outcomes> {
        request.check()?;
        let admission = Arc::new(self.queue.admit().await?);
        let deadline = Instant::now() + self.timeout;
        let Some(locks) = &self.locks else { return self.run_until_committed(request, &admission, deadline).await };
        let Ok(lock) = timeout_at(deadline, locks.lock(&request.name)).await else {
            return Box::pin(self.give_up(request, &request.name)).await;
        };
        let outcomes = Box::pin(self.run_until_committed(request, &admission, deadline)).await;
        match lock {
            Ok(lock) => lock.release().await,
            // The commit is conditional anyway.
            Err(error) => tracing::warn!(%error, "a lock could not be had; the command ran without it"),
        }
        outcomes
    }

    async fn run_until_committed(
        &self,
        request: &Arc<Request>,
        admission: &Admission,
        deadline: Instant,
    ) -> Result<Outcomes> {
        let (mut turns, loader) = (Turns::new(&self.actors, request.addressees()), &self.actors.loader);
        for attempt in 0u32.. {
            if let Err(name) = turns.take(deadline).await {
                return Box::pin(self.give_up(request, &name)).await;
            }
            // A repeated command id makes the commit conflict, so it need not be looked up first. The exception is a
            // handler with dependencies, which might do its outside work twice.
            if (attempt > 0 || request.route.has_dependencies())
                && let Some(repeat) = Box::pin(first_outcomes(loader, request)).await?
            {
                return Ok(repeat);
            }
            // The boxes keep each future under a kilobyte, past which allocators are several times slower.
            let Some((ticket, answer)) = Box::pin(self.decide(request, admission, &mut turns)).await? else { continue };
            match ticket.wait().await {
                CommitResult::Committed { after } => return answer.map(|answer| answer.at(request, *after)),
                // An earlier delivery of this same command may be what moved the sequence.
                CommitResult::Failed(error) if error.kind() == ErrorKind::SequenceMismatch => {
                    return Box::pin(first_outcomes(loader, request)).await?.ok_or_else(|| error.clone());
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
        Box::pin(self.give_up(request, &request.name)).await
    }

    /// Decides once and queues the result. Returns `None` when the command must start over with more turns.
    async fn decide(
        &self,
        request: &Request,
        admission: &Admission,
        turns: &mut Turns<'_>,
    ) -> Result<Option<(Arc<Ticket>, Result<Answer>)>> {
        let (mut effects, retried_at) = (Effects::default(), turns.has_conflicted.then(Instant::now));
        let decided = match self.executor.decide(request, self.executor.clock.now(), turns, &mut effects).await {
            // Index keys and the JSON of a rejection come from users' code too.
            Ok(responses) => guard::catch(|| self.proposer.answer(request, &mut effects, responses))
                .unwrap_or_else(|panic| Err(request.failure(&panic))),
            Err(Interrupt::Failed(error)) => Err(error),
            Err(Interrupt::TurnTaken) => return Ok(None),
        };
        let (mut proposed, answer) = match decided {
            Ok((proposed, answer)) => (proposed, Ok(answer)),
            Err(error) if error.is_from_store() => return Err(error),
            // A stale state may have caused the failure, so its reads are checked against the store too.
            Err(error) => (Proposed::default(), Err(error)),
        };
        let proposal = &mut proposed.proposal;
        (proposal.reads, proposal.key, proposal.length) = (effects.reads, request.key(), request.options.sequence);
        (proposal.retry_took, proposal._admission) =
            (retried_at.map(|started| started.elapsed()), Some(Arc::clone(admission)));
        Ok(Some((turns.submit(proposed, &self.queue), answer)))
    }

    /// The actor with every committed event. With `snapshotOnRead`, this takes a snapshot if one is due.
    pub(crate) async fn fetch(&self, actor_type: &Arc<ActorType>, name: &Name) -> Result<Arc<Instance>> {
        self.queue.check_open()?;
        let instance = self.actors.fetch(actor_type, name).await?;
        if actor_type.model().snapshot_on_read && instance.is_due_for_snapshot() {
            return Ok(Box::pin(self.snapshot_on_read(&instance)).await.unwrap_or(instance));
        }
        Ok(instance)
    }

    /// An actor that only aggregates gets its system id here, so this needs a commit. Returns the state with its new
    /// vector clock, or `None` when a command came in between, which takes the snapshot instead.
    async fn snapshot_on_read(&self, fetched: &Instance) -> Option<Arc<Instance>> {
        let (mut turns, mut effects, clock) = (Turns::new(&self.actors, []), Effects::default(), &self.executor.clock);
        let before = turns.read(&fetched.actor_type, &fetched.name).await.ok()?;
        let actor = before.is_due_for_snapshot().then(|| effects.add_participant(before, true))?;
        effects.assign_system_id(actor, clock, clock.now());
        let (mut proposed, mut states) = self.proposer.propose(&mut effects);
        proposed.proposal.reads = effects.reads;
        let is_committed = matches!(turns.submit(proposed, &self.queue).wait().await, CommitResult::Committed { .. });
        states.pop().map(|(_, after)| after).filter(|_| is_committed)
    }

    /// Ends a command whose time has run out. An earlier delivery of it may have been stored all the same.
    async fn give_up(&self, request: &Arc<Request>, busy: &Name) -> Result<Outcomes> {
        let message = format!("other commands kept {busy} busy for {:?}; nothing was stored", self.timeout);
        first_outcomes(&self.actors.loader, request).await?.ok_or_else(|| ErrorKind::Busy.because(message))
    }
}
