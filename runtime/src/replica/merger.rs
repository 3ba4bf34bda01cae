//! Folds what a replica has read into an instance, one event at a time, following its links as they change.

use std::collections::{BTreeMap, HashMap, HashSet};

use async_trait::async_trait;

use super::apply::Applier;
use super::segment::{RankedEvent, Segment};
use super::{Part, Replica, Scheduled, echo};
use crate::actor::Registry;
use crate::adapter::replica::Rank;
use crate::adapter::{Head, Logged, Name, Position};
use crate::base::Result;
use crate::load::{Cut, Loader, Start, Timeline};
use crate::state::{Instance, NewSources};

pub(super) struct Merger {
    replica: Replica,
    pub(super) instance: Instance,
    until: Position,
    queue: BTreeMap<Rank, Scheduled>,
    /// The sources whose events are in the queue.
    covered: HashSet<Name>,
    applier: Applier,
    fork: Vec<RankedEvent>,
    /// The greatest rank, and the last arrival, among all that was read.
    through: Option<Rank>,
    last: Option<Logged>,
    last_own: Option<Logged>,
    settled_at: Position,
}

impl Merger {
    /// `None` when something that arrived after `start` belongs before what it has read. The names in `unchanged` are
    /// known to have nothing new.
    pub(super) async fn open(
        replica: &Replica,
        registry: &Registry,
        start: Start,
        own: Segment,
        until: Position,
        unchanged: &HashSet<Name>,
    ) -> Result<Option<Self>> {
        let Start { mut instance, position } = start;
        let through = instance.merged().through;
        if position > 0 && !own.continues(&instance.actor_type, through) {
            return Ok(None);
        }
        instance.take_new_links();
        let sources: Vec<Name> = instance.progress.links.iter().map(|link| link.name.clone()).collect();
        let greatest = own.greatest_rank();
        let queue = replica.0.arrange(instance.actor_type.model().merge, own.events);
        let mut merger = Self {
            replica: replica.clone(),
            through: through.max(greatest),
            last: own.last.clone(),
            last_own: own.last,
            settled_at: own.settled_at,
            queue: queue.into_iter().map(|scheduled| (scheduled.at, scheduled)).collect(),
            covered: sources.iter().cloned().collect(),
            applier: Applier::default(),
            fork: Vec::new(),
            instance,
            until,
        };
        for source in sources.iter().filter(|source| !unchanged.contains(source) && **source != echo()) {
            for segment in merger.read_source(registry, source, position).await? {
                if position > 0 && !segment.follows(through) {
                    return Ok(None);
                }
                merger.enqueue(source, segment, None);
            }
        }
        Ok(Some(merger))
    }

    async fn read_source(&self, registry: &Registry, source: &Name, after: Position) -> Result<Vec<Segment>> {
        let mut segments = Vec::new();
        for stream in self.replica.0.streams_under(source).await? {
            if Some(stream) != self.instance.system_id() {
                segments.push(self.replica.source_segment(registry, source, stream, after, self.until).await?);
            }
        }
        Ok(segments)
    }

    fn enqueue(&mut self, source: &Name, segment: Segment, after: Option<Rank>) {
        self.through = self.through.max(segment.greatest_rank());
        self.last = self.last.take().into_iter().chain(segment.last).max_by_key(|logged| logged.position);
        let is_wanted =
            |ranked: &RankedEvent| ranked.counts() && ranked.logged.event.name == *source && Some(ranked.rank) > after;
        let queued = segment.events.into_iter().filter(is_wanted);
        self.queue
            .extend(queued.map(|ranked| (ranked.rank, Scheduled { at: ranked.rank, ranked, part: Part::Source })));
    }

    /// The next event that counts for this actor.
    fn peek(&mut self) -> Option<&Logged> {
        let is_unlinked = |scheduled: &Scheduled| {
            scheduled.part == Part::Source && self.instance.link(&scheduled.ranked.logged.event.name).is_none()
        };
        while let Some(next) = self.queue.first_entry().filter(|next| is_unlinked(next.get())) {
            next.remove();
        }
        self.queue.first_key_value().map(|(_, scheduled)| &scheduled.ranked.logged)
    }

