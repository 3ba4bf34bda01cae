//! Reads a part of one actor's stream, and applies its notes to its events.

use std::pin::pin;
use std::sync::Arc;

use ensue::__private::extension::error;
use ensue::__private::replica::{Base, Rank, RankedEvent, Resumption, Stamp, is_bookkeeping, unreadable};
use ensue::adapter::{Logged, Name, Position, Range, Store};
use ensue::model::{Disjoint, MergePolicy};
use ensue::{ErrorKind, EventId, Result, SystemId};
use foldhash::{HashMap, HashSet};
use futures_util::stream::{self, Stream, StreamExt, TryStreamExt};

use super::Note;
use crate::log::SignedLog;

const PAGE: usize = 1024;

/// What arrived in one stream between two positions.
#[derive(Default)]
pub(crate) struct Segment {
    /// In order of rank, without those that the base replaces.
    pub(crate) events: Vec<RankedEvent>,
    /// The state that replaces the stream's first events.
    pub(crate) base: Option<Base>,
    /// What arrived last, be it an event or bookkeeping.
    pub(crate) last: Option<Logged>,
    /// The last position that changes how earlier events count. No snapshot may be taken before it.
    pub(crate) last_revised_at: Position,
    /// The versions since the last gap.
    run: std::ops::Range<u64>,
    /// The least rank of an event that it holds or changes.
    earliest: Option<Rank>,
    /// Whether all its events descend from all those before it.
    follows_all_earlier: bool,
    /// Whether it can be understood only together with all that came before.
    needs_full_replay: bool,
}

impl Segment {
    /// Whether a state that has read up to `through`, and everything before this segment, can simply go on with it.
    pub(crate) fn follows(&self, through: Option<Rank>) -> bool {
        !self.needs_full_replay && self.earliest.is_none_or(|earliest| Some(earliest) > through)
    }

    /// The same for the actor's own stream, where a policy may look at the shape of its history.
    pub(crate) fn continues(&self, policy: MergePolicy, through: Option<Rank>) -> bool {
        self.follows(through) && (self.follows_all_earlier || policy == MergePolicy::Replay)
    }

    /// Whether it has all that the stream has after a version, which retention may have deleted.
    pub(crate) fn is_whole_after(&self, version: u64) -> bool {
        let covered = self.base.as_ref().map_or(0, |base| base.covers);
        covered <= version && self.run.start <= version + 1
    }

    pub(crate) fn greatest_rank(&self) -> Option<Rank> {
        self.events.last().map(|ranked| ranked.rank).max(self.base.as_ref().and_then(|base| base.through))
    }

    /// The business id that the whole of a stream gives its actor, as of a rank.
    pub(crate) fn id_at(&self, rank: Option<Rank>) -> Option<&Arc<str>> {
        let so_far = || self.events.iter().take_while(|ranked| rank.is_none_or(|rank| ranked.rank <= rank));
        let renamed =
            so_far().filter(|ranked| !ranked.stamp.void).filter_map(|ranked| ranked.stamp.renames_to.as_ref());
        renamed.last().or(so_far().next().map(|first| &first.logged.event.name.id))
    }
}

/// All of a stream up to a position, with a base for whatever the log lacks of that. `None` when there is no such base.
pub(crate) async fn read_whole(
    store: &dyn Store,
    disjoint: Disjoint,
    stream: SystemId,
    until: Position,
) -> Result<Option<Segment>> {
    let segment = read(store, disjoint, stream, 0, until, None).await?;
    let Some(last) = segment.last.as_ref().map(|last| last.event.version) else {
        let mut first = Range::after(0, 1);
        first.stream = Some(stream);
        return Ok(crate::repair::read(store, &first)
            .await?
            .iter()
            .all(|first| first.event.version == 1)
            .then_some(segment));
    };
    if segment.is_whole_after(segment.base.as_ref().map_or(0, |base| base.covers)) {
        return Ok(Some(segment));
    }

    // Retention writes a base at the end of the log, so it lies after the events that were left.
    let mut later = pin!(entries(store, stream, until, store.heads(&[]).await?.0));
    while let Some(logged) = later.try_next().await? {
        if is_bookkeeping(&logged.event)
            && let Ok(Note::Base(base)) = serde_json::from_str(&logged.event.data)
            && base.covers < last
            && segment.is_whole_after(base.covers)
        {
            return read(store, disjoint, stream, 0, until, Some(*base)).await.map(Some);
        }
    }
    Ok(None)
}

