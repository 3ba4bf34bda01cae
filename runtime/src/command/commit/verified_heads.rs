//! Lets the store skip its version checks when no other process has written since this one's last commit.
//!
//! An actor's head changes only with an event. So while the log has the length that the last commit left, the heads
//! that earlier commits checked or wrote still hold. That spares the store two index searches for each command.

use foldhash::HashMap;

use super::proposal::Proposal;
use crate::adapter::{Batch, Head, Name, Position, Vouched};

/// Past this many it starts over, and each name is checked once more.
const MOST_NAMES: usize = 1 << 16;

#[derive(Default)]
pub(super) struct VerifiedHeads {
    /// The log's length after the last commit.
    length: Position,
    /// Whether no other process wrote between this one's last two commits.
    is_alone: bool,
    heads: HashMap<Name, Head>,
}

impl VerifiedHeads {
    /// Moves the expectations that are known to hold to the front, and tells the store so.
    pub(super) fn mark_verified(&self, batch: &mut Batch) {
        if !self.is_alone {
            return;
        }
        let mut count = 0;
        for place in 0..batch.expected.len() {
            let (name, head) = &batch.expected[place];
            if self.heads.get(name) == Some(head) {
                batch.expected.swap(count, place);
                count += 1;
            }
        }
        batch.vouched = Some(Vouched { length: self.length, count });
    }

    /// Takes in a batch that was committed after position `after`.
    pub(super) fn learn(&mut self, batch: &Batch, proposals: &[Proposal], after: Position) {
        self.is_alone = after == self.length;
        if !self.is_alone || self.heads.len() > MOST_NAMES {
            self.heads.clear();
        }
        self.length = after + batch.events.len() as Position;
        let checked = batch.expected.iter().skip(batch.vouched.map_or(0, |vouched| vouched.count));
        for (name, head) in checked.chain(proposals.iter().flat_map(|proposal| &proposal.writes)) {
            match self.heads.get_mut(name) {
                _ if head.system_id.is_none() => drop(self.heads.remove(name)),
                Some(verified) => *verified = *head,
                None => drop(self.heads.insert(name.clone(), *head)),
            }
        }
    }

    /// After a conflict or a failure, every head must be checked again.
    pub(super) fn forget(&mut self) {
        self.is_alone = false;
        self.heads.clear();
    }
}
