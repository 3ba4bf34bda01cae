//! One attempt at a command: each taker's guards, then its arms. Nothing here is visible to anybody else.

use std::sync::Arc;

use jiff::Timestamp;

use super::{Answer, AnyOutcome, Decided, Effects, Request};
use crate::actor::{Context, Fault, Recipient, Stop};
use crate::adapter::Name;
use crate::base::{Error, ErrorKind, Few};
use crate::command::{Proposal, Proposed, Record, Turns};
use crate::runtime::Core;

/// Why an attempt ended without an answer.
pub(crate) enum Interrupt {
    /// Another command holds the turn of an actor that this one turned out to need.
    TurnTaken,
    Failed(Error),
}

impl<E: Into<Error>> From<E> for Interrupt {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

pub(crate) struct Decision<'a, 'core> {
    pub(crate) core: &'core Core,
    pub(crate) request: &'a Request,
    pub(crate) turns: &'a mut Turns<'core>,
    pub(crate) now: Timestamp,
    pub(crate) effects: Effects,
}

impl<'a, 'core> Decision<'a, 'core> {
    pub(crate) fn new(core: &'core Core, request: &'a Request, turns: &'a mut Turns<'core>) -> Self {
        Self { core, request, turns, now: core.clock.now(), effects: Effects::default() }
    }

    pub(crate) async fn decide(&mut self) -> Result<(Proposed, Answer), Interrupt> {
        let request = self.request;
        let mut outcomes = Few::new();
        for (recipient, name) in request.route.recipients().zip(request.addressees()) {
            let first_event = self.effects.events.len();
            let (participant, outcome) = Box::pin(self.run_recipient(recipient, &name)).await?;
            outcomes.push((participant, outcome, first_event..self.effects.events.len()));
        }
        self.check_invariants()?;

        let (mut proposed, states) = self.effects.propose(self.core);
        let decided = outcomes.into_iter().map(|(participant, outcome, events)| {
            let (before, after) = states[participant].clone();
            Decided { before, after, outcome, events }
        });
        let answer = Answer { decided: decided.collect(), events: proposed.proposal.events.clone() };
        if request.options.command_id.is_some() {
            proposed.proposal.record = Record::write(request, &answer)?;
        }
        Ok((proposed, answer))
    }

    /// Runs one taker. If any of its arms rejects, the events of its earlier arms are taken back.
    async fn run_recipient(&mut self, recipient: &Recipient, name: &Name) -> Result<(usize, AnyOutcome), Interrupt> {
        let participant = self.join(&recipient.actor_type, name).await?;
        let (entry, message) = (recipient.entry(), &*self.request.message);
        let mut context = Context::new(self.now, Arc::clone(&self.core.dependencies));
        let state = &*self.effects.participants[participant].now.state;
        let mut arms = (entry.select)(state, message, &context).map_err(|fault| self.failure(&fault))?;
        if arms == 0 {
            return Ok((participant, AnyOutcome::Unhandled));
        }
        let savepoint = self.effects.savepoint();
        while arms != 0 {
            let state = &*self.effects.participants[participant].now.state;
            let running = self.core.handlers.acquire().await;
            let ran = (entry.run)(state, arms.trailing_zeros(), message, &mut context).await;
            drop(running);
            let refusal = match ran {
                Ok(()) => self.emit_all(participant, &mut context).await?.map(AnyOutcome::IdTaken),
                Err(Stop::Reject(rejection)) => Some(AnyOutcome::Rejected(rejection)),
                Err(Stop::Fault(fault)) => return Err(self.failure(&fault)),
            };
            if let Some(refusal) = refusal {
                self.effects.roll_back(savepoint);
                return Ok((participant, refusal));
            }
            arms &= arms - 1;
        }
        Ok((participant, AnyOutcome::Accepted))
    }

    fn check_invariants(&self) -> Result<(), Interrupt> {
        for participant in self.effects.participants.iter().filter(|participant| participant.has_own_events()) {
            if let Some(invariant) = participant.now.state.invariant_broken().map_err(|fault| self.failure(&fault))? {
                let (topic, actor) = (self.request.route.topic(), &participant.now.name);
                let message = format!("`{topic}` would break the invariant `{invariant}` of {actor}");
                return Err(ErrorKind::InvariantBroken.because(message).into());
            }
        }
        Ok(())
    }

    pub(crate) fn failure(&self, fault: &Fault) -> Interrupt {
        let Request { route, name, .. } = self.request;
        ErrorKind::HandlerFailed.because(format!("`{}` failed on {name}: {fault}", route.topic())).into()
    }

    /// Makes a proposal conditional on what was read, and on the command id being unused.
    pub(crate) fn condition(self, proposal: &mut Proposal) {
        proposal.reads = self.effects.reads;
        proposal.key = self.request.key();
        proposal.length = self.request.options.sequence;
    }
}
