//! A place in every partition of a log.

use std::fmt::{self, Display};

use super::bookmark::Bookmark;
use super::cursor::{Cursor, Place};
use super::{Position, Recorded};

/// A bookmark in each partition. For a single store it allocates nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Positions {
    first: Bookmark,
    /// Never ends with position 0, so that equal places are equal values.
    others: Vec<Bookmark>,
}

impl Positions {
    /// Before the first event.
    pub(crate) const START: Self = Self { first: Bookmark::at(0), others: Vec::new() };

    pub(crate) fn into_cursor(self) -> Cursor {
        Cursor(Place::Everywhere(self.bookmarks().map(Bookmark::for_a_cursor).collect()))
    }

    /// In order of partition. Those that follow the last are at the start.
    pub(crate) fn bookmarks(&self) -> impl Iterator<Item = Bookmark> + Clone {
        std::iter::once(self.first).chain(self.others.iter().copied())
    }

    pub(crate) fn bookmark(&self, partition: usize) -> Bookmark {
        self.bookmarks().nth(partition).unwrap_or_default()
    }

    pub(crate) fn get(&self, partition: usize) -> Position {
        self.bookmark(partition).position
    }

    #[must_use]
    pub(crate) fn with(self, partition: usize, at: Bookmark) -> Self {
        (0..self.partitions().max(partition + 1))
            .map(|it| if it == partition { at } else { self.bookmark(it) })
            .collect()
    }

    /// The fewest partitions that a log with this place has.
    pub(crate) fn partitions(&self) -> usize {
        self.others.len() + 1
    }

    /// The events after this place and up to `end`.
    pub(crate) fn events_until(&self, end: &Self) -> u64 {
        (0..end.partitions()).map(|it| end.get(it).saturating_sub(self.get(it))).fold(0, u64::saturating_add)
    }

    /// The further of the two in each partition.
    pub(crate) fn further(&self, other: &Self) -> Self {
        (0..self.partitions().max(other.partitions())).map(|it| self.bookmark(it).further(other.bookmark(it))).collect()
    }

    /// At most `step` further toward `end` in each partition, and never back.
    pub(crate) fn toward(&self, end: &Self, step: Position) -> Self {
        let next = |it| match self.get(it).saturating_add(step) {
            most if most < end.get(it) => Bookmark::at(most),
            _ => end.bookmark(it),
        };
        self.further(&(0..end.partitions()).map(next).collect())
    }

    /// Moved to just before one of the events that were read from here on.
    pub(crate) fn just_before(&self, events: &[Recorded], place: usize) -> Self {
        let before = Self::START.with(events[place].partition(), Bookmark::at(events[place].0.position - 1));
        self.past(&events[..place]).further(&before)
    }

    /// Moved past events that were read from here on.
    pub(crate) fn past<'a>(&self, events: impl IntoIterator<Item = &'a Recorded>) -> Self {
        events.into_iter().fold(self.clone(), |place, event| place.with(event.partition(), Bookmark::of(&event.0)))
    }
}

impl FromIterator<Bookmark> for Positions {
    fn from_iter<I: IntoIterator<Item = Bookmark>>(bookmarks: I) -> Self {
        let mut bookmarks = bookmarks.into_iter();
        let (first, mut others) = (bookmarks.next().unwrap_or_default(), bookmarks.collect::<Vec<_>>());
        while others.pop_if(|last| last.position == 0).is_some() {}
        Self { first, others }
    }
}

impl Display for Positions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.first)?;
        self.others.iter().try_for_each(|at| write!(f, ".{at}"))
    }
}