/// Reads a source after a position. No base can replace its events.
pub(super) async fn read_source(
    log: &SignedLog,
    from: &Resumption,
    name: &Name,
    stream: SystemId,
    after: Position,
) -> Result<Segment> {
    let Some((_, disjoint)) = from.source_types.iter().find(|(actor, _)| *actor == name.actor) else {
        return Ok(Segment::default());
    };
    let segment = read(&*log.store, *disjoint, stream, after, from.unread.1, None).await?;
    if segment.base.is_some() {
        let problem = "this replica has only a state in place of its first events";
        return Err(error(ErrorKind::UnreadableEvent, format!("{name} cannot be aggregated: {problem}")));
    }
    Ok(segment)
}

/// `base` takes the place of any that the segment has.
pub(crate) async fn read(
    store: &dyn Store,
    disjoint: Disjoint,
    stream: SystemId,
    after: Position,
    until: Position,
    base: Option<Base>,
) -> Result<Segment> {
    let (mut segment, mut entries) = (Segment::default(), pin!(entries(store, stream, after, until)));
    let (mut voids, mut refusals) = (HashMap::default(), HashMap::default());
    while let Some(logged) = entries.try_next().await? {
        let event = &logged.event;
        if is_bookkeeping(event) {
            segment.last_revised_at = logged.position;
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
    segment.follows_all_earlier = follows_all_earlier(&segment.events);

    let stamps = || segment.events.iter().map(|ranked| &ranked.stamp);
    let is_backfilled = stamps().any(|stamp| stamp.backfilled);
    let sets_aside =
        disjoint == Disjoint::SetAside && (is_backfilled || stamps().any(|stamp| stamp.disjoint && stamp.concurrent));
    segment.needs_full_replay = sets_aside || is_backfilled;
    if segment.needs_full_replay {
        segment.last_revised_at = until;
    }
    segment.base = base.or(segment.base.take());
    choose_base_or_events(&mut segment);
    segment.events.sort_unstable_by_key(|ranked| ranked.rank);
    if sets_aside {
        set_aside_other_creations(&mut segment);
    }
    Ok(segment)
}

/// The events and notes of a stream between two positions, in order of arrival.
fn entries(
    store: &dyn Store,
    stream: SystemId,
    after: Position,
    until: Position,
) -> impl Stream<Item = Result<Logged>> {
    let pages = stream::try_unfold(after, move |after| async move {
        if after >= until {
            return Ok::<_, ensue::Error>(None);
        }
        let mut range = Range::after(after, PAGE);
        (range.stream, range.until) = (Some(stream), until);
        let page = crate::repair::read(store, &range).await?;
        let next = page.get(PAGE - 1).map_or(until, |last| last.position);
        Ok(Some((stream::iter(page).map(Ok), next)))
    });
    pages.try_flatten()
}

/// Keeps either the base or the events that it stands for.
fn choose_base_or_events(segment: &mut Segment) {
    let Some(base) = &segment.base else { return };
    let backfilled = segment.events.iter().filter(|ranked| ranked.stamp.backfilled).count() as u64;
    if base.covers == 0 && backfilled >= base.events {
        segment.base = None;
    } else {
        segment.events.retain(|ranked| !ranked.stamp.backfilled && ranked.logged.event.version > base.covers);
    }
}

/// Sets aside what does not descend from the first creation that counts.
fn set_aside_other_creations(segment: &mut Segment) {
    let held: HashSet<EventId> = segment.events.iter().map(|ranked| ranked.rank.id).collect();
    let first = segment.events.iter().find(|ranked| ranked.stamp.parents.is_empty() && !ranked.stamp.void);
    let mut descendants: HashSet<EventId> = HashSet::default();
    match first {
        _ if segment.base.is_some() => {}
        Some(first) => drop(descendants.insert(first.rank.id)),
        None => return,
    }
    for ranked in &mut segment.events {
        // A parent that is not held is in the base.
        if ranked.stamp.parents.iter().any(|parent| descendants.contains(parent) || !held.contains(parent)) {
            descendants.insert(ranked.rank.id);
        }
        ranked.is_set_aside = !descendants.contains(&ranked.rank.id);
    }
}

/// The events are in order of arrival. If the first saw all heads, its parents are the heads at the cut.
fn follows_all_earlier(events: &[RankedEvent]) -> bool {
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
