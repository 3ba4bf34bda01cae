//! Points in the log, and the options that both kinds of stream share.

use std::str::FromStr;
use std::sync::Arc;

use jiff::Timestamp;

use crate::adapter::{Logged, Position};
use crate::core::Core;
use crate::fold::Cut;
use crate::registry::Kind;
use crate::{Cursor, Error, ErrorKind, EventId, ParseError, Recorded, Result};

/// A point in the past: an event, a cursor or a time.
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
            .map_err(|_| ParseError::new(text, "an event id, a cursor or a time such as `2026-12-31T23:59:00Z`"))
    }
}

impl Core {
    pub(crate) async fn cut(&self, point: &Point) -> Result<Cut> {
        self.lifecycle.check_open()?;
        Ok(match point {
            Point::Time(time) => Cut::Time(*time),
            Point::Cursor(cursor) => Cut::Position(cursor.0),
            Point::Event(event) => {
                let unknown = || ErrorKind::UnknownEvent.because(format!("the log has no event {event}"));
                Cut::Position(self.log.position_of(*event).await?.ok_or_else(unknown)?)
            }
        })
    }
}

type Filter = Box<dyn Fn(&Recorded) -> bool + Send + Sync>;

/// Which events a stream yields.
#[derive(Default)]
pub(super) struct Window {
    pub(super) since: Option<Point>,
    pub(super) until: Option<Point>,
    /// Each with its actor type's stored name.
    pub(super) types: Vec<(Arc<str>, Arc<str>)>,
    pub(super) filters: Vec<Filter>,
    /// Where a subscription or a projection has read to, and how far it reads next. They narrow the rest.
    pub(super) stretch: Option<(Position, Position)>,
    /// The first mistake in the options, which the stream yields.
    pub(super) error: Option<Error>,
}

/// A window's points, resolved against the log.
pub(super) struct Bounds {
    pub(super) after: Position,
    /// Never past the log's end when the stream began.
    pub(super) until: Position,
    pub(super) since_time: Option<Timestamp>,
    pub(super) until_time: Option<Timestamp>,
}

impl Window {
    pub(super) fn note<T>(&mut self, result: Result<T>) -> Option<T> {
        result.map_err(|error| self.error.get_or_insert(error)).ok()
    }

    pub(super) fn add_type(&mut self, found: Result<(Arc<Kind>, usize)>) {
        if let Some((kind, event)) = self.note(found) {
            self.types.push((Arc::clone(&kind.name), Arc::clone(&kind.wiring.events[event].event_type)));
        }
    }

    pub(super) async fn bounds(&self, core: &Core) -> Result<Bounds> {
        self.error.clone().map_or(Ok(()), Err)?;
        core.lifecycle.check_open()?;
        let mut bounds = Bounds { after: 0, until: core.log_end().await?, since_time: None, until_time: None };
        if let Some(since) = &self.since {
            match core.cut(since).await? {
                Cut::Position(position) => bounds.after = position,
                Cut::Time(time) => bounds.since_time = Some(time),
            }
        }
        if let Some(until) = &self.until {
            match core.cut(until).await? {
                Cut::Position(position) => bounds.until = bounds.until.min(position),
                Cut::Time(time) => bounds.until_time = Some(time),
            }
        }
        if let Some((after, until)) = self.stretch {
            (bounds.after, bounds.until) = (bounds.after.max(after), bounds.until.min(until));
        }
        Ok(bounds)
    }

    /// The event in its present form, if its type and the filters let it through.
    pub(super) fn admit(&self, core: &Core, mut logged: Logged) -> Result<Option<Recorded>> {
        let stored = &logged.event;
        if self.types.iter().any(|(actor, _)| *actor == stored.name.actor) {
            core.registry.check_known(stored)?;
        }
        let present_type = (core.registry.kind_stored_as(&stored.name.actor))
            .and_then(|kind| Some(&kind.wiring.events[kind.event_index(&stored.event_type)?].event_type));
        let is_listed = |(actor, event_type): &(Arc<str>, Arc<str>)| {
            *actor == stored.name.actor && Some(event_type) == present_type
        };
        if !self.types.is_empty() && !self.types.iter().any(is_listed) {
            return Ok(None);
        }
        logged.event = core.registry.present_form(logged.event)?;
        Ok(Some(Recorded(logged)).filter(|event| self.filters.iter().all(|filter| filter(event))))
    }
}

/// The methods that set a window, for a builder with the fields `runtime` and `window`.
macro_rules! window_options {
    () => {
        /// Starts after an event or a cursor, or at a time, which is included.
        pub fn since(mut self, point: impl Into<$crate::Point>) -> Self {
            self.window.since = Some(point.into());
            self
        }

        /// Ends at an event, a cursor or a time, which is included. The default is the log's end when reading begins.
        pub fn until(mut self, point: impl Into<$crate::Point>) -> Self {
            self.window.until = Some(point.into());
            self
        }

        /// Yields events of type `E`. Each call adds a type, and with none, all are yielded.
        pub fn of_type<E: $crate::Event>(mut self) -> Self {
            let found = self.runtime.core.registry.event_of::<E>();
            self.window.add_type(found);
            self
        }

        /// Yields events of a type by its name, such as `account.deposited`.
        pub fn of_type_named(mut self, event_type: &str) -> Self {
            let found = self.runtime.core.registry.event_named(event_type);
            self.window.add_type(found);
            self
        }

        /// Yields only the events that pass a test.
        pub fn filter(mut self, test: impl Fn(&$crate::Recorded) -> bool + Send + Sync + 'static) -> Self {
            self.window.filters.push(Box::new(test));
            self
        }
    };
}

pub(super) use window_options;
