//! The event stream: stored events in commit order, across types and ids.

use std::sync::{Arc, OnceLock};

use futures_util::stream::{self, BoxStream, StreamExt};

use super::window::{Bounds, Window, window_options};
use crate::adapter::Name;
use crate::fold::{Merge, Reader};
use crate::registry::Kind;
use crate::search::{EventCriteria, IndexedEvents};
use crate::task::unattended;
use crate::{Actor, ErrorKind, Event, Recorded, Result, Runtime, SystemId};

impl Runtime {
    /// Stored events. With no option, the stream yields the whole log, oldest first, in bounded memory.
    pub fn events(&self) -> Events {
        Events {
            runtime: self.clone(),
            window: Window::default(),
            actor_types: Vec::new(),
            actors: Vec::new(),
            criteria: None,
            newest_first: false,
            refuses_unknown: false,
        }
    }
}

/// The options of an event stream. See [`Runtime::events`].
///
/// The actors named by several calls add up. All other options narrow the stream.
#[must_use = "nothing is read until `stream` is polled"]
pub struct Events {
    pub(super) runtime: Runtime,
    pub(super) window: Window,
    actor_types: Vec<Arc<str>>,
    /// Each with its holder, once known, so that a subscription stays with one actor through renames.
    actors: Vec<(Name, OnceLock<SystemId>)>,
    criteria: Option<Arc<EventCriteria>>,
    pub(super) newest_first: bool,
    /// A checkpoint must not move past an event that this program cannot understand.
    pub(super) refuses_unknown: bool,
}

impl Events {
    /// Yields the events of every actor of type `A`.
    pub fn of<A: Actor>(self) -> Self {
        let kind = self.runtime.core.registry.kind::<A>().cloned();
        self.add(kind, None)
    }

    /// Yields the events of the `A` that has business id `id`, or had it last, under all its names.
    pub fn of_id<A: Actor>(self, id: impl AsRef<str>) -> Self {
        let kind = self.runtime.core.registry.kind::<A>().cloned();
        self.add(kind, Some(id.as_ref()))
    }

    /// [`Events::of`] or, with an id, [`Events::of_id`], by the name of the actor type.
    pub fn of_named(self, actor: &str, id: Option<&str>) -> Self {
        let kind = self.runtime.core.registry.kind_named(actor).cloned();
        self.add(kind, id)
    }

    window_options!();

    /// Yields the events of type `E` whose payload meets JSON criteria, written as for a search.
    ///
    /// Any field can be tested. A condition on an `indexed` one is answered from an index; without one, the events of
    /// that actor type are scanned.
    pub fn matching<E: Event>(self, criteria: &str) -> Self {
        let found = self.runtime.core.registry.event_of::<E>();
        self.set_criteria(found, criteria)
    }

    /// [`Events::matching`] by the name of the event type.
    pub fn matching_named(self, event_type: &str, criteria: &str) -> Self {
        let found = self.runtime.core.registry.event_named(event_type);
        self.set_criteria(found, criteria)
    }

    /// Reverses the order.
    pub fn newest_first(self) -> Self {
        Self { newest_first: true, ..self }
    }

    /// The events. A mistake in the options is the stream's first and only item.
    pub fn stream(self) -> BoxStream<'static, Result<Recorded>> {
        let events = stream::try_unfold((self, None), |(events, walk)| {
            unattended(async move {
                let mut walk = match walk {
                    Some(walk) => walk,
                    None => events.open().await?,
                };
                Ok(walk.next(&events).await?.map(|event| (event, (events, Some(walk)))))
            })
        });
        events.boxed()
    }

    fn add(mut self, kind: Result<Arc<Kind>>, id: Option<&str>) -> Self {
        match (self.window.note(kind), id) {
            (Some(kind), Some(id)) => {
                self.actors.extend(self.window.note(kind.address(id)).map(|name| (name, OnceLock::new())))
            }
            (Some(kind), None) => self.actor_types.push(Arc::clone(&kind.name)),
            (None, _) => {}
        }
        self
    }

    fn set_criteria(mut self, found: Result<(Arc<Kind>, usize)>, criteria: &str) -> Self {
        let parsed = found.and_then(|(kind, event)| match self.criteria {
            Some(_) => Err(ErrorKind::InvalidQuery.because("an event stream takes one set of criteria")),
            None => EventCriteria::parse(kind, event, criteria).map(Arc::new),
        });
        self.criteria = self.window.note(parsed);
        self
    }

    pub(super) async fn open(&self) -> Result<Walk> {
        let core = &self.runtime.core;
        let bounds = self.window.bounds(core).await?;
        let Bounds { after, until, .. } = bounds;
        let is_whole_log = self.actor_types.is_empty() && self.actors.is_empty();
        // Whatever follows the log reads each event once anyway.
        let may_use_index = is_whole_log && self.window.stretch.is_none();
        if let Some(criteria) = self.criteria.as_ref().filter(|criteria| may_use_index && criteria.uses_index()) {
            let source = Source::Index(IndexedEvents::new(Arc::clone(criteria), after, until, self.newest_first));
            return Ok(Walk { bounds, source });
        }

        let mut merge = if self.newest_first { Merge::backwards() } else { Merge::default() };
        if is_whole_log {
            // Only the actor types of the wanted events need reading.
            let wanted = self.window.types.iter().map(|(actor, _)| actor);
            let wanted = wanted.chain(self.criteria.iter().map(|criteria| &criteria.kind.name));
            merge.add(Reader::of_actors(wanted.cloned().collect(), after, until));
        } else if !self.actor_types.is_empty() {
            merge.add(Reader::of_actors(self.actor_types.clone(), after, until));
        }
        for (name, holder) in &self.actors {
            if holder.get().is_none()
                && let Some(last) = core.log.holders(name).await?.last()
            {
                holder.get_or_init(|| last.system_id);
            }
            holder.get().into_iter().for_each(|holder| merge.add(Reader::of_stream(*holder, after, until)));
        }
        Ok(Walk { bounds, source: Source::Log(merge) })
    }
}

enum Source {
    Log(Merge),
    Index(IndexedEvents),
}

/// One pass over a stretch of the log.
pub(super) struct Walk {
    pub(super) bounds: Bounds,
    source: Source,
}

impl Walk {
    pub(super) async fn next(&mut self, options: &Events) -> Result<Option<Recorded>> {
        let Events { runtime, window, criteria, .. } = options;
        loop {
            let next = match &mut self.source {
                Source::Log(merge) => merge.next(&*runtime.core.log).await?,
                Source::Index(indexed) => indexed.next(&runtime.core).await?,
            };
            let Some(logged) = next else { return Ok(None) };
            // Times need not ascend, so each event is tested and none ends the stream.
            let (time, Bounds { since_time, until_time, .. }) = (logged.event.created_at, &self.bounds);
            if since_time.is_some_and(|since| time < since) || until_time.is_some_and(|until| time > until) {
                continue;
            }
            if options.refuses_unknown
                || criteria.as_ref().is_some_and(|criteria| criteria.kind.name == logged.event.name.actor)
            {
                runtime.core.registry.check_known(&logged.event)?;
            }
            if criteria.as_ref().is_some_and(|criteria| !criteria.is_about(&logged.event)) {
                continue;
            }
            let event = window.admit(&runtime.core, logged)?;
            if let Some(event) = event.filter(|event| criteria.iter().all(|criteria| criteria.hold_for(event.data()))) {
                return Ok(Some(event));
            }
        }
    }
}