    /// History can itself make links, so this runs until there is no new one.
    async fn follow_new_links(&mut self, registry: &Registry, at: Rank) -> Result<()> {
        loop {
            let links = self.instance.take_new_links();
            if links.is_empty() {
                return Ok(());
            }
            for link in &links {
                if self.covered.insert(link.name.clone()) {
                    for segment in self.read_source(registry, &link.name, 0).await? {
                        self.enqueue(&link.name, segment, Some(at));
                    }
                }
            }
            let names: Vec<Name> = links.into_iter().filter(|link| link.with_history).map(|link| link.name).collect();
            let sources = NewSources { names: &names, holders: &HashMap::new(), uncommitted: &[] };
            self.replica.read_history_to(registry, &mut self.instance, sources, Some(at), self.until).await?;
        }
    }

    /// How many steps lead to the last state, at least `lag` events before the end, that holds exactly what had arrived
    /// by some point. A snapshot of it outlives a short fork.
    pub(super) fn steps_to_lagging_state(&self, lag: usize) -> Option<usize> {
        let queued: Vec<&Scheduled> = self.queue.values().filter(|_| !self.instance.actor_type.aggregates()).collect();
        let position = |scheduled: &&Scheduled| scheduled.ranked.logged.position;
        let keep_latest = |latest: &mut Position, at: Position| {
            *latest = at.max(*latest);
            Some(*latest)
        };
        let latest_so_far: Vec<Position> = queued.iter().map(position).scan(0, keep_latest).collect();
        let mut earliest_left = Position::MAX;
        (1..queued.len()).rev().find(|&steps| {
            earliest_left = earliest_left.min(position(&queued[steps]));
            let last = queued[steps - 1];
            let is_prefix = latest_so_far[steps - 1] == position(&last) && position(&last) < earliest_left;
            steps + lag <= queued.len() && is_prefix && last.part != Part::InFork && position(&last) > self.settled_at
        })
    }

    /// The state so far, which [`Merger::steps_to_lagging_state`] chose, as if nothing had arrived after `last`.
    pub(super) fn lagging_state(&self, last: &Logged, through: Option<Rank>) -> Instance {
        let mut instance = self.instance.clone();
        instance.merged().through = instance.merged().through.max(through);
        set_progress(&mut instance, Some(last), Some(last));
        instance
    }

    /// The rank at which the next event is taken.
    pub(super) fn next_rank(&self) -> Option<Rank> {
        self.queue.first_key_value().map(|(at, _)| *at)
    }

    /// Folds all that is left.
    pub(super) async fn finish(mut self, loader: &Loader) -> Result<Instance> {
        while self.step(loader, Cut::END).await?.is_some() {}
        self.instance.merged().through = self.through;
        set_progress(&mut self.instance, self.last_own.as_ref(), self.last.as_ref());
        Ok(self.instance)
    }
}

#[async_trait]
impl Timeline for Merger {
    fn instance(&self) -> &Instance {
        &self.instance
    }

    async fn step(&mut self, loader: &Loader, cut: Cut) -> Result<Option<Logged>> {
        if !self.peek().is_some_and(|next| cut.is_after(next)) {
            return Ok(None);
        }
        let Some((at, Scheduled { ranked, part, .. })) = self.queue.pop_first() else { return Ok(None) };
        let logged = ranked.logged.clone();
        match part {
            Part::Source => self.instance.follow_source(&loader.registry, &logged.event)?,
            Part::Own => self.applier.apply(&mut self.instance, &ranked)?,
            Part::InFork => self.fork.push(ranked),
            Part::EndsFork => {
                self.fork.push(ranked);
                self.applier.resolve(&mut self.instance, &std::mem::take(&mut self.fork))?;
            }
        }
        if self.instance.actor_type.aggregates() {
            self.applier.forget();
            Box::pin(self.follow_new_links(&loader.registry, at)).await?;
        }
        Ok(Some(logged))
    }
}

/// Heads and versions go by arrival, since a commit is conditional on them and continues them.
fn set_progress(instance: &mut Instance, last_own: Option<&Logged>, last: Option<&Logged>) {
    let progress = &mut instance.progress;
    if let Some(Logged { event, .. }) = last_own {
        progress.head = Head { system_id: Some(event.system_id), last_event: Some(event.id) };
        progress.version = event.version;
    }
    progress.last_read = last.map(|last| last.event.id).or(progress.last_read);
}
