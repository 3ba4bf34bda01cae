//! Reads a stretch of the store a page at a time.

use std::collections::VecDeque;

use ensue::SystemId;
use ensue::adapter::{EventStore, Logged, Position, Range};

use crate::Result;

/// Pages start small and grow, since many readers stop after a few rows.
const FIRST_PAGE: usize = 16;
const LARGEST_PAGE: usize = 512;

pub(crate) struct Pages<'a> {
    store: &'a dyn EventStore,
    /// `None` once the last page is read.
    range: Option<Range>,
    page: VecDeque<Logged>,
}

impl<'a> Pages<'a> {
    /// The rows of one stream, or of all, after a position and up to another.
    pub(crate) fn of(
        store: &'a dyn EventStore,
        stream: impl Into<Option<SystemId>>,
        after: Position,
        until: Position,
    ) -> Self {
        let mut range = Range::after(after, FIRST_PAGE);
        (range.stream, range.until) = (stream.into(), until.min(range.until));
        Self { store, range: Some(range), page: VecDeque::new() }
    }

    /// The rows of one stream up to a position, newest first.
    pub(crate) fn backwards(store: &'a dyn EventStore, stream: SystemId, until: Position) -> Self {
        let mut pages = Self::of(store, stream, 0, until);
        pages.range.iter_mut().for_each(|range| range.backwards = true);
        pages
    }

    /// Makes the next page this long, for a reader that knows how much it wants.
    pub(crate) fn sized(mut self, rows: usize) -> Self {
        self.range.iter_mut().for_each(|range| range.limit = rows);
        self
    }

    pub(crate) async fn next(&mut self) -> Result<Option<Logged>> {
        if let Some(range) = self.range.as_mut().filter(|_| self.page.is_empty()) {
            self.page = crate::repair::read(self.store, range).await?.into();
            match self.page.back().filter(|_| self.page.len() >= range.limit) {
                Some(last) if range.backwards => range.until = last.position - 1,
                Some(last) => range.after = last.position,
                None => range.limit = 0,
            }
            range.limit = (range.limit * 4).min(LARGEST_PAGE);
            self.range.take_if(|range| range.limit == 0);
        }
        Ok(self.page.pop_front())
    }
}

/// The last row of a stream up to a position.
pub(crate) async fn last_row_of(store: &dyn EventStore, stream: SystemId, until: Position) -> Result<Option<Logged>> {
    Pages::backwards(store, stream, until).sized(1).next().await
}

/// The row with an id.
pub(crate) async fn row(store: &dyn EventStore, id: ensue::EventId) -> Result<Option<Logged>> {
    let Some(position) = store.position_of(id).await? else { return Ok(None) };
    Pages::of(store, None, position - 1, position).next().await
}
