//! The past of a source that is read with its history, on a replica.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::segment::Segment;
use crate::adapter::replica::Rank;
use crate::adapter::{Envelope, Name, Position};
use crate::base::{Result, SystemId};
use crate::runtime::Core;
use crate::state::Instance;

/// The sources that a fold or a command has just linked with their history.
pub(crate) struct NewSources<'a> {
    pub(crate) names: &'a [Name],
    /// Actors that a command in progress has given one of those names.
    pub(crate) holders: &'a HashMap<SystemId, Name>,
    /// That command's events so far.
    pub(crate) uncommitted: &'a [Arc<Envelope>],
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Order {
    Stored(Rank),
    Uncommitted(usize),
}

impl Instance {
    /// Reads what the actors that have those names at rank `at` did until then, and this one has not read yet. With no
    /// rank, that is all of the log up to `until`.
    pub(crate) async fn read_merged_history(
        &mut self,
        core: &Core,
        NewSources { names, holders, uncommitted }: NewSources<'_>,
        at: Option<Rank>,
        until: Position,
    ) -> Result<()> {
        let mut candidates: BTreeSet<(SystemId, &Name)> =
            holders.iter().map(|(stream, name)| (*stream, name)).collect();
        for name in names {
            let streams = core.streams_under(name).await?.into_iter();
            let untouched = streams.filter(|stream| !uncommitted.iter().any(|event| event.system_id == *stream));
            candidates.extend(untouched.map(|stream| (stream, name)));
        }

        let mut unread = Vec::new();
        for (stream, name) in candidates.into_iter().filter(|(stream, _)| Some(*stream) != self.system_id()) {
            let segment = Segment::of_source(core, name, stream, 0, until).await?;
            if holders.get(&stream) != Some(name) && segment.id_at(at) != Some(&name.id) {
                continue;
            }
            let past =
                segment.events.into_iter().filter(|ranked| ranked.counts() && at.is_none_or(|at| ranked.rank <= at));
            let past = past.map(|ranked| (Order::Stored(ranked.rank), name, ranked.logged.event));
            let new = uncommitted.iter().enumerate().filter(|(_, event)| event.system_id == stream);
            let new = new.map(|(place, event)| (Order::Uncommitted(place), name, Arc::clone(event)));
            let all: Vec<_> = past.chain(new).collect();
            let read_to = self.progress.merged.as_ref().and_then(|merged| merged.read_to.get(&stream));
            let read = all.iter().position(|(.., event)| Some(&event.id) == read_to).map_or(0, |place| place + 1);
            unread.extend(all.into_iter().skip(read));
        }
        unread.sort_by_key(|(order, ..)| *order);
        for (_, name, event) in unread {
            if self.link(name).is_some() {
                self.read_source(&core.registry, name, &event)?;
            }
        }
        Ok(())
    }
}
