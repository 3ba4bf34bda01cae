//! The event stream: stored events in commit order, across types and ids.

use std::sync::{Arc, OnceLock};

use futures_util::future::try_join_all;
use futures_util::stream::{self, BoxStream, StreamExt};

use super::scan::{PartitionScan, Scan, Source};
use super::window::{Points, Window, window_options};
use crate::actor::{Actor, ActorType, Event};
use crate::adapter::{Name, Recorded};
use crate::base::{ErrorKind, Result, SystemId, run_to_end};
use crate::index::{EventCriteria, IndexedEvents};
use crate::load::{LogMerge, Reader};
use crate::runtime::{Partition, Runtime};

impl Runtime {
    /// Stored events. With no option, the stream yields the whole log, oldest first, in bounded memory.
    ///
    /// On a cluster, each partition's events keep their order, and the partitions are merged by the events' times.
    pub fn events(&self) -> Events {
        Events {
            runtime: self.clone(),
            window: Window::default(),
            actor_types: Vec::new(),
            actors: Vec::new(),
            criteria: None,
            newest_first: false,
            by_lamport: None,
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
    pub(super) criteria: Option<Arc<EventCriteria>>,
    pub(super) newest_first: bool,
    pub(super) by_lamport: Option<u64>,
    /// A checkpoint must not move past an event that this program cannot understand.
    pub(super) refuses_unknown: bool,
}

impl Events {
    /// Yields the events of every actor of type `A`.
    pub fn of<A: Actor>(self) -> Self {
        let actor_type = self.runtime.registry().type_of::<A>().cloned();
        self.add(actor_type, None)
    }

    /// Yields the events of the `A` that has business id `id`, or had it last, under all its names.
    pub fn of_id<A: Actor>(self, id: impl AsRef<str>) -> Self {
        let actor_type = self.runtime.registry().type_of::<A>().cloned();
        self.add(actor_type, Some(id.as_ref()))
    }

    /// [`Events::of`] by the name of the actor type.
    pub fn of_named(self, actor: &str) -> Self {
        let actor_type = self.runtime.registry().type_named(actor).cloned();
        self.add(actor_type, None)
    }

    /// [`Events::of_id`] by the name of the actor type.
    pub fn of_id_named(self, actor: &str, id: impl AsRef<str>) -> Self {
        let actor_type = self.runtime.registry().type_named(actor).cloned();
        self.add(actor_type, Some(id.as_ref()))
    }

    window_options!();

    /// Yields the events of type `E` whose payload meets JSON criteria, written as for a search.
    ///
    /// Any field can be tested. A condition on an `indexed` one is answered from an index; without one, the events of
    /// that actor type are scanned.
    pub fn matching<E: Event>(self, criteria: &str) -> Self {
        let found = self.runtime.registry().event_of::<E>();
        self.set_criteria(found, criteria)
    }

    /// [`Events::matching`] by the name of the event type.
    pub fn matching_named(self, event_type: &str, criteria: &str) -> Self {
        let found = self.runtime.registry().event_named(event_type);
        self.set_criteria(found, criteria)
    }

    /// Reverses the order.
    pub fn newest_first(self) -> Self {
        Self { newest_first: true, ..self }
    }

    /// On a replica, yields the events that count now and have a Lamport time above `since`, by that time and then by
    /// id. Replicas that hold the same events yield the same. It keeps 32 bytes in memory for each.
    pub fn by_lamport(self, since: u64) -> Self {
        Self { by_lamport: Some(since), ..self }
    }

    /// The events. A mistake in the options is the stream's first and only item.
    pub fn stream(self) -> BoxStream<'static, Result<Recorded>> {
        let events = stream::try_unfold((self, None), |(events, scan)| {
            run_to_end(async move {
                let mut scan = match scan {
                    Some(scan) => scan,
                    None => events.open().await?,
                };
                Ok(scan.next(&events).await?.map(|event| (event, (events, Some(scan)))))
            })
        });
        events.boxed()
    }

    fn add(mut self, actor_type: Result<Arc<ActorType>>, id: Option<&str>) -> Self {
        match (self.window.note(actor_type), id) {
            (Some(actor_type), Some(id)) => {
                self.actors.extend(self.window.note(actor_type.exact_address(id)).map(|name| (name, OnceLock::new())))
            }
            (Some(actor_type), None) => self.actor_types.push(Arc::clone(&actor_type.name)),
            (None, _) => {}
        }
        self
    }

    fn set_criteria(mut self, found: Result<(Arc<ActorType>, usize)>, criteria: &str) -> Self {
        let parsed = found.and_then(|(actor_type, event)| match self.criteria {
            Some(_) => Err(ErrorKind::InvalidQuery.because("an event stream takes one set of criteria")),
            None => EventCriteria::parse(actor_type, event, criteria).map(Arc::new),
        });
        self.criteria = self.window.note(parsed);
        self
    }

    pub(super) async fn open(&self) -> Result<Scan> {
        let points = self.window.points(&self.runtime).await?;
        Ok(Scan(try_join_all(self.partitions().iter().map(|partition| self.open_partition(&points, partition))).await?))
    }

    /// The partitions to read: all, unless one has every event that is asked for.
    pub(super) fn partitions(&self) -> &[Arc<Partition>] {
        let runtime = &self.runtime;
        let mut homes: Vec<&[Arc<Partition>]> =
            self.actor_types.iter().map(|actor| runtime.partitions_of(actor)).collect();
        homes.extend(self.actors.iter().map(|(name, _)| std::slice::from_ref(runtime.partition_of(name))));
        if homes.is_empty() {
            homes.extend(self.actors_of_wanted_events().map(|actor| runtime.partitions_of(actor)));
        }
        let is_shared =
            |home: &&[Arc<Partition>]| homes.iter().all(|other| other.len() == 1 && other[0].number == home[0].number);
        homes.first().copied().filter(is_shared).unwrap_or(runtime.partitions())
    }

    fn actors_of_wanted_events(&self) -> impl Iterator<Item = &Arc<str>> {
        let of_types = self.window.types.iter().map(|(actor, _)| actor);
        of_types.chain(self.criteria.iter().map(|criteria| &criteria.actor_type.name))
    }

    async fn open_partition(&self, points: &Points, partition: &Arc<Partition>) -> Result<PartitionScan> {
        let bounds = self.window.bounds(points, partition).await?;
        let (after, until) = (bounds.after.position, bounds.until.position);
        let is_whole_log = self.actor_types.is_empty() && self.actors.is_empty();
        // Whatever follows the log reads each event once anyway.
        let may_use_index = is_whole_log && self.window.range.is_none() && self.by_lamport.is_none();
        if let Some(criteria) = self.criteria.as_ref().filter(|criteria| may_use_index && criteria.uses_index()) {
            let source = Source::Index(IndexedEvents::new(Arc::clone(criteria), after, until, self.newest_first));
            return Ok(PartitionScan::new(partition, bounds, source));
        }

        let merge =
            if self.newest_first && self.by_lamport.is_none() { LogMerge::backwards() } else { LogMerge::default() };
        let mut merge = merge.pinned_to(bounds.until);
        if is_whole_log {
            merge.add(Reader::of_actors(self.actors_of_wanted_events().cloned().collect(), after, until));
        } else if !self.actor_types.is_empty() {
            merge.add(Reader::of_actors(self.actor_types.clone(), after, until));
        }
        for (name, holder) in
            self.actors.iter().filter(|(name, _)| Arc::ptr_eq(self.runtime.partition_of(name), partition))
        {
            if holder.get().is_none()
                && let Some(last) = partition.log().holders(name).await?.last()
            {
                holder.get_or_init(|| last.system_id);
            }
            holder.get().into_iter().for_each(|holder| merge.add(Reader::of_stream(*holder, after, until)));
        }
        let source = match self.by_lamport {
            Some(since) => {
                let plain = || ErrorKind::InvalidQuery.because("only the events of a replica have a Lamport time");
                let replica = partition.loader.replica.as_ref().ok_or_else(plain)?;
                Source::Ranked(replica.by_lamport(merge.into_stream(partition.log()), since, self.newest_first).await?)
            }
            None => Source::Log(merge),
        };
        Ok(PartitionScan::new(partition, bounds, source))
    }
}
