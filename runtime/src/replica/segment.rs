//! A part of one actor's stream on a replica, with all that the replica has learnt about those events since.

use std::ops::Range;
use std::sync::Arc;

use super::Base;
use crate::actor::ActorType;
use crate::adapter::replica::{Rank, Stamp};
use crate::adapter::{Logged, Position};
use crate::model::MergePolicy;

/// An event, with its place in the order that all replicas share.
#[derive(Clone)]
pub struct RankedEvent {
    /// The event.
    pub logged: Logged,
    /// Its place.
    pub rank: Rank,
    /// Its stamp, with `void` and `renames_to` as they were at the end of the segment.
    pub stamp: Stamp,
    /// It belongs to a second creation of its actor, which the policy does not merge.
    pub is_set_aside: bool,
}

impl RankedEvent {
    pub(super) fn counts(&self) -> bool {
        !self.stamp.void && !self.is_set_aside
    }
}

/// What arrived in one stream between two positions.
#[derive(Default)]
pub struct Segment {
    /// In order of rank, without those that the base replaces.
    pub events: Vec<RankedEvent>,
    /// The state that replaces the stream's first events.
    pub base: Option<Base>,
    /// What arrived last, be it an event or bookkeeping.
    pub last: Option<Logged>,
    /// The last position that changes how earlier events count. No snapshot may be taken before it.
    pub settled_at: Position,
    /// The versions since the last gap.
    pub run: Range<u64>,
    /// The least rank of an event that it holds or changes.
    pub earliest: Option<Rank>,
    /// Whether all its events descend from all those before it.
    pub is_clean_cut: bool,
    /// Whether it can be understood only together with all that came before.
    pub needs_the_whole: bool,
}

impl Segment {
    /// Whether a state that has read up to `through`, and everything before this segment, can simply go on with it.
    pub(super) fn follows(&self, through: Option<Rank>) -> bool {
        !self.needs_the_whole && self.earliest.is_none_or(|earliest| Some(earliest) > through)
    }

    /// The same for the actor's own stream, where a policy may look at the shape of its history.
    pub(super) fn continues(&self, actor_type: &ActorType, through: Option<Rank>) -> bool {
        self.follows(through) && (self.is_clean_cut || actor_type.model().merge == MergePolicy::Replay)
    }

    /// Whether it has all that the stream has after a version, which retention may have deleted.
    pub fn is_whole_after(&self, version: u64) -> bool {
        let covered = self.base.as_ref().map_or(0, |base| base.covers);
        covered <= version && self.run.start <= version + 1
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
}

/// An event, at the rank where the fold takes it.
pub struct Scheduled {
    /// That rank, which a merge policy may make another than the event's own.
    pub at: Rank,
    /// The event.
    pub ranked: RankedEvent,
    /// How it is applied.
    pub part: Part,
}

/// How an event is applied.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    /// An event of a source.
    Source,
    /// One of its own, applied by itself.
    Own,
    /// One of its own, which waits for the rest of its fork.
    InFork,
    /// The last of a fork, which then goes to the resolver.
    EndsFork,
}
