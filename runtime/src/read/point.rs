//! Points in the past, and where each falls in each partition.

use std::str::FromStr;

use futures_util::future::try_join_all;
use jiff::{SignedDuration, Timestamp};

use crate::adapter::{Bookmark, Cursor, Place, Position, Positions};
use crate::base::{ErrorKind, EventId, ParseError, Result, excerpt};
use crate::load::Cut;
use crate::runtime::{Partition, Runtime};

/// A point in the past: an event, a cursor or a time.
///
/// Nothing orders an event of one partition against those of another. There, it stands for its time.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Point {
    /// Just after this event, of any actor.
    Event(EventId),
    /// Just after the event with this cursor.
    Cursor(Cursor),
    /// This instant. Where clocks have disagreed, a state at a time ends before its first event with a later time.
    Time(Timestamp),
}

impl From<EventId> for Point {
    fn from(event: EventId) -> Self {
        Self::Event(event)
    }
}

impl From<Cursor> for Point {
    fn from(cursor: Cursor) -> Self {
        Self::Cursor(cursor)
    }
}

impl From<Timestamp> for Point {
    fn from(time: Timestamp) -> Self {
        Self::Time(time)
    }
}

/// Reads an event id, a cursor, or an RFC 3339 time with its offset.
impl FromStr for Point {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        (text.parse().map(Self::Event).or_else(|_| text.parse().map(Self::Cursor)))
            .or_else(|_| text.parse().map(Self::Time))
            .map_err(|_| {
                ParseError::new(
                    text,
                    "an event id, a cursor or a time such as `2026-12-31T23:59:00Z`, up to `9999-12-30T22:00:00Z`",
                )
            })
    }
}

/// A point, looked up in the log.
pub(crate) enum Located {
    Time(Timestamp),
    Everywhere(Positions),
    Event { number: usize, position: Position, time: Timestamp },
}

impl Located {
    /// What a partition had at the point.
    pub(crate) fn cut(&self, partition: &Partition) -> Cut {
        match *self {
            Self::Everywhere(ref positions) => Cut::Position(positions.get(partition.number)),
            Self::Event { number, position, .. } if number == partition.number => Cut::Position(position),
            Self::Time(time) | Self::Event { time, .. } => Cut::Time(time),
        }
    }

    /// Where a stream that starts at the point begins. Its time is included, and an event is not.
    pub(super) fn start(&self, partition: &Partition) -> Cut {
        match (self, self.cut(partition)) {
            (Self::Event { .. }, Cut::Time(time)) => {
                Cut::Time(time.checked_add(SignedDuration::from_nanos(1)).unwrap_or(time))
            }
            (_, cut) => cut,
        }
    }

    /// Whether nothing more can come before the point, once a partition has been read this far.
    pub(super) fn is_reached(&self, partition: &Partition, read: Position) -> bool {
        match self.cut(partition) {
            Cut::Position(last) => last <= read,
            Cut::Time(_) => matches!(self, Self::Event { .. }),
        }
    }
}

impl Runtime {
    pub(crate) async fn locate(&self, point: &Point) -> Result<Located> {
        self.check_open()?;
        if let Point::Cursor(cursor) = point {
            if cursor.positions().partitions() > self.partitions().len() {
                let message = format!("the cursor `{}` is of a log with more partitions", excerpt(&cursor.to_string()));
                return Err(ErrorKind::InvalidQuery.because(message));
            }
            self.check_cursor(cursor).await?;
        }
        let (partition, at) = match point {
            Point::Time(time) => return Ok(Located::Time(*time)),
            Point::Event(event) => self.place_of(*event).await?,

            Point::Cursor(Cursor(Place::Everywhere(positions))) => return Ok(Located::Everywhere(positions.clone())),
            Point::Cursor(Cursor(Place::Event { partition, at })) => (*partition, *at),
        };
        if self.partitions().len() == 1 {
            return Ok(Located::Everywhere(Positions::START.with(0, at)));
        }
        let position = at.position;
        let event = self.partitions()[partition].log().event_at(position).await?;
        let unknown = || format!("the log has not reached the cursor `{partition}-{position}`");
        let time = event.ok_or_else(|| ErrorKind::UnknownEvent.because(unknown()))?.event.created_at;
        Ok(Located::Event { number: partition, position, time })
    }

    async fn place_of(&self, event: EventId) -> Result<(usize, Bookmark)> {
        let found = try_join_all(self.partitions().iter().map(|partition| partition.log().position_of(event))).await?;
        let at = |position| Bookmark { position, event: Some(event) };
        let place = found.into_iter().enumerate().find_map(|(partition, position)| Some((partition, at(position?))));
        place.ok_or_else(|| ErrorKind::UnknownEvent.because(format!("the log has no event {event}")))
    }
}
