//! Turns a command's effects into what the store must write and the hot cache must hold.

use std::sync::Arc;

use super::commit::proposal::Verdict;
use super::{Proposal, Turns};
use crate::adapter::{Head, IndexWrite, Name};
use crate::base::Few;
use crate::decide::{Effects, Party};
use crate::runtime::Core;
use crate::state::{Instance, changed_entries};

#[derive(Default)]
pub(crate) struct Proposed {
    pub(crate) proposal: Proposal,
    /// The state to run ahead on under each name, or `None` when the name was given up.
    pub(crate) tips: Few<(Name, Option<Arc<Instance>>)>,
}

/// A party before and after the command.
type States = (Arc<Instance>, Arc<Instance>);

impl Effects {
    /// Leaves only the reads behind.
    pub(crate) fn propose(&mut self, core: &Core) -> (Proposed, Few<States>) {
        let mut proposed = Proposed::default();
        if self.events.is_empty() && !self.parties.iter().any(|party| party.now.is_due_for_snapshot()) {
            let unchanged = self.parties.drain(..).map(|party| (Arc::clone(&party.before), party.before));
            return (proposed, unchanged.collect());
        }
        let Proposed { proposal, tips } = &mut proposed;
        proposal.writes = self.written_heads();
        proposal.indexes = index_writes(core, &self.parties);

        let mut states = Few::new();
        for Party { before, mut now } in self.parties.drain(..) {
            if now.kind.aggregates() {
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
            tips.push((before.name.clone(), (now.name == before.name).then(|| Arc::clone(&now))));
            states.push((before, now));
        }
        // What the slot of a name that was just taken holds is out of date.
        let taken = states.iter().filter(|(before, now)| before.name != now.name);
        tips.extend(taken.map(|(_, now)| (now.name.clone(), None)));
        proposal.events = std::mem::take(&mut self.events);
        proposal.name_changes = std::mem::take(&mut self.name_changes);
        proposal.bytes = self.bytes;
        (proposed, states)
    }

    fn written_heads(&self) -> Few<(Name, Head)> {
        let moved = self.parties.iter().filter(|party| party.now.progress.head != party.before.progress.head);
        let released = self.name_changes.iter().filter(|change| !change.taken);
        let released = released.filter_map(|change| Some((change.name.clone(), self.written_head(&change.name)?)));
        moved.map(|party| (party.now.name.clone(), party.now.progress.head)).chain(released).collect()
    }
}

/// An actor that aggregates also changes with no command of its own, so its index is left to `find`.
fn index_writes(core: &Core, parties: &[Party]) -> Few<IndexWrite> {
    let (mut removals, mut writes) = (Vec::new(), Few::new());
    for Party { before, now } in parties.iter().filter(|party| party.has_own_events()) {
        let fingerprint = (core.indexes.are_in_commits && !now.kind.aggregates()).then_some(now.kind.fingerprint);
        let write = |entries| IndexWrite { index: Arc::clone(&now.kind.name), fingerprint, entries };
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
        let before = turns.read(&fetched.kind, &fetched.name).await.ok()?;
        if !before.is_due_for_snapshot() {
            return None;
        }
        let mut effects = Effects::default();
        effects.add_party(before);
        effects.claim(0, &self.clock, self.clock.now());
        let (mut proposed, mut states) = effects.propose(self);
        proposed.proposal.reads = effects.reads;
        let is_committed = matches!(turns.submit(proposed).wait().await, Verdict::Committed { .. });
        states.pop().map(|(_, after)| after).filter(|_| is_committed)
    }
}
