//! A replica's events in the order that all replicas share. One pass gathers their ranks, and a second reads them.

use std::sync::Arc;

use ensue::__private::replica::{Rank, Ranked, Span, Stamp, is_bookkeeping};
use ensue::Result;
use ensue::adapter::{Logged, Position, Range, Store};
use foldhash::HashMap;
use futures_util::stream::{self, BoxStream, StreamExt, TryStreamExt};

use super::Note;

const PAGE: usize = 1024;
/// Wanted events this close together are read in one call, with what lies between.
const WIDEST_GAP: Position = 8;

pub(crate) async fn sort(
    store: Arc<dyn Store>,
    mut arrivals: BoxStream<'_, Result<Logged>>,
    since: u64,
    backwards: bool,
) -> Result<Ranked> {
    let (mut events, mut voided) = (Vec::new(), HashMap::default());
    while let Some(Logged { position, event }) = arrivals.try_next().await? {
        if *event.event_type == *Note::TYPE
            && let Ok(Note::Void { events, void }) = serde_json::from_str(&event.data)
        {
            voided.extend(events.into_iter().map(|rank| (rank, void)));
        }
        let stamp = Stamp::of(&event).filter(|stamp| stamp.lamport > since && !is_bookkeeping(&event));
        events.extend(stamp.map(|stamp| (Rank { lamport: stamp.lamport, id: event.id }, position, stamp.void)));
    }
    let latest = events.iter().map(|(rank, ..)| *rank).max();
    events.retain(|(rank, _, void)| !voided.get(rank).unwrap_or(void));
    events.sort_unstable();
    let earliest = events.first().map(|(rank, ..)| *rank).into_iter().chain(voided.into_keys()).min();
    if backwards {
        events.reverse();
    }
    let positions: Vec<Position> = events.into_iter().map(|(_, position, _)| position).collect();
    let pages = stream::iter(positions).chunks(PAGE).then(move |page| read_page(Arc::clone(&store), page));
    let events = pages.map_ok(|page| stream::iter(page).map(Ok)).try_flatten().boxed();
    Ok(Ranked { events, span: Span { earliest, latest } })
}

/// The events at some positions, in the order given. Retention may have deleted some.
async fn read_page(store: Arc<dyn Store>, wanted: Vec<Position>) -> Result<Vec<Logged>> {
    let (mut ascending, mut read) = (wanted.clone(), HashMap::default());
    ascending.sort_unstable();
    for run in ascending.chunk_by(|a, b| b - a <= WIDEST_GAP) {
        let (after, until) = (run[0] - 1, run[run.len() - 1]);
        let mut range = Range::after(after, (until - after) as usize);
        range.until = until;
        read.extend(crate::repair::read(&*store, &range).await?.into_iter().map(|logged| (logged.position, logged)));
    }
    Ok(wanted.iter().filter_map(|position| read.remove(position)).collect())
}
