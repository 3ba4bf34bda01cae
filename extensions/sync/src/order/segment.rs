//! A stretch of one stream of a replica's log, with its notes applied to its events.

use std::ops::Range;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use crate::actor::{ActorType, unreadable};
use crate::adapter::replica::{Base, Note, Rank, Stamp, is_bookkeeping};
use crate::adapter::{Logged, Name, Position};
use crate::base::{ErrorKind, EventId, Result, SystemId};
use crate::load::{Merge, Reader};
use crate::model::{Disjoint, MergePolicy};
use crate::runtime::Core;

#[derive(Clone)]
pub(super) struct RankedEvent {
    pub(super) logged: Logged,
    pub(super) rank: Rank,
    /// Its `void` and `renames_to` are as the notes leave them.
    pub(super) stamp: Stamp,
    /// It belongs to a second creation of its actor, which the policy does not merge.
    pub(super) is_set_aside: bool,
}

impl RankedEvent {
    pub(super) fn counts(&self) -> bool {
        !self.stamp.void && !self.is_set_aside
    }
}

#[derive(Default)]
pub(super) struct Segment {
    /// In order of rank, without those that the base stands for.
    pub(super) events: Vec<RankedEvent>,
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

impl Segment {
    pub(super) async fn read(
        core: &Core,
        actor_type: &ActorType,
        stream: SystemId,
        after: Position,
        until: Position,
    ) -> Result<Self> {
        Self::read_over(None, core, actor_type, stream, after, until).await
    }

    /// `base` takes the place of any that the stretch has.
    pub(super) async fn read_over(
        base: Option<Base>,
        core: &Core,
        actor_type: &ActorType,
        stream: SystemId,
        after: Position,
        until: Position,
    ) -> Result<Self> {
        let (mut segment, mut merge) = (Self::default(), Merge::default());
        let (mut voids, mut refusals) = (HashMap::default(), HashMap::default());
        merge.add(Reader::of_stream(stream, after, until));
        while let Some(logged) = merge.next(&*core.log).await? {
            let event = &logged.event;
            if is_bookkeeping(event) {
                segment.settled_at = logged.position;
                let note = serde_json::from_str(&event.data);
                match note.map_err(|error| unreadable(event, &format!("cannot be read: {error}")))? {
                    Note::Void { events, void } => voids.extend(events.into_iter().map(|event| (event, void))),
                    Note::Rename { event, refused } => drop(refusals.insert(event, refused)),
                    Note::Base(base) => segment.base = Some(*base),
                    Note::Touch => {}
                }
            } else {
                let stamp = Stamp::of(event).ok_or_else(|| unreadable(event, "was not written by a replica"))?;
                let rank = Rank { lamport: stamp.lamport, id: event.id };
                segment.events.push(RankedEvent { logged: logged.clone(), rank, stamp, is_set_aside: false });
            }
            let start = if event.version == segment.run.end { segment.run.start } else { event.version };
            segment.run = start..event.version + 1;
            segment.last = Some(logged);
        }

        for ranked in &mut segment.events {
            ranked.stamp.void = voids.get(&ranked.rank).copied().unwrap_or(ranked.stamp.void);
            ranked.stamp.renames_to.take_if(|_| refusals.get(&ranked.rank) == Some(&true));
        }
        let revised = voids.into_keys().chain(refusals.into_keys());
        segment.earliest = segment.events.iter().map(|ranked| ranked.rank).chain(revised).min();
        segment.is_clean_cut = is_clean_cut(&segment.events);

        let stamps = || segment.events.iter().map(|ranked| &ranked.stamp);
        let is_backfilled = stamps().any(|stamp| stamp.backfilled);
        let sets_aside = actor_type.table.model.disjoint == Disjoint::SetAside
            && (is_backfilled || stamps().any(|stamp| stamp.disjoint && stamp.concurrent));
        segment.needs_the_whole = sets_aside || is_backfilled;
        if segment.needs_the_whole {
            segment.settled_at = until;
        }
        segment.base = base.or(segment.base.take());
        segment.choose_base_or_events();
        segment.events.sort_unstable_by_key(|ranked| ranked.rank);
        if sets_aside {
            segment.set_aside_other_creations();
        }
        Ok(segment)
    }

