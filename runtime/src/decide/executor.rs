//! One attempt at a command: each taker's guards, then its arms. Nothing here is visible to anybody else.

use std::sync::Arc;

use jiff::Timestamp;

use super::{Answer, Decided, Effects, Request, Ruling};
use crate::actor::{Context, Fault, Stop, Taker};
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
        let mut rulings = Few::new();
        for (taker, name) in request.route.takers().zip(request.addressees()) {
            let first_event = self.effects.events.len();
            let (party, ruling) = Box::pin(self.ask(taker, &name)).await?;
            rulings.push((party, ruling, first_event..self.effects.events.len()));
        }
        self.check_invariants()?;

        let (mut proposed, states) = self.effects.propose(self.core);
        let decided = rulings.into_iter().map(|(party, ruling, events)| {
            let (before, after) = states[party].clone();
            Decided { before, after, ruling, events }
        });
        let answer = Answer { decided: decided.collect(), events: proposed.proposal.events.clone() };
        if request.options.command_id.is_some() {
            proposed.proposal.record = Record::write(request, &answer)?;
        }
        Ok((proposed, answer))
    }

    /// Runs one taker. If any of its arms rejects, the events of its earlier arms are taken back.
    async fn ask(&mut self, taker: &Taker, name: &Name) -> Result<(usize, Ruling), Interrupt> {
        let party = self.join(&taker.kind, name).await?;
        let (entry, message) = (taker.entry(), &*self.request.message);
        let mut context = Context::new(self.now, Arc::clone(&self.core.dependencies));
        let state = &*self.effects.parties[party].now.state;
        let mut arms = (entry.select)(state, message, &context).map_err(|fault| self.failure(&fault))?;
        if arms == 0 {
            return Ok((party, Ruling::Unhandled));
        }
        let savepoint = self.effects.savepoint();
        while arms != 0 {
            let state = &*self.effects.parties[party].now.state;
            let running = self.core.handlers.acquire().await;
            let ran = (entry.run)(state, arms.trailing_zeros(), message, &mut context).await;
            drop(running);
            let refusal = match ran {
                Ok(()) => self.emit_all(party, &mut context).await?.map(Ruling::IdTaken),
                Err(Stop::Reject(rejection)) => Some(Ruling::Rejected(rejection)),
                Err(Stop::Fault(fault)) => return Err(self.failure(&fault)),
            };
            if let Some(refusal) = refusal {
                self.effects.roll_back(savepoint);
                return Ok((party, refusal));
            }
            arms &= arms - 1;
        }
        Ok((party, Ruling::Accepted))
    }

    fn check_invariants(&self) -> Result<(), Interrupt> {
        for party in self.effects.parties.iter().filter(|party| party.has_own_events()) {
            if let Some(invariant) = party.now.state.invariant_broken().map_err(|fault| self.failure(&fault))? {
                let (topic, actor) = (self.request.route.topic(), &party.now.name);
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
