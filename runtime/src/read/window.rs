//! The options that both kinds of stream share.

use std::sync::Arc;

use jiff::Timestamp;

use super::Point;
use super::point::Located;
use crate::actor::ActorType;
use crate::adapter::{Bookmark, Logged, Positions, Recorded};
use crate::base::{Error, Result};
use crate::load::Cut;
use crate::runtime::{Partition, Runtime};

type Filter = Box<dyn Fn(&Recorded) -> bool + Send + Sync>;

/// Which events a stream yields.
#[derive(Default)]
pub(super) struct Window {
    pub(super) since: Option<Point>,
    pub(super) until: Option<Point>,
    /// Each with its actor type's stored name.
    pub(super) types: Vec<(Arc<str>, Arc<str>)>,
    pub(super) filters: Vec<Filter>,
    /// Where a subscription or a projection has read to, and how far it reads next, if not to the end. They
    /// narrow the rest.
    pub(super) range: Option<(Positions, Option<Positions>)>,
    /// The first mistake in the options, which the stream yields.
    pub(super) error: Option<Error>,
}

/// A window's points, looked up in the log.
pub(super) struct Points {
    since: Option<Located>,
    until: Option<Located>,
}

/// A window's extent in one partition.
pub(super) struct Bounds {
    pub(super) after: Bookmark,
    /// Never past the log's end when the stream began.
    pub(super) until: Bookmark,
    pub(super) since_time: Option<Timestamp>,
    pub(super) until_time: Option<Timestamp>,
}

impl Window {
    pub(super) fn note<T>(&mut self, result: Result<T>) -> Option<T> {
        result.map_err(|error| self.error.get_or_insert(error)).ok()
    }

    pub(super) fn add_type(&mut self, found: Result<(Arc<ActorType>, usize)>) {
        if let Some((actor_type, event)) = self.note(found) {
            self.types.push((Arc::clone(&actor_type.name), Arc::clone(&actor_type.table.events[event].event_type)));
        }
    }

    pub(super) async fn points(&self, runtime: &Runtime) -> Result<Points> {
        self.error.clone().map_or(Ok(()), Err)?;
        runtime.check_open()?;
        let mut points = Points { since: None, until: None };
        for (point, located) in [(&self.since, &mut points.since), (&self.until, &mut points.until)] {
            if let Some(point) = point {
                *located = Some(runtime.locate(point).await?);
            }
        }
        Ok(points)
    }

    pub(super) async fn bounds(&self, points: &Points, partition: &Partition) -> Result<Bounds> {
        let (log, number) = (partition.log(), partition.number);
        let until = match &self.range {
            Some((_, Some(until))) => until.bookmark(number),
            _ => Bookmark::at(log.end().await?),
        };
        let after = self.range.as_ref().map(|(after, _)| after.bookmark(number)).unwrap_or_default();
        let mut bounds = Bounds { after, until, since_time: None, until_time: None };
        match points.since.as_ref().map(|since| (since, since.start(partition))) {
            Some((Located::Everywhere(since), _)) => bounds.after = after.further(since.bookmark(number)),
            Some((_, Cut::Position(position))) => bounds.after = after.further(Bookmark::at(position)),
            Some((_, Cut::Time(time))) => bounds.since_time = Some(time),
            None => {}
        }
        match points.until.as_ref().map(|until| until.cut(partition)) {
            Some(Cut::Position(position)) if position < until.position => bounds.until = Bookmark::at(position),
            Some(Cut::Time(time)) => bounds.until_time = Some(time),
            Some(Cut::Position(_)) | None => {}
        }
        // The start is checked after the end is identified, so that both are of one history.
        if bounds.after.position < bounds.until.position {
            bounds.until = log.identify(bounds.until).await?;
        }
        if bounds.after.event.is_some() && !log.has(bounds.after).await? {
            return Err(bounds.after.lost());
        }
        Ok(bounds)
    }

    /// The event in its present form, if its type and the filters let it through.
    pub(super) fn admit(&self, partition: &Partition, mut logged: Logged) -> Result<Option<Recorded>> {
        let stored = &logged.event;
        if self.types.iter().any(|(actor, _)| *actor == stored.name.actor) {
            partition.loader.registry.check_known(stored)?;
        }
        let present_type = (partition.loader.registry.type_stored_as(&stored.name.actor)).and_then(|actor_type| {
            Some(&actor_type.table.events[actor_type.event_index(&stored.event_type)?].event_type)
        });
        let is_listed = |(actor, event_type): &(Arc<str>, Arc<str>)| {
            *actor == stored.name.actor && Some(event_type) == present_type
        };
        if !self.types.is_empty() && !self.types.iter().any(is_listed) {
            return Ok(None);
        }
        logged.event = partition.loader.registry.present_form(logged.event)?;
        Ok(Some(Recorded(logged, partition.location.clone()))
            .filter(|event| self.filters.iter().all(|filter| filter(event))))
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
            let found = self.runtime.registry().event_of::<E>();
            self.window.add_type(found);
            self
        }

        /// Yields events of a type by its name, such as `account.deposited`.
        pub fn of_type_named(mut self, event_type: &str) -> Self {
            let found = self.runtime.registry().event_named(event_type);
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
