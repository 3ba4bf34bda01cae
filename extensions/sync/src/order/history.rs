//! The past of a source that is read with its history, on a replica.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Replica;
use super::segment::Segment;
use crate::actor::Registry;
use crate::adapter::replica::Rank;
use crate::adapter::{Name, Position};
use crate::base::{ErrorKind, Result, SystemId};
use crate::state::{Instance, NewSources};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Order {
    Stored(Rank),
    Uncommitted(usize),
}

impl Replica {
    /// Reads a source, whose events no base can replace.
    pub(super) async fn source_segment(
        &self,
        registry: &Registry,
        name: &Name,
        stream: SystemId,
        after: Position,
        until: Position,
    ) -> Result<Segment> {
        let Some(actor_type) = registry.type_stored_as(&name.actor) else { return Ok(Segment::default()) };
        let segment = self.0.segment(actor_type.model(), stream, after, until).await?;
        if segment.base.is_some() {
            let problem = "this replica has only a state in place of its first events";
            return Err(ErrorKind::UnreadableEvent.because(format!("{name} cannot be aggregated: {problem}")));
        }
        Ok(segment)
    }

    /// Applies the events up to rank `at` that `instance` has not read, of the actors that had the sources' names at
    /// that rank. With no rank, it reads all of the log up to `until`.
    pub(super) async fn read_history_to(
        &self,
        registry: &Registry,
        instance: &mut Instance,
        NewSources { names, holders, uncommitted }: NewSources<'_>,
        at: Option<Rank>,
        until: Position,
    ) -> Result<()> {
        let mut candidates: BTreeSet<(SystemId, &Name)> =
            holders.iter().map(|(stream, name)| (*stream, name)).collect();
        for name in names {
            let streams = self.0.streams_under(name).await?.into_iter();
            let untouched = streams.filter(|stream| !uncommitted.iter().any(|event| event.system_id == *stream));
            candidates.extend(untouched.map(|stream| (stream, name)));
        }

        let mut unread = Vec::new();
        for (stream, name) in candidates.into_iter().filter(|(stream, _)| Some(*stream) != instance.system_id()) {
            let segment = self.source_segment(registry, name, stream, 0, until).await?;
            if holders.get(&stream) != Some(name) && segment.id_at(at) != Some(&name.id) {
                continue;
            }
            let past =
                segment.events.into_iter().filter(|ranked| ranked.counts() && at.is_none_or(|at| ranked.rank <= at));
            let past = past.map(|ranked| (Order::Stored(ranked.rank), name, ranked.logged.event));
            let new = uncommitted.iter().enumerate().filter(|(_, event)| event.system_id == stream);
            let new = new.map(|(place, event)| (Order::Uncommitted(place), name, Arc::clone(event)));
            let all: Vec<_> = past.chain(new).collect();
            let read_to = instance.progress.merged.as_ref().and_then(|merged| merged.read_to.get(&stream));
            let read = all.iter().position(|(.., event)| Some(&event.id) == read_to).map_or(0, |place| place + 1);
            unread.extend(all.into_iter().skip(read));
        }
        unread.sort_by_key(|(order, ..)| *order);
        for (_, name, event) in unread {
            if instance.link(name).is_some() {
                instance.read_source(registry, name, &event)?;
            }
        }
        Ok(())
    }
}
