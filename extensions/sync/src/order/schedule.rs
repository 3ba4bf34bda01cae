//! The queue of events that one actor has yet to apply: its own, and those of its sources.

use std::collections::BTreeMap;
use std::sync::Arc;

use ensue::__private::replica::{Base, Rank, RankedEvent, ReadSoFar, Resumption, Schedule, Step};
use ensue::Result;
use ensue::adapter::{Name, Position, async_trait};
use ensue::model::ActorModel;

use super::arrange::arrange;
use super::segment::{self, Segment};
use crate::log::SignedLog;

pub(crate) struct EventQueue {
    log: Arc<SignedLog>,
    from: Resumption,
    first_name: Option<Name>,
    base: Option<Base>,
    steps: BTreeMap<Rank, Step>,
    end: ReadSoFar,
    last_revised_at: Position,
}

impl EventQueue {
    /// Reads the actor's own events. `None` when its state cannot be carried on from where it is.
    pub(crate) async fn open(log: Arc<SignedLog>, model: &ActorModel, from: Resumption) -> Result<Option<Self>> {
        let (after, until) = from.unread;
        let own = match from.system_id {
            None => Some(Segment::default()),
            Some(stream) if after == 0 => segment::read_whole(&*log.store, model.disjoint, stream, until).await?,
            Some(stream) => Some(segment::read(&*log.store, model.disjoint, stream, after, until, None).await?)
                .filter(|own| own.is_whole_after(from.version) && own.continues(model.merge, from.through)),
        };
        Ok(own.map(|own| Self {
            log,
            from,
            first_name: own.events.first().map(|first| first.logged.event.name.clone()),
            end: ReadSoFar { through: own.greatest_rank(), last: own.last.clone(), last_own: own.last },
            last_revised_at: own.last_revised_at,
            base: own.base,
            steps: arrange(model.merge, own.events),
        }))
    }
}

#[async_trait]
impl Schedule for EventQueue {
    fn beginning(&self) -> (Option<&Name>, Option<&Base>) {
        (self.first_name.as_ref(), self.base.as_ref())
    }

    async fn add_source(&mut self, source: &Name, linked_at: Option<Rank>) -> Result<bool> {
        let after = if linked_at.is_some() { 0 } else { self.from.unread.0 };
        for stream in self.log.streams_under(source).await? {
            if Some(stream) == self.from.system_id {
                continue;
            }
            let segment = segment::read_source(&self.log, &self.from, source, stream, after).await?;
            if after > 0 && !segment.follows(self.from.through) {
                return Ok(false);
            }
            self.end.through = self.end.through.max(segment.greatest_rank());
            self.end.last = self.end.last.take().into_iter().chain(segment.last).max_by_key(|logged| logged.position);
            let is_wanted = |ranked: &RankedEvent| {
                ranked.counts() && ranked.logged.event.name == *source && Some(ranked.rank) > linked_at
            };
            self.steps
                .extend(segment.events.into_iter().filter(is_wanted).map(|ranked| (ranked.rank, Step::Source(ranked))));
        }
        Ok(true)
    }

    fn steps(&mut self) -> &mut BTreeMap<Rank, Step> {
        &mut self.steps
    }

    fn steps_to_lagging_state(&self, lag: usize) -> Option<usize> {
        let queued: Vec<&Step> = self.steps.values().collect();
        let position = |step: &&Step| step.event().logged.position;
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
            steps + lag <= queued.len()
                && is_prefix
                && !matches!(last, Step::InFork(_))
                && position(&last) > self.last_revised_at
        })
    }

    fn end(&self) -> ReadSoFar {
        self.end.clone()
    }
}
