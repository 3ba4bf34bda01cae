//! A stretch of one stream of a replica's log, with its notes applied to its events.

use std::ops::Range;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use crate::actor::{Kind, unreadable};
use crate::adapter::replica::{Base, Note, Rank, Stamp, is_bookkeeping};
use crate::adapter::{Logged, Name, Position};
use crate::base::{ErrorKind, EventId, Result, SystemId};
use crate::load::{Merge, Reader};
use crate::model::{Disjoint, MergePolicy};
use crate::runtime::Core;

#[derive(Clone)]
pub(super) struct Placed {
    pub(super) logged: Logged,
    pub(super) rank: Rank,
    /// Its `void` and `renames_to` are as the notes leave them.
    pub(super) stamp: Stamp,
    /// It belongs to a second creation of its actor, which the policy does not merge.
    pub(super) is_set_aside: bool,
}

impl Placed {
    pub(super) fn counts(&self) -> bool {
        !self.stamp.void && !self.is_set_aside
    }
}

#[derive(Default)]
pub(super) struct Stretch {
    /// In order of rank, without those that the base stands for.
    pub(super) events: Vec<Placed>,
    pub(super) base: Option<Base>,
    /// What arrived last, be it an event or a note.
    pub(super) last: Option<Logged>,
    /// The last position that bears on how earlier events count. No fold of less is what the replica once had.
    pub(super) settled_at: Position,
    /// The versions of its last unbroken run.
    run: Range<u64>,
    /// The least rank of an event that it holds or judges.
    earliest: Option<Rank>,
    /// Whether all its events descend from all those before it.
    is_clean_cut: bool,
    /// Whether it can be understood only together with all that came before.
    needs_the_whole: bool,
}

impl Stretch {
    pub(super) async fn read(
        core: &Core,
        kind: &Kind,
        stream: SystemId,
        after: Position,
        until: Position,
    ) -> Result<Self> {
        Self::read_over(None, core, kind, stream, after, until).await
    }

    /// `base` takes the place of any that the stretch has.
    pub(super) async fn read_over(
        base: Option<Base>,
        core: &Core,
        kind: &Kind,
        stream: SystemId,
        after: Position,
        until: Position,
    ) -> Result<Self> {
        let (mut stretch, mut merge) = (Self::default(), Merge::default());
        let (mut voids, mut refusals) = (HashMap::default(), HashMap::default());
        merge.add(Reader::of_stream(stream, after, until));
        while let Some(logged) = merge.next(&*core.log).await? {
            let event = &logged.event;
            if is_bookkeeping(event) {
                stretch.settled_at = logged.position;
                let note = serde_json::from_str(&event.data);
                match note.map_err(|error| unreadable(event, &format!("cannot be read: {error}")))? {
                    Note::Void { events, void } => voids.extend(events.into_iter().map(|event| (event, void))),
                    Note::Rename { event, refused } => drop(refusals.insert(event, refused)),
                    Note::Base(base) => stretch.base = Some(*base),
                    Note::Touch => {}
                }
            } else {
                let stamp = Stamp::of(event).ok_or_else(|| unreadable(event, "was not written by a replica"))?;
                let rank = Rank { lamport: stamp.lamport, id: event.id };
                stretch.events.push(Placed { logged: logged.clone(), rank, stamp, is_set_aside: false });
            }
            let start = if event.version == stretch.run.end { stretch.run.start } else { event.version };
            stretch.run = start..event.version + 1;
            stretch.last = Some(logged);
        }

        for placed in &mut stretch.events {
            placed.stamp.void = voids.get(&placed.rank).copied().unwrap_or(placed.stamp.void);
            placed.stamp.renames_to.take_if(|_| refusals.get(&placed.rank) == Some(&true));
        }
        let judged = voids.into_keys().chain(refusals.into_keys());
        stretch.earliest = stretch.events.iter().map(|placed| placed.rank).chain(judged).min();
        stretch.is_clean_cut = is_clean_cut(&stretch.events);

        let stamps = || stretch.events.iter().map(|placed| &placed.stamp);
        let is_backfilled = stamps().any(|stamp| stamp.backfilled);
        let sets_aside = kind.wiring.model.disjoint == Disjoint::SetAside
            && (is_backfilled || stamps().any(|stamp| stamp.disjoint && stamp.concurrent));
        stretch.needs_the_whole = sets_aside || is_backfilled;
        if stretch.needs_the_whole {
            stretch.settled_at = until;
        }
        stretch.base = base.or(stretch.base.take());
        stretch.weigh_base();
        stretch.events.sort_unstable_by_key(|placed| placed.rank);
        if sets_aside {
            stretch.set_aside_rivals();
        }
        Ok(stretch)
    }

