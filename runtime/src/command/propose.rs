//! Turns a command's effects into what the store must write and the hot cache must hold.

use std::sync::Arc;

use super::commit::proposal::CommitResult;
use super::{Proposal, Turns};
use crate::adapter::{Head, IndexWrite, Name};
use crate::base::Few;
use crate::decide::{Effects, Participant};
use crate::runtime::Core;
use crate::state::{Instance, changed_entries};

#[derive(Default)]
pub(crate) struct Proposed {
    pub(crate) proposal: Proposal,
    /// The state to run ahead on under each name, or `None` when the name was given up.
    pub(crate) latest_states: Few<(Name, Option<Arc<Instance>>)>,
}

/// A party before and after the command.
type States = (Arc<Instance>, Arc<Instance>);

impl Effects {
    /// Leaves only the reads behind.
    pub(crate) fn propose(&mut self, core: &Core) -> (Proposed, Few<States>) {
        let mut proposed = Proposed::default();
        if self.events.is_empty() && !self.participants.iter().any(|participant| participant.now.is_due_for_snapshot())
        {
            let unchanged =
                self.participants.drain(..).map(|participant| (Arc::clone(&participant.before), participant.before));
            return (proposed, unchanged.collect());
        }
        let Proposed { proposal, latest_states } = &mut proposed;
        proposal.writes = self.written_heads();
        proposal.indexes = index_writes(core, &self.participants);

        let mut states = Few::new();
        for Participant { before, mut now } in self.participants.drain(..) {
            if now.actor_type.aggregates() {
                proposal.writes.iter().for_each(|(name, head)| now.set_link_head(name, *head));
            }
            let snapshot = core.snapshots.take_if_due(&mut now);
            let now = Arc::new(now);
            proposal.snapshots.extend(snapshot.map(|after_version| (Arc::clone(&now), after_version)));
            let mut run = core.caches.recorder(&before);
            if run.is_wanted() {
                let own = self.events.iter().filter(|event| Some(event.system_id) == now.system_id());
                own.for_each(|event| run.record(Arc::clone(event)));
                proposal.event_runs.push(run);
            }
            latest_states.push((before.name.clone(), (now.name == before.name).then(|| Arc::clone(&now))));
            states.push((before, now));
        }
        // What the slot of a name that was just taken holds is out of date.
        let taken = states.iter().filter(|(before, now)| before.name != now.name);
        latest_states.extend(taken.map(|(_, now)| (now.name.clone(), None)));
        proposal.events = std::mem::take(&mut self.events);
        proposal.name_changes = std::mem::take(&mut self.name_changes);
        proposal.bytes = self.bytes;
        (proposed, states)
    }

    fn written_heads(&self) -> Few<(Name, Head)> {
        let moved = self
            .participants
            .iter()
            .filter(|participant| participant.now.progress.head != participant.before.progress.head);
        let released = self.name_changes.iter().filter(|change| !change.taken);
        let released = released.filter_map(|change| Some((change.name.clone(), self.written_head(&change.name)?)));
        moved.map(|participant| (participant.now.name.clone(), participant.now.progress.head)).chain(released).collect()
    }
}

/// An actor that aggregates also changes with no command of its own, so its index is left to `find`.
fn index_writes(core: &Core, participants: &[Participant]) -> Few<IndexWrite> {
    let (mut removals, mut writes) = (Vec::new(), Few::new());
    for Participant { before, now } in participants.iter().filter(|participant| participant.has_own_events()) {
        let fingerprint =
            (core.indexes.are_in_commits && !now.actor_type.aggregates()).then_some(now.actor_type.fingerprint);
        let write = |entries| IndexWrite { index: Arc::clone(&now.actor_type.name), fingerprint, entries };
        let before = Some(&**before).filter(|before| before.exists());
        match before {
            _ if fingerprint.is_none() => writes.push(write(Vec::new())),
            Some(before) if before.name != now.name => {
                removals.push(write(changed_entries(&before.name, Some(before), None)));
                writes.push(write(changed_entries(&now.name, None, Some(now))));
            }
            _ => writes.push(write(changed_entries(&now.name, before, Some(now)))),
        }
    }
    // One party may take the id that another gives up.
    if removals.is_empty() { writes } else { removals.into_iter().chain(writes).collect() }
}

impl Core {
    /// Takes the snapshot that a fetch of `fetched` has made due. A view gets its system id here.
    ///
    /// Returns the state with its new vector, or `None` when a command came in between, which will take it instead.
    pub(crate) async fn snapshot_on_read(&self, fetched: &Instance) -> Option<Arc<Instance>> {
        let mut turns = Turns::new(self, [], tokio::time::Instant::now());
        let before = turns.read(&fetched.actor_type, &fetched.name).await.ok()?;
        if !before.is_due_for_snapshot() {
            return None;
        }
        let mut effects = Effects::default();
        effects.add_participant(before);
        effects.assign_system_id(0, &self.clock, self.clock.now());
        let (mut proposed, mut states) = effects.propose(self);
        proposed.proposal.reads = effects.reads;
        let is_committed = matches!(turns.submit(proposed).wait().await, CommitResult::Committed { .. });
        states.pop().map(|(_, after)| after).filter(|_| is_committed)
    }
}
