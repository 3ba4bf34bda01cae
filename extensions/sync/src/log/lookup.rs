//! Finds entries in the store, and all that comes before them in their chains.

use std::sync::Arc;

use ensue::adapter::{EventStore, Position};
use foldhash::HashMap;

use super::Draft;
use crate::Result;
use crate::entry::{Entry, Link};
use crate::error::corrupt;
use crate::ledger::rows::{ENTRY, Shelf};
use crate::ledger::{Chains, Place, Run, RunId, stored_entry};
use crate::pages::{Pages, row};

/// The last sequence that is included of each run.
#[derive(Default)]
pub(super) struct Reach(HashMap<RunId, u64>);

impl Reach {
    pub(super) fn of(&self, run: &Run) -> u64 {
        self.0.get(&run.id).copied().unwrap_or(0).max(run.first() - 1)
    }

    pub(super) fn includes(&self, place: Place) -> bool {
        self.0.get(&place.run).is_some_and(|reached| place.sequence <= *reached)
    }
}

impl Chains {
    /// The stored entry that a link names, with its run.
    pub(crate) async fn load(&self, store: &dyn EventStore, link: &Link) -> Result<Option<(&Run, Entry)>> {
        for run in self.runs.iter().filter(|run| run.may_hold(link)) {
            let stored = row(store, Place { run: run.id, sequence: link.sequence }.into()).await?;
            if let Some(entry) = stored.map(|row| stored_entry(&row)).transpose()?.filter(|entry| entry.link == *link) {
                return Ok(Some((run, entry)));
            }
        }
        Ok(None)
    }

    /// The run and the Lamport time of a stored entry.
    pub(crate) async fn locate(&self, store: &dyn EventStore, link: &Link) -> Result<Option<(&Run, u64)>> {
        match self.runs.iter().find(|run| run.tip == *link) {
            Some(run) => Ok(Some((run, run.tip_lamport))),
            None => Ok(self.load(store, link).await?.map(|(run, entry)| (run, entry.body.lamport))),
        }
    }

    /// The stored entries at or before some links in their chains, and the links that name no stored entry.
    pub(super) async fn reach(&self, store: &dyn EventStore, links: &[Link]) -> Result<(Reach, Vec<Link>)> {
        let (mut reach, mut unknown) = (Reach::default(), Vec::new());
        for link in links {
            let mut next = Some(*link);
            while let Some(at) = next.take() {
                match self.locate(store, &at).await? {
                    Some((run, _)) => {
                        reach
                            .0
                            .entry(run.id)
                            .and_modify(|known| *known = at.sequence.max(*known))
                            .or_insert(at.sequence);
                        next = run.parent;
                    }
                    None if at == *link => unknown.push(at),
                    None => {}
                }
            }
        }
        Ok((reach, unknown))
    }
}

/// Reads part of each of some runs, in order of arrival, which is a causal order.
pub(super) struct Scan<'a> {
    /// After the one sequence and up to the other.
    parts: HashMap<RunId, (u64, u64)>,
    pages: Pages<'a>,
    /// The position of the last that is wanted.
    pub(super) end: Position,
}

impl<'a> Scan<'a> {
    pub(super) async fn new(
        store: &'a dyn EventStore,
        mut parts: HashMap<RunId, (u64, u64)>,
        after: Position,
    ) -> Result<Self> {
        parts.retain(|_, (after, until)| after < until);
        let (mut start, mut end) = (Position::MAX, 0);
        for (run, (after, until)) in &parts {
            for sequence in [after + 1, *until] {
                let position = store.position_of(Place { run: *run, sequence }.into()).await?;
                let position = position.ok_or_else(|| corrupt("an entry is missing from the middle of a chain"))?;
                (start, end) = (start.min(position - 1), end.max(position));
            }
        }
        Ok(Self { parts, pages: Pages::of(store, Shelf::Entries.stream(), start.max(after).min(end), end), end })
    }

    pub(super) async fn next(&mut self) -> Result<Option<ensue::adapter::Logged>> {
        while let Some(row) = self.pages.next().await? {
            let Place { run, sequence } = row.event.id.into();
            let is_wanted = self.parts.get(&run).is_some_and(|(after, until)| (after + 1..=*until).contains(&sequence));
            if is_wanted && *row.event.event_type == *ENTRY {
                return Ok(Some(row));
            }
        }
        Ok(None)
    }
}

impl Draft {
    /// An entry, staged or stored.
    pub(super) async fn entry(&self, link: &Link) -> Result<Option<Arc<Entry>>> {
        match self.staged.get(&link.hash) {
            Some(entry) => Ok(Some(Arc::clone(entry))),
            None => Ok(self.before.chains.load(&*self.log.store, link).await?.map(|(_, entry)| Arc::new(entry))),
        }
    }

    /// The Lamport time of an entry, staged or stored, and whether it was backfilled.
    pub(super) async fn held(&self, link: &Link) -> Result<Option<(u64, bool)>> {
        match self.staged.get(&link.hash) {
            Some(entry) => Ok(Some((entry.body.lamport, false)).filter(|_| entry.link == *link)),
            None => {
                let found = self.before.chains.locate(&*self.log.store, link).await?;
                Ok(found.map(|(run, lamport)| (lamport, run.is_backfilled)))
            }
        }
    }
}