    /// Whether a state that has read up to `through`, and everything before this stretch, can simply go on with it.
    pub(super) fn follows(&self, through: Option<Rank>) -> bool {
        !self.needs_the_whole && self.earliest.is_none_or(|earliest| Some(earliest) > through)
    }

    /// The same for the actor's own stream, where a policy may look at the shape of its history.
    pub(super) fn continues(&self, kind: &Kind, through: Option<Rank>) -> bool {
        self.follows(through) && (self.is_clean_cut || kind.wiring.model.merge == MergePolicy::Replay)
    }

    /// Whether it has all that the stream has after a version, which retention may have deleted.
    pub(super) fn is_whole_after(&self, version: u64) -> bool {
        let covered = self.base.as_ref().map_or(0, |base| base.covers);
        covered <= version && self.run.start <= version + 1
    }

    /// Reads a source, whose events no state can stand for.
    pub(super) async fn of_source(
        core: &Core,
        name: &Name,
        stream: SystemId,
        after: Position,
        until: Position,
    ) -> Result<Self> {
        let Some(kind) = core.registry.kind_stored_as(&name.actor) else { return Ok(Self::default()) };
        let stretch = Self::read(core, kind, stream, after, until).await?;
        if stretch.base.is_some() {
            let problem = "this replica has only a state in place of its first events";
            return Err(ErrorKind::UnreadableEvent.because(format!("{name} cannot be aggregated: {problem}")));
        }
        Ok(stretch)
    }

    pub(super) fn greatest_rank(&self) -> Option<Rank> {
        self.events.last().map(|placed| placed.rank).max(self.base.as_ref().and_then(|base| base.through))
    }

    /// The business id that the whole of a stream gives its actor, as of a rank.
    pub(super) fn id_at(&self, rank: Option<Rank>) -> Option<&Arc<str>> {
        let so_far = || self.events.iter().take_while(|placed| rank.is_none_or(|rank| placed.rank <= rank));
        let renamed =
            so_far().filter(|placed| !placed.stamp.void).filter_map(|placed| placed.stamp.renames_to.as_ref());
        renamed.last().or(so_far().next().map(|first| &first.logged.event.name.id))
    }

    /// Keeps either the base or the events that it stands for.
    fn weigh_base(&mut self) {
        let Some(base) = &self.base else { return };
        let backfilled = self.events.iter().filter(|placed| placed.stamp.backfilled).count() as u64;
        if base.covers == 0 && backfilled >= base.events {
            self.base = None;
        } else {
            self.events.retain(|placed| !placed.stamp.backfilled && placed.logged.event.version > base.covers);
        }
    }

    /// Sets aside what does not descend from the first creation that counts.
    fn set_aside_rivals(&mut self) {
        let held: HashSet<EventId> = self.events.iter().map(|placed| placed.rank.id).collect();
        let first = self.events.iter().find(|placed| placed.stamp.parents.is_empty() && !placed.stamp.void);
        let mut heirs: HashSet<EventId> = HashSet::default();
        match first {
            _ if self.base.is_some() => {}
            Some(first) => drop(heirs.insert(first.rank.id)),
            None => return,
        }
        for placed in &mut self.events {
            // A parent that is not held is in the base.
            if placed.stamp.parents.iter().any(|parent| heirs.contains(parent) || !held.contains(parent)) {
                heirs.insert(placed.rank.id);
            }
            placed.is_set_aside = !heirs.contains(&placed.rank.id);
        }
    }
}

/// The events are in order of arrival. If the first saw all heads, its parents are the heads at the cut.
fn is_clean_cut(events: &[Placed]) -> bool {
    let Some(first) = events.first() else { return true };
    if !events.iter().any(|placed| placed.stamp.concurrent) {
        return true;
    }
    let held: HashSet<EventId> = events.iter().map(|placed| placed.rank.id).collect();
    let follows_the_cut = |Placed { stamp, .. }: &Placed| {
        stamp.parents == first.stamp.parents || stamp.parents.iter().any(|parent| held.contains(parent))
    };
    !first.stamp.concurrent && events.iter().all(follows_the_cut)
}
