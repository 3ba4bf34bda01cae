//! A k-way merge of paged reads of the log. Memory grows with the number of readers, never with the events.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::sync::Arc;

use futures_util::stream::BoxStream;

use crate::adapter::{Bookmark, LogReader, Logged, PAGE_BYTES, Position, Range, Tenure};
use crate::base::{Result, SystemId};

/// Events buffered by all the readers of a merge together.
const BUFFERED: usize = 4096;
const SMALLEST_PAGE: usize = 16;
/// Pages start at this size and grow, since many callers stop after a few events.
const FIRST_PAGE: usize = 128;

/// Reads a run of ranges that follow one another in the log.
pub(crate) struct Reader {
    ranges: VecDeque<Range>,
    page: VecDeque<Logged>,
    page_size: usize,
}

impl Reader {
    fn new(ranges: impl IntoIterator<Item = Range>) -> Self {
        let ranges = ranges.into_iter().filter(|range| range.after < range.until).collect();
        Self { ranges, page: VecDeque::new(), page_size: FIRST_PAGE }
    }

    /// One actor's events.
    pub(crate) fn of_stream(stream: SystemId, after: Position, until: Position) -> Self {
        Self::new([Range::of_stream(stream, after, until, 0)])
    }

    /// The events of some actor types, or of all when there is none.
    pub(crate) fn of_actors(actors: Vec<Arc<str>>, after: Position, until: Position) -> Self {
        Self::new([Range { actors, until, ..Range::after(after, 0) }])
    }

    /// The events written under a name, whoever held it.
    pub(crate) fn of_name(holders: &[Tenure], after: Position, until: Position) -> Self {
        Self::new(holders.iter().map(|holder| {
            let until = holder.released.map_or(until, |(released, _)| released.min(until));
            Range::of_stream(holder.system_id, after.max(holder.after), until, 0)
        }))
    }

    async fn refill(&mut self, log: &LogReader, largest_page: usize, backwards: bool) -> Result<()> {
        while self.page.is_empty() {
            let Some(range) = self.ranges.front_mut() else { break };
            (range.limit, range.backwards) = (self.page_size.min(largest_page), backwards);
            range.bytes = PAGE_BYTES / BUFFERED * largest_page;
            let page = log.read(range).await?;
            match page.last() {
                Some(last) if range.is_filled_by(&page) && backwards => range.until = last.position - 1,
                Some(last) if range.is_filled_by(&page) => range.after = last.position,
                _ => drop(self.ranges.pop_front()),
            }
            self.page = page.into();
            self.page_size = (self.page_size * 4).min(BUFFERED);
        }
        Ok(())
    }
}

/// Yields the events of several readers in log order, each once.
#[derive(Default)]
pub(crate) struct LogMerge {
    readers: Vec<Option<Reader>>,
    /// The readers that have a page, by the rank of their next event.
    ready: BinaryHeap<Reverse<(u64, usize)>>,
    /// The readers that are new, or whose event was the last one yielded.
    unranked: Vec<usize>,
    last: Option<Position>,
    backwards: bool,
    /// An event that the log must still have after each read.
    pinned: Option<Bookmark>,
}

impl LogMerge {
    /// A merge that yields the newest event first. Each of its readers must have one range.
    pub(crate) fn backwards() -> Self {
        Self { backwards: true, ..Self::default() }
    }

    /// Makes sure that all it yields comes from the history that has this event. Without that, the pages of a log that
    /// goes back meanwhile would be joined as if they followed one another.
    pub(crate) fn pinned_to(self, last: Bookmark) -> Self {
        Self { pinned: last.event.map(|_| last), ..self }
    }

    pub(crate) fn add(&mut self, reader: Reader) {
        self.unranked.push(self.readers.len());
        self.readers.push(Some(reader));
    }

    /// Stops the reader whose event was just yielded.
    pub(crate) fn drop_last_reader(&mut self) {
        if let Some(index) = self.unranked.pop() {
            self.readers[index] = None;
        }
    }

    pub(crate) fn into_stream(self, log: &LogReader) -> BoxStream<'_, Result<Logged>> {
        Box::pin(futures_util::stream::try_unfold(self, |mut merge| async {
            Ok(merge.next(log).await?.zip(Some(merge)))
        }))
    }

    pub(crate) async fn next(&mut self, log: &LogReader) -> Result<Option<Logged>> {
        loop {
            let largest_page = (BUFFERED / (self.ready.len() + self.unranked.len()).max(1)).max(SMALLEST_PAGE);
            while let Some(index) = self.unranked.pop() {
                let Some(reader) = &mut self.readers[index] else { continue };
                if reader.page.is_empty() && !reader.ranges.is_empty() {
                    reader.refill(log, largest_page, self.backwards).await?;
                    if let Some(pinned) = self.pinned
                        && reader.page.back().map(Bookmark::of) != self.pinned
                    {
                        log.check_read_to(pinned).await?;
                    }
                }
                match reader.page.front() {
                    Some(next) if self.backwards => self.ready.push(Reverse((!next.position, index))),
                    Some(next) => self.ready.push(Reverse((next.position, index))),
                    None => self.readers[index] = None,
                }
            }
            let Some(Reverse((_, index))) = self.ready.pop() else { return Ok(None) };
            self.unranked.push(index);
            let next = self.readers[index].as_mut().and_then(|reader| reader.page.pop_front());
            if let Some(next) = next.filter(|next| self.last != Some(next.position)) {
                self.last = Some(next.position);
                return Ok(Some(next));
            }
        }
    }
}
