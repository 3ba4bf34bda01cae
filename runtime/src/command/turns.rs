//! The turns that a command holds on the actors that it touches. One command at a time has an actor's turn.
//!
//! A command waits for turns only in order of name. When it finds midway that it needs another and that one is taken,
//! it gives up all and starts again with the larger set, so two commands never wait for each other.

use std::sync::Arc;

use tokio::sync::OwnedMutexGuard;
use tokio::time::{Instant, timeout_at};

use super::actor_cache::{LatestState, Slot};
use super::commit::proposal::Ticket;
use super::propose::Proposed;
use super::{Actors, Queue};
use crate::actor::ActorType;
use crate::adapter::{Head, Name, Position};
use crate::base::{Error, Few, Result};
use crate::decide::ActorReader;
use crate::state::{Instance, NewSources};

pub(super) struct Turns<'a> {
    actors: &'a Actors,
    /// In order of name.
    turns: Few<Turn>,
    /// The names that the last proposal read.
    last_read: Vec<Name>,
    /// How many loads had begun when the last proposal was queued.
    proposed_at: u64,
    pub(super) has_conflicted: bool,
}

struct Turn {
    name: Name,
    slot: Arc<Slot>,
    held: Option<OwnedMutexGuard<()>>,
    loaded_at: u64,
}

/// Why an attempt ended without an answer.
pub(super) enum Interrupt {
    /// Another command holds the turn of an actor that this one turned out to need.
    TurnTaken,
    Failed(Error),
}

impl From<Error> for Interrupt {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl<'a> Turns<'a> {
    pub(super) fn new(actors: &'a Actors, names: impl IntoIterator<Item = Name>) -> Self {
        let mut turns =
            Self { actors, turns: Few::new(), last_read: Vec::new(), proposed_at: 0, has_conflicted: false };
        for name in names {
            turns.include(&name);
        }
        turns
    }

    fn include(&mut self, name: &Name) -> usize {
        self.turns.binary_search_by(|turn| turn.name.cmp(name)).unwrap_or_else(|place| {
            let turn = Turn { name: name.clone(), slot: self.actors.cache.slot(name), held: None, loaded_at: 0 };
            self.turns.insert(place, turn);
            place
        })
    }

    fn release(&mut self) {
        self.turns.iter_mut().for_each(|turn| turn.held = None);
    }

    /// Waits for every turn known to be needed. The error is the actor whose turn did not come by the deadline.
    pub(super) async fn take(&mut self, deadline: Instant) -> Result<(), Name> {
        self.release();
        for turn in &mut self.turns {
            turn.held = Arc::clone(&turn.slot.turn).try_lock_owned().ok();
            if turn.held.is_none() {
                let waiting = Arc::clone(&turn.slot.turn).lock_owned();
                turn.held = Some(timeout_at(deadline, waiting).await.map_err(|_| turn.name.clone())?);
            }
        }
        if self.must_read_committed() {
            for turn in &self.turns {
                turn.slot.latest().wait_for_commit().await;
            }
        }
        Ok(())
    }

    /// Two states in memory can disagree: one may hold uncommitted events that the other, which aggregates it, has not
    /// read. So after a conflict, a command with several actors waits for their commits and reads them from the store.
    fn must_read_committed(&self) -> bool {
        self.has_conflicted && self.turns.len() > 1
    }

    /// Puts the proposal's states in memory and queues it. Only then does it let the next commands in, so that they
    /// queue behind it.
    pub(super) fn submit(&mut self, Proposed { proposal, states }: Proposed, queue: &Queue) -> Arc<Ticket> {
        let ticket = Arc::clone(&proposal.ticket);
        for (name, instance) in states {
            let place = self.include(&name);
            let Turn { slot, loaded_at, .. } = &self.turns[place];
            slot.set_latest(LatestState { instance, ticket: Some(Arc::clone(&ticket)), loaded_at: *loaded_at });
        }
        self.last_read.clear();
        if proposal.reads.len() > 1 {
            self.last_read.extend(proposal.reads.iter().map(|(name, _)| name.clone()));
        }
        self.proposed_at = self.actors.cache.loads();
        queue.propose(proposal);
        self.release();
        ticket
    }

    /// Notes that the last proposal was stale. The next attempt also holds the turns of all that it only read.
    pub(super) fn note_conflict(&mut self) {
        self.has_conflicted = true;
        for name in std::mem::take(&mut self.last_read) {
            self.include(&name);
        }
    }
}

impl ActorReader for Turns<'_> {
    type Error = Interrupt;

    /// Takes the actor's turn, and gives its newest state in this process, whether or not that is committed.
    async fn read(&mut self, actor_type: &Arc<ActorType>, name: &Name) -> Result<Arc<Instance>, Interrupt> {
        let actors = self.actors;
        actors.check_holds(name)?;
        let (place, must_read_committed) = (self.include(name), self.must_read_committed());
        let turn = &mut self.turns[place];
        if turn.held.is_none() {
            turn.held = Some(Arc::clone(&turn.slot.turn).try_lock_owned().map_err(|_| Interrupt::TurnTaken)?);
        }

        let latest = turn.slot.latest();
        let predates_conflict = self.has_conflicted && latest.loaded_at <= self.proposed_at;
        let is_likely_stale = actors.is_likely_stale(actor_type) && !latest.is_pending();
        let instance;
        (instance, turn.loaded_at) = match latest.unless_failed() {
            Some(instance) if !(predates_conflict || is_likely_stale || must_read_committed) => {
                (Arc::clone(instance), latest.loaded_at)
            }
            _ => Box::pin(actors.cache.refresh(&actors.loader, actor_type, name, &turn.slot)).await?,
        };
        Ok(instance)
    }

    async fn heads(&self, names: &[Name]) -> Result<(Position, Vec<Head>)> {
        Ok(self.actors.loader.log.heads(names).await?)
    }

    async fn read_history(&self, instance: &mut Instance, sources: NewSources<'_>, until: Position) -> Result<()> {
        self.actors.loader.read_history(instance, sources, until).await
    }
}
