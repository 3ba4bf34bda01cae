//! Turns a command's effects into what the store must write and what memory must hold.

use std::sync::Arc;

use super::commit::proposal::{Proposal, RowWrite};
use super::repeat::Record;
use crate::actor::RowKind;
use crate::adapter::Name;
use crate::base::{Few, Result};
use crate::decide::{Answer, Effects, Participant, RecipientResult, Request, Response};
use crate::load::{SharedCaches, Snapshots};
use crate::state::{Instance, changed_rows};

pub(crate) struct Proposer {
    pub(crate) snapshots: Arc<Snapshots>,
    pub(crate) caches: Arc<SharedCaches>,
    /// Whether the search indexes live in the event store, so that a commit can write them.
    pub(crate) is_index_in_commits: bool,
}

#[derive(Default)]
pub(super) struct Proposed {
    pub(super) proposal: Proposal,
    /// The state that the next command decides on, for each name. With `None` it must load one.
    pub(super) states: Few<(Name, Option<Arc<Instance>>)>,
}

/// A participant before and after the command.
type Change = (Arc<Instance>, Arc<Instance>);

impl Proposer {
    /// The proposal of a command, and what its caller is told if that commits.
    pub(super) fn answer(
        &self,
        request: &Request,
        effects: &mut Effects,
        responses: Few<Response>,
    ) -> Result<(Proposed, Answer)> {
        let (mut proposed, changes) = self.propose(effects);
        let results = responses.into_iter().map(|Response { participant, outcome, events }| {
            let (before, after) = changes[participant].clone();
            RecipientResult { before, after, outcome, events }
        });
        let answer = Answer { results: results.collect(), events: proposed.proposal.events.clone() };
        if request.options.command_id.is_some() {
            proposed.proposal.record = Record::write(request, &answer)?;
        }
        Ok((proposed, answer))
    }

    /// Moves the writes out of `effects`. The reads stay, since a failure must also be checked against the store.
    pub(super) fn propose(&self, effects: &mut Effects) -> (Proposed, Few<Change>) {
        let mut proposed = Proposed::default();
        if effects.events.is_empty() && !effects.participants.iter().any(|actor| actor.now.is_due_for_snapshot()) {
            let unchanged = effects.participants.drain(..).map(|actor| (Arc::clone(&actor.before), actor.before));
            return (proposed, unchanged.collect());
        }
        let Proposed { proposal, states } = &mut proposed;
        proposal.writes = effects.written_heads();
        proposal.rows = self.row_writes(&effects.participants);
        proposal.events = std::mem::take(&mut effects.events);
        proposal.name_changes = std::mem::take(&mut effects.name_changes);
        proposal.bytes = effects.bytes;

        let mut changes = Few::new();
        for Participant { before, mut now, .. } in effects.participants.drain(..) {
            if now.actor_type.aggregates() {
                proposal.writes.iter().for_each(|(name, head)| now.set_link_head(name, *head));
            }
            let now = self.save_after_commit(proposal, &before, now);
            states.push((before.name.clone(), (now.name == before.name).then(|| Arc::clone(&now))));
            changes.push((before, now));
        }
        // Memory may hold an empty actor under the id that another has just been renamed to.
        let renamed = changes.iter().filter(|(before, now)| before.name != now.name);
        states.extend(renamed.map(|(_, now)| (now.name.clone(), None)));
        (proposed, changes)
    }

    /// Has an actor's snapshot saved, if one is due, and its events cached, once they are durable.
    fn save_after_commit(&self, proposal: &mut Proposal, before: &Instance, mut now: Instance) -> Arc<Instance> {
        let (due, now) = (self.snapshots.take_if_due(&mut now), Arc::new(now));
        if let Some(after_version) = due {
            let (snapshots, now) = (Arc::clone(&self.snapshots), Arc::clone(&now));
            proposal.after_commit.push(Box::new(move |position| snapshots.save(now, position, after_version)));
        }
        let mut run = self.caches.recorder(before);
        if run.is_wanted() {
            let own = proposal.events.iter().filter(|event| Some(event.system_id) == now.system_id());
            own.for_each(|event| run.record(Arc::clone(event)));
            let caches = Arc::clone(&self.caches);
            proposal.after_commit.push(Box::new(move |_| caches.cache_events(run)));
        }
        now
    }

    /// The computed rows that the command changes. Removals come first, since one actor may take the id that another
    /// gives up.
    fn row_writes(&self, participants: &[Participant]) -> Few<RowWrite> {
        let (mut removals, mut writes) = (Vec::new(), Few::new());
        for Participant { before, now, .. } in participants.iter().filter(|actor| actor.has_own_events()) {
            for &kind in &now.actor_type.row_kinds {
                let can_write = match kind {
                    // An actor that aggregates also changes without a commit of its own, so a search updates its index.
                    RowKind::Index => self.is_index_in_commits && !now.actor_type.aggregates(),
                };
                let (actor_type, fingerprint) = (&now.actor_type.name, can_write.then_some(now.actor_type.fingerprint));
                let write = |entries| RowWrite { kind, actor_type: Arc::clone(actor_type), fingerprint, entries };
                let (removed, written) = if can_write { changed_rows(kind, before, now) } else { Default::default() };
                removals.extend((!removed.is_empty()).then(|| write(removed)));
                writes.push(write(written));
            }
        }
        if removals.is_empty() { writes } else { removals.into_iter().chain(writes).collect() }
    }
}
