//! Decides a command once: the guards of each actor type that takes it, and then the arms that passed.

use std::ops::Range;
use std::pin::pin;
use std::sync::Arc;

use jiff::Timestamp;

use super::handler_limits::HandlerLimits;
use super::{AnyOutcome, Effects, Request};
use crate::actor::{ActorType, Context, Dependencies, Recipient, Registry, Stop};
use crate::adapter::{Head, Name, Position};
use crate::base::{Clock, Error, ErrorKind, Few, Result, guard};
use crate::state::{Instance, NewSources};

/// Where the executor gets the actors that a command touches.
pub(crate) trait ActorReader: Send + Sync {
    type Error: From<Error> + Send;

    /// The actor that has a name, as it was before the command.
    fn read(
        &mut self,
        actor_type: &Arc<ActorType>,
        name: &Name,
    ) -> impl Future<Output = Result<Arc<Instance>, Self::Error>> + Send;

    /// Whether [`ActorReader::read`] gives the actor's real state. If not, its events are checked but not applied, and
    /// another actor may take its id.
    fn knows(&self, _name: &Name) -> bool {
        true
    }

    /// The length of the log, and the head of each name.
    fn heads(&self, names: &[Name]) -> impl Future<Output = Result<(Position, Vec<Head>)>> + Send;

    /// Applies to `instance` the earlier events of sources that it has just linked, reading the log up to `until`.
    fn read_history(
        &self,
        instance: &mut Instance,
        sources: NewSources<'_>,
        until: Position,
    ) -> impl Future<Output = Result<()>> + Send;
}

pub(crate) struct Executor {
    pub(crate) registry: Arc<Registry>,
    pub(crate) dependencies: Arc<Dependencies>,
    pub(crate) clock: Clock,
    /// A scenario has none, since it may run with no timer.
    pub(crate) handler_limits: Option<HandlerLimits>,
}

/// What one recipient made of a command.
pub(crate) struct Response {
    /// Its place in [`Effects::participants`].
    pub(crate) participant: usize,
    pub(crate) outcome: AnyOutcome,
    /// Which of [`Effects::events`] it emitted.
    pub(crate) events: Range<usize>,
}

/// One run of a command.
pub(super) struct Attempt<'a, R> {
    pub(super) executor: &'a Executor,
    pub(super) request: &'a Request,
    pub(super) now: Timestamp,
    pub(super) reader: &'a mut R,
    pub(super) effects: &'a mut Effects,
}

impl Executor {
    /// Decides a command at the time `now`. What it reads and emits goes into `effects`, which hold the reads even
    /// after an error. A panic in a handler is an error too.
    pub(crate) async fn decide<R: ActorReader>(
        &self,
        request: &Request,
        now: Timestamp,
        reader: &mut R,
        effects: &mut Effects,
    ) -> Result<Few<Response>, R::Error> {
        let mut attempt = Attempt { executor: self, request, now, reader, effects };
        guard::deciding(pin!(attempt.run())).await.map_err(|panic| request.failure(&panic))?
    }
}

impl<R: ActorReader> Attempt<'_, R> {
    async fn run(&mut self) -> Result<Few<Response>, R::Error> {
        let (request, mut responses) = (self.request, Few::new());
        for (recipient, name) in request.route.recipients().zip(request.addressees()) {
            let first_event = self.effects.events.len();
            let (participant, outcome) = Box::pin(self.run_recipient(recipient, &name)).await?;
            responses.push(Response { participant, outcome, events: first_event..self.effects.events.len() });
        }
        self.check_invariants()?;
        Ok(responses)
    }

    /// If any of the recipient's arms rejects, the events of its earlier arms are taken back.
    async fn run_recipient(&mut self, recipient: &Recipient, name: &Name) -> Result<(usize, AnyOutcome), R::Error> {
        let actor = self.join(&recipient.actor_type, name).await?;
        let (entry, message) = (recipient.entry(), &*self.request.message);
        let mut context = Context::new(self.now, Arc::clone(&self.executor.dependencies));
        let state = &*self.effects.participants[actor].now.state;
        let mut arms = (entry.select)(state, message, &context).map_err(|fault| self.request.failure(&fault))?;
        if arms == 0 {
            return Ok((actor, AnyOutcome::Unhandled));
        }
        let savepoint = self.effects.savepoint();
        while arms != 0 {
            let state = &*self.effects.participants[actor].now.state;
            let running = (entry.run)(state, arms.trailing_zeros(), message, &mut context);
            let ran = match &self.executor.handler_limits {
                Some(limits) => limits.run(entry.type_id, running).await?,
                None => running.await,
            };
            let refusal = match ran {
                Ok(()) => self.emit_all(actor, &mut context).await?.map(AnyOutcome::IdTaken),
                Err(Stop::Reject(rejection)) => Some(AnyOutcome::Rejected(rejection)),
                Err(Stop::Fault(fault)) => return Err(self.request.failure(&fault).into()),
            };
            if let Some(refusal) = refusal {
                self.effects.roll_back(savepoint);
                return Ok((actor, refusal));
            }
            arms &= arms - 1;
        }
        Ok((actor, AnyOutcome::Accepted))
    }

    fn check_invariants(&self) -> Result<()> {
        for actor in self.effects.participants.iter().filter(|actor| actor.is_known && actor.has_own_events()) {
            let broken = actor.now.state.invariant_broken().map_err(|fault| self.request.failure(&fault))?;
            if let Some(invariant) = broken {
                let (topic, name) = (self.request.route.topic(), &actor.now.name);
                let message = format!("`{topic}` would break the invariant `{invariant}` of {name}");
                return Err(ErrorKind::InvariantBroken.because(message));
            }
        }
        Ok(())
    }
}
