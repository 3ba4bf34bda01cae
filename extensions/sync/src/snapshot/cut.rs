//! A point of a replica's log, and which actors can be put as a state there.

use ensue::model::Disjoint;
use std::collections::BTreeMap;

use ensue::__private::replica::{Base, Stamp, inspect, is_bookkeeping, pruned};
use ensue::adapter::{Logged, Position};
use ensue::{EventId, SystemId};
use foldhash::HashSet;

use super::file::LINE_BYTES;
use crate::ledger::rows::{Shelf, Stamped, Tail, parse};
use crate::ledger::{Chains, Ledger, State};
use crate::order::{Note, segment};
use crate::pages::Pages;
use crate::{Replica, Result};

pub(super) struct Cut {
    /// The end of a write.
    pub(super) position: Position,
    pub(super) chains: Chains,
}

impl Replica {
    /// The latest stored point of the present era that suits.
    pub(super) async fn find_cut(
        &self,
        ledger: &Ledger,
        suits: impl Fn(&Logged, &Chains) -> bool,
    ) -> Result<Option<Cut>> {
        let mut states = Pages::backwards(&*self.log.store, Shelf::States.stream(), ledger.position);
        while let Some(row) = states.next().await? {
            let chains = State::read(&row)?;
            if chains.era != ledger.chains.era {
                break;
            }
            if suits(&row, &chains) {
                return Ok(Some(Cut { position: row.position, chains }));
            }
        }
        Ok(None)
    }

    /// Makes the log's end a point that can be cut at.
    pub(super) async fn mark_the_end(&self) -> Result<()> {
        loop {
            let (mut draft, turn) = self.log.begin().await?;
            draft.wants_state = draft.ledger.rows_since_state > 0;
            if self.log.commit(draft, turn).await?.is_done() {
                return Ok(());
            }
        }
    }

    /// Each actor that has rows up to a position, with the position of its last.
    pub(super) async fn actors_until(&self, until: Position) -> Result<BTreeMap<SystemId, Position>> {
        let (mut actors, mut pages) = (BTreeMap::new(), Pages::of(&*self.log.store, None, 0, until));
        while let Some(row) = pages.next().await? {
            actors.extend((!Shelf::holds(row.event.system_id)).then_some((row.event.system_id, row.position)));
        }
        Ok(actors)
    }

    /// The state that can stand for an actor's rows up to `last`, with where its stream then stood.
    pub(super) async fn base_at(&self, ledger: &Ledger, last: &Logged) -> Result<Option<(Base, Tail)>> {
        let (row, stream) = (&last.event, last.event.system_id);
        let tail = Tail { entry: None, ..Stamped::of(row)?.tail };
        if ledger.naming.by_stream.contains_key(&stream) || !self.is_clean_after(ledger, last, &tail).await? {
            return Ok(None);
        }
        let base = match inspect(&self.runtime, &row.name, stream, last.position).await {
            Ok(Some(inspection)) => inspection.base(),
            Ok(None) => None,
            Err(error) if matches!(error.kind(), ensue::ErrorKind::UnreadableEvent | ensue::ErrorKind::InvalidId) => {
                None
            }
            Err(error) => return Err(error.into()),
        };
        let Some(mut base) = base.filter(|base| base.state.len() < LINE_BYTES / 4) else { return Ok(None) };
        // Setting events aside changes neither their count nor their ranks.
        let whole = segment::read_whole(&*self.log.store, Disjoint::Merge, stream, last.position).await?;
        let whole = whole.ok_or_else(|| pruned(&row.name))?;
        base.events = whole.events.len() as u64 + whole.base.as_ref().map_or(0, |earlier| earlier.events);
        base.through = whole.greatest_rank();
        Ok(Some((base, tail)))
    }

    /// Whether all that an actor has gained since a row descends from all before, and judges none of it.
    async fn is_clean_after(&self, ledger: &Ledger, last: &Logged, tail: &Tail) -> Result<bool> {
        let mut later: HashSet<EventId> = HashSet::default();
        let mut pages = Pages::of(&*self.log.store, last.event.system_id, last.position, ledger.position);
        while let Some(row) = pages.next().await? {
            let is_clean = match Stamp::of(&row.event).filter(|_| !is_bookkeeping(&row.event)) {
                Some(Stamp { parents, .. }) => {
                    parents.iter().any(|parent| later.contains(parent)) || tail.head_ids().eq(parents)
                }
                None => match parse(&row.event.data)? {
                    Note::Void { events, .. } => events.iter().all(|event| later.contains(&event.id)),
                    note => matches!(note, Note::Touch | Note::Base(_)),
                },
            };
            if !is_clean {
                return Ok(false);
            }
            later.insert(row.event.id);
        }
        Ok(true)
    }
}
