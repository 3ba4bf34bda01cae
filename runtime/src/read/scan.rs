//! One pass over a part of the log. Each partition is read in its own order, and they are merged by time.

use std::sync::Arc;

use futures_util::TryStreamExt;
use futures_util::future::try_join_all;

use super::Events;
use super::window::Bounds;
use crate::adapter::replica::is_hidden;
use crate::adapter::{Bookmark, Logged, PAGE_BYTES, Positions, Recorded};
use crate::base::Result;
use crate::index::IndexedEvents;
use crate::load::{LogMerge, Ranked, Span};
use crate::runtime::Partition;

pub(super) enum Source {
    Log(LogMerge),
    Index(IndexedEvents),
    Ranked(Ranked),
}

/// The pass over one partition.
pub(super) struct PartitionScan {
    partition: Arc<Partition>,
    /// What is left to yield. It shrinks from the end that the scan starts at.
    bounds: Bounds,
    /// `None` once it has no more events.
    source: Option<Source>,
    ahead: Option<Recorded>,
}

/// Over one partition, or all of them in order.
pub(super) struct Scan(pub(super) Vec<PartitionScan>);

impl Scan {
    pub(super) async fn next(&mut self, options: &Events) -> Result<Option<Recorded>> {
        if let [only] = &mut self.0[..] {
            only.look_ahead(options).await?;
            return Ok(only.take(options.newest_first));
        }
        let behind = self.0.iter_mut().filter(|scan| scan.ahead.is_none() && scan.source.is_some());
        try_join_all(behind.map(|scan| scan.look_ahead(options))).await?;

        let rank =
            |(place, scan): (usize, &PartitionScan)| scan.ahead.as_ref().map(|it| (it.created_on(), it.id(), place));
        let ranks = self.0.iter().enumerate().filter_map(rank);
        let Some((.., place)) = (if options.newest_first { ranks.max() } else { ranks.min() }) else { return Ok(None) };
        let Some(event) = self.0[place].take(options.newest_first) else { return Ok(None) };
        let edge = |scan: &PartitionScan| {
            if options.newest_first { scan.bounds.until } else { scan.bounds.after }
        };
        let positions = self.0.iter().map(edge).collect::<Positions>().with(place, Bookmark::of(&event.0));
        Ok(Some(event.streamed_at(positions)))
    }

    /// Adds events until there are `limit`, or a page's worth of bytes. Returns whether it has added all that are left.
    /// Those before an error stay.
    pub(super) async fn fill(&mut self, options: &Events, events: &mut Vec<Recorded>, limit: usize) -> Result<bool> {
        let mut bytes = 0;
        while events.len() < limit && bytes < PAGE_BYTES {
            let Some(event) = self.next(options).await? else { return Ok(true) };
            bytes += event.0.event.bytes();
            events.push(event);
        }
        Ok(false)
    }

    /// The ranks that a scan by Lamport time affects.
    pub(super) fn span(&self) -> Span {
        match self.0.first().and_then(|scan| scan.source.as_ref()) {
            Some(Source::Ranked(ranked)) => ranked.span,
            _ => Span::default(),
        }
    }

    /// Moves a place past all that an oldest-first scan has yielded or, once it has ended, passed over.
    pub(super) fn advance(&self, place: Positions, has_ended: bool) -> Positions {
        self.0.iter().fold(place, |place, PartitionScan { partition, bounds, .. }| {
            let is_past = has_ended || bounds.after.position > bounds.until.position;
            let reached = if is_past { bounds.until } else { bounds.after }.further(place.bookmark(partition.number));
            place.with(partition.number, reached)
        })
    }
}

impl PartitionScan {
    pub(super) fn new(partition: &Arc<Partition>, bounds: Bounds, source: Source) -> Self {
        Self { partition: Arc::clone(partition), bounds, source: Some(source), ahead: None }
    }

    fn take(&mut self, backwards: bool) -> Option<Recorded> {
        let event = self.ahead.take()?;
        self.pass(&event.0, backwards);
        Some(event)
    }

    fn pass(&mut self, logged: &Logged, backwards: bool) {
        match backwards {
            true => self.bounds.until = Bookmark::at(logged.position - 1),
            false => self.bounds.after = Bookmark::of(logged),
        }
    }

    async fn look_ahead(&mut self, options: &Events) -> Result<()> {
        let Events { window, criteria, newest_first, .. } = options;
        while self.ahead.is_none() {
            let next = match &mut self.source {
                Some(Source::Log(merge)) => merge.next(self.partition.log()).await?,
                Some(Source::Index(indexed)) => indexed.next(&self.partition.indexes).await?,
                Some(Source::Ranked(ranked)) => ranked.events.try_next().await?,
                None => None,
            };
            let Some(logged) = next else {
                self.source = None;
                break;
            };
            // Times need not ascend, so each event is tested and none ends the stream.
            let time = logged.event.created_at;
            let is_early = self.bounds.since_time.is_some_and(|since| time < since);
            let is_late = self.bounds.until_time.is_some_and(|until| time > until);
            if (is_early && !newest_first) || (is_late && *newest_first) {
                // A stream resumes from a cursor without its start time, so the cursor must pass this event too.
                self.pass(&logged, *newest_first);
            }
            // A scan by Lamport time has left out the events that do not count now, whatever they did on arrival.
            if is_early || is_late || (options.by_lamport.is_none() && is_hidden(&logged.event)) {
                continue;
            }
            if options.refuses_unknown
                || criteria.as_ref().is_some_and(|criteria| criteria.actor_type.name == logged.event.name.actor)
            {
                options.runtime.registry().check_known(&logged.event)?;
            }
            if criteria.as_ref().is_none_or(|criteria| criteria.is_about(&logged.event)) {
                self.ahead = match (window.admit(&self.partition, logged)?, criteria) {
                    (Some(event), Some(criteria)) => criteria.hold_for(&event.0.event).await.then_some(event),
                    (event, _) => event,
                };
            }
        }
        Ok(())
    }
}
