//! A place in one log, which can tell whether that log still has the same history.
//!
//! After a failover that loses commits, or a restore, other events come to have the same positions. Event ids are
//! never used twice, so a log that has the same id at a position also has the same events before it.

use super::replica::is_bookkeeping;
use std::fmt::{self, Display};
use std::str::FromStr;

use super::{Logged, Position};
use crate::base::{Error, ErrorKind, EventId};

/// Written as `12_` and the event's id, or as `12`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Bookmark {
    pub(crate) position: Position,
    /// The event at that position, if it is known.
    pub(crate) event: Option<EventId>,
}

impl Bookmark {
    pub(crate) const fn at(position: Position) -> Self {
        Self { position, event: None }
    }

    pub(crate) fn of(logged: &Logged) -> Self {
        // A replica makes up the ids of its own records, and would make up the same ones in another history.
        let id = logged.event.id;
        let event = if is_bookkeeping(&logged.event) { id.mixed_with(logged.checksum()) } else { id };
        Self { position: logged.position, event: Some(event) }
    }

    /// The further of two. Of two at one position, it prefers the one that knows its event.
    pub(crate) fn further(self, other: Self) -> Self {
        std::cmp::max_by_key(other, self, |it| (it.position, it.event.is_some()))
    }

    /// As a cursor shows it. An event's cursor never changes its text, so those of format 1 stay bare.
    pub(super) fn for_a_cursor(self) -> Self {
        Self { event: self.event.filter(|event| !event.is_of_format_1()), ..self }
    }

    /// The error for a reader that has come this far in a history that the log no longer has.
    pub(crate) fn lost(self) -> Error {
        ErrorKind::LogWentBack.because(format!(
            "the log no longer has the event that was read at position {}, as after a failover or a restore; discard \
             what was built from its events and read again from the start, or from an earlier cursor that still works",
            self.position
        ))
    }
}

impl Display for Bookmark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.position)?;
        self.event.iter().try_for_each(|event| write!(f, "_{event}"))
    }
}

impl FromStr for Bookmark {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (position, event) = text.split_once('_').map_or((text, None), |(position, event)| (position, Some(event)));
        let position: Position = position.parse::<i64>().map_err(drop)?.try_into().map_err(drop)?;
        let event = event.map(str::parse).transpose().map_err(drop)?;
        if position == 0 && event.is_some() { Err(()) } else { Ok(Self { position, event }) }
    }
}
