//! Lets the store skip its version checks when no other process has written since this one's last commit.
//!
//! An actor's head changes only with an event. So while the log still ends with the last event that this process
//! wrote, the heads that earlier commits checked or wrote still hold. That spares the store two index searches for each
//! command. The length alone would not do, since a log that has lost commits can grow to the same length again.

use foldhash::HashMap;

use super::proposal::Proposal;
use crate::adapter::{Batch, Head, Name, Position, Vouched};

/// Past this many it starts over, and each name is checked once more.
const MOST_NAMES: usize = 1 << 16;

#[derive(Default)]
pub(super) struct VerifiedHeads {
    /// The log's length after the last commit.
    length: Position,
    /// The head that the log's last event made, if no other process wrote between this one's last two commits.
    last: Option<(Name, Head)>,
    heads: HashMap<Name, Head>,
}

impl VerifiedHeads {
    /// Moves the expectations that are known to hold to the front, and tells the store so. The head of the last event
    /// follows them, and is added if need be. The store must check that one, or else the id of its last event.
    pub(super) fn mark_verified(&self, batch: &mut Batch) {
        let Some((last_name, last_head)) = &self.last else { return };
        match batch.expected.iter().position(|(name, _)| name == last_name) {
            Some(place) if batch.expected[place].1 != *last_head => return,
            Some(place) => drop(batch.expected.swap_remove(place)),
            None => {}
        }
        let mut count = 0;
        for place in 0..batch.expected.len() {
            let (name, head) = &batch.expected[place];
            if self.heads.get(name) == Some(head) {
                batch.expected.swap(count, place);
                count += 1;
            }
        }
        batch.expected.insert(count, (last_name.clone(), *last_head));
        batch.vouched = Some(Vouched { length: self.length, count, last_event: last_head.last_event });
    }

    /// Takes in a batch that was committed after position `after`.
    pub(super) fn learn(&mut self, batch: &Batch, proposals: &[Proposal], after: Position) {
        let is_alone = after == self.length;
        let continues = is_alone && batch.vouched.is_some();
        if !continues || self.heads.len() > MOST_NAMES {
            self.heads.clear();
        }
        let writes = || proposals.iter().flat_map(|proposal| &proposal.writes);
        self.last = match batch.events.last() {
            Some(event) => writes().rfind(|(_, head)| is_alone && head.last_event == Some(event.id)).cloned(),
            None => self.last.take().filter(|_| continues && batch.name_changes.is_empty()),
        };
        self.length = after + batch.events.len() as Position;
        let checked = batch.expected.iter().skip(batch.vouched.map_or(0, |vouched| vouched.count));
        for (name, head) in checked.chain(writes()) {
            match self.heads.get_mut(name) {
                _ if head.system_id.is_none() => drop(self.heads.remove(name)),
                Some(verified) => *verified = *head,
                None => drop(self.heads.insert(name.clone(), *head)),
            }
        }
    }

    /// After a conflict or a failure, every head must be checked again.
    pub(super) fn forget(&mut self) {
        self.last = None;
        self.heads.clear();
    }
}
