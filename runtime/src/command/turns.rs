//! The turns that a command holds on the actors that it touches.
//!
//! A command waits for turns only in order of name. When it finds midway that it needs another and that one is taken,
//! it gives up all and starts again with the larger set, so two commands never wait for each other.

use std::sync::Arc;

use tokio::sync::OwnedMutexGuard;
use tokio::time::{Instant, timeout_at};

use super::Proposed;
use super::actor_cache::{LatestState, Slot};
use super::commit::proposal::Ticket;
use crate::actor::ActorType;
use crate::adapter::Name;
use crate::base::{Few, Result};
use crate::decide::Interrupt;
use crate::runtime::Core;
use crate::state::Instance;

pub(crate) struct Turns<'a> {
    core: &'a Core,
    /// In order of name.
    turns: Few<Turn>,
    deadline: Instant,
    /// The names that the last proposal read.
    last_read: Vec<Name>,
    /// When the last proposal was queued, on the clock of [`crate::hot::ActorCache::loads`].
    proposed_at: u64,
    has_conflicted: bool,
}

struct Turn {
    name: Name,
    slot: Arc<Slot>,
    held: Option<OwnedMutexGuard<()>>,
    loaded_at: u64,
}

impl<'a> Turns<'a> {
    pub(crate) fn new(core: &'a Core, names: impl IntoIterator<Item = Name>, deadline: Instant) -> Self {
        let mut turns =
            Self { core, turns: Few::new(), deadline, last_read: Vec::new(), proposed_at: 0, has_conflicted: false };
        for name in names {
            turns.include(&name);
        }
        turns
    }

    fn include(&mut self, name: &Name) -> usize {
        self.turns.binary_search_by(|turn| turn.name.cmp(name)).unwrap_or_else(|place| {
            let turn = Turn { name: name.clone(), slot: self.core.hot.slot(name), held: None, loaded_at: 0 };
            self.turns.insert(place, turn);
            place
        })
    }

    fn release(&mut self) {
        self.turns.iter_mut().for_each(|turn| turn.held = None);
    }

    /// Waits for every turn known to be needed.
    pub(crate) async fn take(&mut self) -> Result<()> {
        self.release();
        for turn in &mut self.turns {
            turn.held = Arc::clone(&turn.slot.turn).try_lock_owned().ok();
            if turn.held.is_some() {
                continue;
            }
            let waiting = Arc::clone(&turn.slot.turn).lock_owned();
            turn.held = Some(timeout_at(self.deadline, waiting).await.map_err(|_| self.core.busy(&turn.name))?);
        }
        if self.must_read_settled() {
            for turn in &self.turns {
                turn.slot.latest().settle().await;
            }
        }
        Ok(())
    }

    /// States of several actors can each be current and still disagree, when one has run ahead of what another has
    /// read of it. With all their turns held and their commits settled, the store has one answer for all.
    fn must_read_settled(&self) -> bool {
        self.has_conflicted && self.turns.len() > 1
    }

    /// The state to decide on.
    pub(crate) async fn read(&mut self, actor_type: &Arc<ActorType>, name: &Name) -> Result<Arc<Instance>, Interrupt> {
        self.core.check_holds(name)?;
        let place = self.include(name);
        let must_read_settled = self.must_read_settled();
        let turn = &mut self.turns[place];
        if turn.held.is_none() {
            turn.held = Some(Arc::clone(&turn.slot.turn).try_lock_owned().map_err(|_| Interrupt::TurnTaken)?);
        }

        let latest = turn.slot.latest();
        let is_outdated = self.has_conflicted && latest.loaded_at <= self.proposed_at;
        // Sources move on without touching the slot, and locks mean that other processes write here.
        let may_have_moved = actor_type.aggregates() || self.core.locks.is_some() || self.core.hot.is_often_stale();
        let needs_check = may_have_moved && !latest.is_pending();
        let instance;
        (instance, turn.loaded_at) = match latest.unless_failed() {
            Some(instance) if !(is_outdated || needs_check || must_read_settled) => {
                (Arc::clone(instance), latest.loaded_at)
            }
            _ => Box::pin(self.core.refresh(actor_type, name, &turn.slot)).await?,
        };
        Ok(instance)
    }

    /// Makes the proposal's states the tips, queues it, and only then lets the next commands in, so that they queue
    /// behind it.
    pub(crate) fn submit(&mut self, Proposed { proposal, latest_states }: Proposed) -> Arc<Ticket> {
        let ticket = Arc::clone(&proposal.ticket);
        for (name, instance) in latest_states {
            let place = self.include(&name);
            let Turn { slot, loaded_at, .. } = &self.turns[place];
            slot.set_latest(LatestState { instance, ticket: Some(Arc::clone(&ticket)), loaded_at: *loaded_at });
        }
        self.last_read.clear();
        if proposal.reads.len() > 1 {
            self.last_read.extend(proposal.reads.iter().map(|(name, _)| name.clone()));
        }
        self.proposed_at = self.core.hot.loads();
        self.core.lifecycle.propose(proposal);
        self.release();
        ticket
    }

    /// Notes that the last proposal was stale. The next attempt also holds the turns of all that it only read.
    pub(crate) fn note_conflict(&mut self) {
        self.has_conflicted = true;
        for name in std::mem::take(&mut self.last_read) {
            self.include(&name);
        }
    }

    pub(crate) fn has_conflicted(&self) -> bool {
        self.has_conflicted
    }
}
