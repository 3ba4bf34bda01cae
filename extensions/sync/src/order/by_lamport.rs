//! A replica's events in the order that all replicas share. One pass gathers their ranks, and a second reads them.

use std::collections::VecDeque;

use foldhash::HashMap;

use crate::adapter::replica::{Note, Rank, Stamp, is_bookkeeping};
use crate::adapter::{Logged, Position, Range};
use crate::base::{ErrorKind, Result};
use crate::load::Merge;
use crate::runtime::Core;

const PAGE: usize = 1024;
/// Wanted events this close together are read in one call, with what lies between.
const WIDEST_GAP: Position = 8;

pub(crate) struct Ranked {
    /// The events that count, in the order to yield them.
    left: VecDeque<(Rank, Position)>,
    page: VecDeque<Logged>,
    pub(crate) span: Span,
}

/// The ranks that a stretch of the log bears on.
#[derive(Clone, Copy, Default)]
pub(crate) struct Span {
    /// The least of an event that counts or whose verdict has changed.
    pub(crate) earliest: Option<Rank>,
    /// The greatest of any event, since a void one may count again.
    pub(crate) latest: Option<Rank>,
}

impl Ranked {
    pub(crate) async fn gather(core: &Core, mut arrivals: Merge, since: u64, backwards: bool) -> Result<Self> {
        if core.replication.is_none() {
            return Err(ErrorKind::InvalidQuery.because("only the events of a replica have a Lamport time"));
        }
        let (mut events, mut voided) = (Vec::new(), HashMap::default());
        while let Some(Logged { position, event }) = arrivals.next(&*core.log).await? {
            if *event.event_type == *Note::TYPE
                && let Ok(Note::Void { events, void }) = serde_json::from_str(&event.data)
            {
                voided.extend(events.into_iter().map(|rank| (rank, void)));
            }
            let stamp = Stamp::of(&event).filter(|stamp| stamp.lamport > since && !is_bookkeeping(&event));
            events.extend(stamp.map(|stamp| (Rank { lamport: stamp.lamport, id: event.id }, position, stamp.void)));
        }
        let latest = events.iter().map(|(rank, ..)| *rank).max();
        events.retain(|(rank, _, void)| !voided.get(rank).unwrap_or(void));
        events.sort_unstable();
        let earliest = events.first().map(|(rank, ..)| *rank).into_iter().chain(voided.into_keys()).min();
        let span = Span { earliest, latest };
        if backwards {
            events.reverse();
        }
        Ok(Self { left: events.into_iter().map(|(rank, at, _)| (rank, at)).collect(), page: VecDeque::new(), span })
    }

    pub(crate) async fn next(&mut self, core: &Core) -> Result<Option<Logged>> {
        while self.page.is_empty() && !self.left.is_empty() {
            let wanted: Vec<Position> = self.left.drain(..PAGE.min(self.left.len())).map(|(_, at)| at).collect();
            let (mut ascending, mut read) = (wanted.clone(), HashMap::default());
            ascending.sort_unstable();
            for run in ascending.chunk_by(|a, b| b - a <= WIDEST_GAP) {
                let (after, until) = (run[0] - 1, run[run.len() - 1]);
                let range = Range { until, ..Range::after(after, (until - after) as usize) };
                read.extend(core.log.read(&range).await?.into_iter().map(|logged| (logged.position, logged)));
            }
            self.page = wanted.iter().filter_map(|position| read.remove(position)).collect();
        }
        Ok(self.page.pop_front())
    }
}
