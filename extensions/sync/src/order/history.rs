//! The past of a source that is read with its history, on a replica.

use std::collections::BTreeSet;
use std::sync::Arc;

use ensue::__private::replica::{NewSources, Rank, Resumption};
use ensue::adapter::{Envelope, Name};
use ensue::{Result, SystemId};

use super::segment::read_source;
use crate::log::SignedLog;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Order {
    Stored(Rank),
    Uncommitted(usize),
}

/// What the actors that had the sources' names at rank `from.through` did until then, and `from` has not read yet.
pub(crate) async fn unread(
    log: &SignedLog,
    sources: NewSources<'_>,
    from: Resumption,
) -> Result<Vec<(Name, Arc<Envelope>)>> {
    let (NewSources { names, holders, uncommitted }, at) = (sources, from.through);
    let mut candidates: BTreeSet<(SystemId, &Name)> = holders.iter().map(|(stream, name)| (*stream, name)).collect();
    for name in names {
        let streams = log.streams_under(name).await?.into_iter();
        let untouched = streams.filter(|stream| !uncommitted.iter().any(|event| event.system_id == *stream));
        candidates.extend(untouched.map(|stream| (stream, name)));
    }

    let mut unread = Vec::new();
    for (stream, name) in candidates.into_iter().filter(|(stream, _)| Some(*stream) != from.system_id) {
        let segment = read_source(log, &from, name, stream, 0).await?;
        if holders.get(&stream) != Some(name) && segment.id_at(at) != Some(&name.id) {
            continue;
        }
        let past = segment.events.into_iter().filter(|ranked| ranked.counts() && at.is_none_or(|at| ranked.rank <= at));
        let past = past.map(|ranked| (Order::Stored(ranked.rank), name, ranked.logged.event));
        let new = uncommitted.iter().enumerate().filter(|(_, event)| event.system_id == stream);
        let new = new.map(|(place, event)| (Order::Uncommitted(place), name, Arc::clone(event)));
        let all: Vec<_> = past.chain(new).collect();
        let read_to = from.read_to.get(&stream);
        let read = all.iter().position(|(.., event)| Some(&event.id) == read_to).map_or(0, |place| place + 1);
        unread.extend(all.into_iter().skip(read));
    }
    unread.sort_by_key(|(order, ..)| *order);
    Ok(unread.into_iter().map(|(_, name, event)| (name.clone(), event)).collect())
}