    /// Whether a state that has read up to `through`, and everything before this stretch, can simply go on with it.
    pub(super) fn follows(&self, through: Option<Rank>) -> bool {
        !self.needs_the_whole && self.earliest.is_none_or(|earliest| Some(earliest) > through)
    }

    /// The same for the actor's own stream, where a policy may look at the shape of its history.
    pub(super) fn continues(&self, actor_type: &ActorType, through: Option<Rank>) -> bool {
        self.follows(through) && (self.is_clean_cut || actor_type.table.model.merge == MergePolicy::Replay)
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
        let Some(actor_type) = core.registry.type_stored_as(&name.actor) else { return Ok(Self::default()) };
        let segment = Self::read(core, actor_type, stream, after, until).await?;
        if segment.base.is_some() {
            let problem = "this replica has only a state in place of its first events";
            return Err(ErrorKind::UnreadableEvent.because(format!("{name} cannot be aggregated: {problem}")));
        }
        Ok(segment)
    }

    pub(super) fn greatest_rank(&self) -> Option<Rank> {
        self.events.last().map(|ranked| ranked.rank).max(self.base.as_ref().and_then(|base| base.through))
    }

    /// The business id that the whole of a stream gives its actor, as of a rank.
    pub(super) fn id_at(&self, rank: Option<Rank>) -> Option<&Arc<str>> {
        let so_far = || self.events.iter().take_while(|ranked| rank.is_none_or(|rank| ranked.rank <= rank));
        let renamed =
            so_far().filter(|ranked| !ranked.stamp.void).filter_map(|ranked| ranked.stamp.renames_to.as_ref());
        renamed.last().or(so_far().next().map(|first| &first.logged.event.name.id))
    }

    /// Keeps either the base or the events that it stands for.
    fn choose_base_or_events(&mut self) {
        let Some(base) = &self.base else { return };
        let backfilled = self.events.iter().filter(|ranked| ranked.stamp.backfilled).count() as u64;
        if base.covers == 0 && backfilled >= base.events {
            self.base = None;
        } else {
            self.events.retain(|ranked| !ranked.stamp.backfilled && ranked.logged.event.version > base.covers);
        }
    }

    /// Sets aside what does not descend from the first creation that counts.
    fn set_aside_other_creations(&mut self) {
        let held: HashSet<EventId> = self.events.iter().map(|ranked| ranked.rank.id).collect();
        let first = self.events.iter().find(|ranked| ranked.stamp.parents.is_empty() && !ranked.stamp.void);
        let mut descendants: HashSet<EventId> = HashSet::default();
        match first {
            _ if self.base.is_some() => {}
            Some(first) => drop(descendants.insert(first.rank.id)),
            None => return,
        }
        for ranked in &mut self.events {
            // A parent that is not held is in the base.
            if ranked.stamp.parents.iter().any(|parent| descendants.contains(parent) || !held.contains(parent)) {
                descendants.insert(ranked.rank.id);
            }
            ranked.is_set_aside = !descendants.contains(&ranked.rank.id);
        }
    }
}

/// The events are in order of arrival. If the first saw all heads, its parents are the heads at the cut.
fn is_clean_cut(events: &[RankedEvent]) -> bool {
    let Some(first) = events.first() else { return true };
    if !events.iter().any(|ranked| ranked.stamp.concurrent) {
        return true;
    }
    let held: HashSet<EventId> = events.iter().map(|ranked| ranked.rank.id).collect();
    let follows_the_cut = |RankedEvent { stamp, .. }: &RankedEvent| {
        stamp.parents == first.stamp.parents || stamp.parents.iter().any(|parent| held.contains(parent))
    };
    !first.stamp.concurrent && events.iter().all(follows_the_cut)
}
