//! Puts an actor's own events in the order of its merge policy.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use ensue::__private::replica::{Rank, RankedEvent, Step};
use ensue::EventId;
use ensue::model::MergePolicy;
use foldhash::HashMap;

/// The events come in order of rank, and all descend from whatever the actor has read before them.
pub(super) fn arrange(policy: MergePolicy, mut events: Vec<RankedEvent>) -> BTreeMap<Rank, Step> {
    if policy == MergePolicy::Resolver {
        events = without_void(events);
    }
    let ranks: Vec<Rank> = events.iter().map(|ranked| ranked.rank).collect();
    if policy == MergePolicy::LastWriterWins {
        events.sort_by_key(|ranked| (ranked.stamp.depth, ranked.rank.id));
    }
    let (mut is_in_fork, mut fork_ends) = (vec![false; events.len()], HashMap::default());
    if policy == MergePolicy::Resolver {
        for fork in forks(&events) {
            is_in_fork[fork.clone()].fill(true);
            fork_ends.insert(fork.end - 1, branches(&events[fork]));
        }
    }
    let steps = events.into_iter().enumerate().map(|(place, ranked)| match fork_ends.remove(&place) {
        Some(branches) => Step::EndsFork(ranked, branches),
        None if is_in_fork[place] => Step::InFork(ranked),
        None => Step::Own(ranked),
    });
    ranks.into_iter().zip(steps).collect()
}

/// A void event makes no fork. Those that descend from it get its parents instead.
fn without_void(mut events: Vec<RankedEvent>) -> Vec<RankedEvent> {
    let mut void: HashMap<EventId, Vec<EventId>> = HashMap::default();
    events.retain_mut(|RankedEvent { stamp, rank, .. }| {
        if stamp.parents.iter().any(|parent| void.contains_key(parent)) {
            let inherited =
                stamp.parents.iter().flat_map(|id| void.get(id).map_or(std::slice::from_ref(id), Vec::as_slice));
            stamp.parents = inherited.copied().collect::<BTreeSet<_>>().into_iter().collect();
        }
        void.extend(stamp.void.then(|| (rank.id, stamp.parents.clone())));
        !stamp.void
    });
    events
}

/// The runs of several events between cuts that nothing crosses: all after such a cut descend from all before it.
fn forks(events: &[RankedEvent]) -> Vec<Range<usize>> {
    let places: HashMap<EventId, usize> = events.iter().map(|ranked| ranked.rank.id).zip(0..).collect();
    // For each event, the last cut that it does not cross: just after its latest parent if its parents were all the
    // heads there, and otherwise just before that parent.
    let mut sees: Vec<usize> = Vec::with_capacity(events.len());
    let mut heads_after: Vec<Vec<usize>> = Vec::with_capacity(events.len());
    for (place, ranked) in events.iter().enumerate() {
        let parents: Vec<usize> = ranked.stamp.parents.iter().filter_map(|id| places.get(id).copied()).collect();
        let last = parents.iter().copied().filter(|parent| *parent < place).max();
        let saw_all = |last: &usize| heads_after[*last].iter().all(|head| parents.contains(head));
        sees.push(last.map_or(0, |last| last + usize::from(saw_all(&last))));

        let mut heads = heads_after.last().cloned().unwrap_or_default();
        heads.retain(|head| !parents.contains(head));
        heads.push(place);
        heads_after.push(heads);
    }

    let (mut forks, mut end, mut least_seen) = (Vec::new(), events.len(), usize::MAX);
    for place in (0..events.len()).rev() {
        least_seen = least_seen.min(sees[place]);
        if least_seen >= place {
            forks.extend((end - place > 1).then_some(place..end));
            end = place;
        }
    }
    forks
}

/// Splits a fork into lines of descent, as places in it. An event that continues several joins the first.
fn branches(fork: &[RankedEvent]) -> Vec<Vec<usize>> {
    let mut branches: Vec<Vec<usize>> = Vec::new();
    for (place, ranked) in fork.iter().enumerate() {
        let continues = |line: &&mut Vec<usize>| {
            line.last().is_some_and(|last| ranked.stamp.parents.contains(&fork[*last].rank.id))
        };
        match branches.iter_mut().find(continues) {
            Some(line) => line.push(place),
            None => branches.push(vec![place]),
        }
    }
    branches.iter_mut().for_each(|line| line.retain(|place| fork[*place].counts()));
    branches.retain(|line| !line.is_empty());
    branches
}
