//! Which entries a replica holds, and its clocks.

use std::collections::{BTreeMap, BTreeSet};

use ensue::adapter::EventStore;
use ensue::{EventId, VectorClock};
use serde::{Deserialize, Serialize};

use crate::bytes::Bytes;
use crate::entry::{ChainId, Entry, Incarnation, Link};
use crate::{NodeId, Result};

/// `heads_by_type` is only for information, and lists no more.
const MOST_TYPES: usize = 1000;

/// How an entry came to be here.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Arrival {
    Written,
    Received,
    /// It lies below the snapshot that this replica started from.
    Backfilled,
}

/// A run of consecutive entries of one chain, all of them stored.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Run {
    pub(crate) id: RunId,
    /// The entry before its first.
    pub(crate) parent: Option<Link>,
    pub(crate) tip: Link,
    pub(crate) tip_lamport: u64,
    pub(crate) is_backfilled: bool,
}

pub(crate) type RunId = Bytes<8>;

impl Run {
    pub(crate) fn first(&self) -> u64 {
        self.parent.map_or(1, |parent| parent.sequence + 1)
    }

    pub(crate) fn may_hold(&self, link: &Link) -> bool {
        self.tip.chain == link.chain && (self.first()..=self.tip.sequence).contains(&link.sequence)
    }
}

/// Where an entry is stored. It is the id of its row, so that the store's index of ids finds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Place {
    pub(crate) run: RunId,
    pub(crate) sequence: u64,
}

impl From<Place> for EventId {
    fn from(Place { run, sequence }: Place) -> Self {
        (u128::from(u64::from_be_bytes(run.0)) << 64 | u128::from(sequence)).into()
    }
}

impl From<EventId> for Place {
    fn from(id: EventId) -> Self {
        let bits = u128::from(id);
        Self { run: Bytes(((bits >> 64) as u64).to_be_bytes()), sequence: bits as u64 }
    }
}

/// The chain that this store continues.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Own {
    pub(crate) author: NodeId,
    pub(crate) incarnation: Incarnation,
    pub(crate) tip: Link,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Chains {
    pub(crate) lamport: u64,
    /// The entries that nothing follows in their chain: one for each chain, unless it has forked.
    pub(crate) tips: BTreeSet<Link>,
    /// The entries that nothing follows at all.
    pub(crate) frontier: BTreeSet<Link>,
    pub(crate) authors: BTreeMap<ChainId, NodeId>,
    /// The greatest Lamport time of each type of event.
    pub(crate) by_type: BTreeMap<String, u64>,
    pub(crate) runs: Vec<Run>,
    pub(crate) own: Option<Own>,
    /// The tips of the snapshot that this replica started from, until all below them is backfilled.
    pub(crate) floor: BTreeSet<Link>,
    /// How far that backfill has come.
    pub(crate) filled: BTreeSet<Link>,
    /// The tips of what retention has deleted.
    pub(crate) pruned: BTreeSet<Link>,
    /// Rises when the stored past changes, after which no earlier point of the log can be snapshotted or pruned.
    pub(crate) era: u64,
}

impl Chains {
    pub(crate) fn add(&mut self, entry: &Entry, arrival: Arrival) -> Place {
        let Entry { link, body, .. } = entry;
        let (previous, is_backfilled) = (entry.previous(), arrival == Arrival::Backfilled);
        let continued =
            self.runs.iter_mut().find(|run| Some(run.tip) == previous && run.is_backfilled == is_backfilled);
        let run = match continued {
            Some(run) => {
                (run.tip, run.tip_lamport) = (*link, body.lamport);
                run.id
            }
            None => {
                let id = RunId::hash(&[&link.hash.0]);
                self.runs.push(Run { id, parent: previous, tip: *link, tip_lamport: body.lamport, is_backfilled });
                id
            }
        };
        let tips = if is_backfilled { &mut self.filled } else { &mut self.tips };
        previous.map(|previous| tips.remove(&previous));
        tips.insert(*link);
        if !is_backfilled {
            self.advance(entry, arrival);
        }
        Place { run, sequence: link.sequence }
    }

    fn advance(&mut self, entry: &Entry, arrival: Arrival) {
        let Entry { link, body, .. } = entry;
        for followed in entry.predecessors() {
            self.frontier.remove(&followed);
        }
        self.frontier.insert(*link);
        self.authors.insert(link.chain, body.author);
        if arrival == Arrival::Written {
            self.lamport = body.lamport;
            self.own = Some(Own { author: body.author, incarnation: body.incarnation, tip: *link });
        } else {
            self.lamport = self.lamport.max(body.lamport) + 1;
            // Another store writes this chain too: this one is a restored backup or a copy, and starts a new chain.
            self.own.take_if(|own| own.tip.chain == link.chain);
        }

        let of_events = entry.events().iter().map(|event| &*event.event_type);
        for event_type in of_events.chain(entry.events().is_empty().then_some(&*body.event_type)) {
            let has_room = self.by_type.len() < MOST_TYPES;
            match self.by_type.get_mut(event_type) {
                Some(head) => *head = body.lamport.max(*head),
                None if has_room => drop(self.by_type.insert(event_type.to_owned(), body.lamport)),
                None => {}
            }
        }
    }

    /// A retired chain keeps its component, at its final count.
    pub(crate) fn clock(&self) -> VectorClock {
        // The tips of a chain are in order of sequence, so the greatest stays.
        self.tips.iter().map(|tip| (tip.chain.to_string(), tip.sequence)).collect()
    }

    pub(crate) fn tips_of(&self, author: NodeId) -> Vec<Link> {
        self.tips.iter().filter(|tip| self.authors.get(&tip.chain) == Some(&author)).copied().collect()
    }

    pub(crate) fn run(&self, id: RunId) -> Option<&Run> {
        self.runs.iter().find(|run| run.id == id)
    }

    /// The tips of the past that this replica knows of, and cannot send.
    pub(crate) fn absent(&self) -> &BTreeSet<Link> {
        if self.floor.is_empty() { &self.pruned } else { &self.floor }
    }

    /// Whether a peer's tips show a fork that ends within the absent past, and that was not taken in. One that the
    /// tips do not prove passes for a peer that is behind.
    pub(crate) async fn lacks_old_fork(&self, store: &dyn EventStore, theirs: &[Link]) -> Result<bool> {
        for tip in theirs.iter().filter(|tip| reaches(self.absent(), tip) && !self.absent().contains(tip)) {
            let ends: Vec<_> = self.absent().iter().filter(|end| end.chain == tip.chain).collect();
            // Where the past has forked too, a later tip may be of its other branch.
            let is_passed = ends.len() == 1 && reaches(theirs.iter().filter(|other| *other != tip), tip);
            let may_precede = |end: &&Link| end.sequence > tip.sequence && !is_passed && !theirs.contains(end);
            if !ends.iter().any(may_precede) && self.locate(store, tip).await?.is_none() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Forgets the entries that it held when it stood at `cut`.
    pub(crate) fn prune(&mut self, cut: &Self) {
        for run in &mut self.runs {
            run.parent = cut.run(run.id).map(|then| then.tip).or(run.parent);
        }
        self.runs.retain(|run| run.first() <= run.tip.sequence);
        self.pruned.clone_from(&cut.tips);
        self.era += 1;
    }
}

/// Whether some tips are as far along a link's chain as it is.
pub(crate) fn reaches<'a>(tips: impl IntoIterator<Item = &'a Link>, link: &Link) -> bool {
    tips.into_iter().any(|tip| tip.chain == link.chain && tip.sequence >= link.sequence)
}
