//! Decides whether a received entry can be taken in. Nothing here changes the draft's rows.

use ensue::EventId;
use ensue::adapter::Position;
use foldhash::{HashMap, HashSet};
use futures_util::future::try_join_all;

use super::Draft;
use crate::entry::{Entry, Link, SignedEvent};
use crate::ledger::naming::stream_of;
use crate::ledger::roster::removal;
use crate::ledger::{Arrival, reaches};
use crate::{ErrorKind, NodeId, Result};

/// An honest clock passes what it follows by about the count of entries that its author holds. The bound keeps a
/// member from using up the clock.
const LARGEST_LEAP: u64 = 1 << 32;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Admission {
    New,
    Duplicate,
    /// It follows an entry that has not come yet.
    Early,
}

impl Draft {
    /// An error that is not the store's refuses the entry. `is_fork` says that it is surely not a deleted one.
    pub(super) async fn admit(
        &mut self,
        entry: &Entry,
        is_fork: bool,
        arrival: Arrival,
        community: NodeId,
    ) -> Result<Admission> {
        if entry.body.community_id != community {
            return Err(ErrorKind::UnknownAuthor.because(format!("the entry is of {}", entry.body.community_id)));
        }
        let chains = &self.before.chains;
        let absent = if arrival == Arrival::Backfilled { &chains.pruned } else { chains.absent() };
        if absent.contains(&entry.link) || self.held(&entry.link).await?.is_some() {
            return Ok(Admission::Duplicate);
        }

        let (mut latest, mut is_exact) = (0, true);
        for link in entry.predecessors() {
            match self.held(&link).await? {
                Some((lamport, _)) => latest = latest.max(lamport),
                None if reaches(absent, &link) => is_exact = false,
                None => return Ok(Admission::Early),
            }
        }
        let is_new = is_fork && chains.floor.is_empty();
        if arrival == Arrival::Received && !is_new && self.may_be_absent(entry).await? {
            let too_old = ErrorKind::Pruned.because("the entry lies among those that retention has deleted");
            return if chains.floor.is_empty() { Err(too_old) } else { Ok(Admission::Early) };
        }
        // What a removal spares must come before it, and below a snapshot only the tips are known.
        for spared in removal(entry).into_iter().flat_map(|removal| &removal.last).filter(|_| !chains.floor.is_empty())
        {
            if arrival == Arrival::Received && !chains.floor.contains(spared) && self.held(spared).await?.is_none() {
                return Ok(Admission::Early);
            }
        }
        let lamport = entry.body.lamport;
        if lamport <= latest || (is_exact && lamport - latest > LARGEST_LEAP) {
            return Err(ErrorKind::OutOfOrder.because(format!("the Lamport time {lamport} cannot follow {latest}")));
        }
        self.ledger.roster.check(entry, community)?;
        self.check_names(entry)?;
        if arrival == Arrival::Received {
            self.check_ids(entry)?;
            self.check_parents(entry).await?;
        }
        Ok(Admission::New)
    }

    /// Where hashes are not stored, an entry cannot be told from a fork beside it.
    async fn may_be_absent(&self, entry: &Entry) -> Result<bool> {
        let (chains, absent) = (&self.before.chains, self.before.chains.absent());
        let is_past_them =
            |held: Option<(u64, bool)>| held.is_some_and(|(_, filled)| !filled || chains.floor.is_empty());
        Ok(match entry.previous() {
            None => reaches(absent, &Link { sequence: 1, ..entry.link }),
            Some(previous) if !reaches(absent, &previous) || absent.contains(&previous) => false,
            Some(previous) => !is_past_them(self.held(&previous).await?),
        })
    }

    /// An event's system id must be one that has had its name.
    fn check_names(&self, entry: &Entry) -> Result<()> {
        let (naming, mut claimed) = (&self.ledger.naming, HashSet::default());
        for event in entry.events() {
            let (name, stream) = (event.name(), event.system_id);
            let is_named = stream == stream_of(&name, 0)
                || (event.parents.is_empty() && naming.rebirths(&name).any(|reborn| reborn == stream))
                || (!event.parents.is_empty()
                    && (claimed.contains(&(stream, name.clone()))
                        || naming.by_stream.get(&stream).is_some_and(|names| names.contains(&name))));
            if !is_named {
                return Err(ErrorKind::Malformed.because(format!("the event {} is not of {name}", event.id)));
            }
            claimed.extend(event.renames_to.iter().map(|id| (stream, event.name_with(id))).chain([(stream, name)]));
        }
        Ok(())
    }

    /// Finds which of the ids that [`Draft::admit`] will be asked about are stored.
    pub(super) async fn read_ids(&mut self, ids: Vec<EventId>) -> Result<()> {
        let positions = try_join_all(ids.iter().map(|id| self.log.store.position_of(*id))).await?;
        // A later row may be this same entry's, taken in by another process.
        let is_stored = |position: &Option<Position>| position.is_some_and(|position| position <= self.before.position);
        self.stored_ids = ids.into_iter().zip(positions).filter(|(_, at)| is_stored(at)).map(|(id, _)| id).collect();
        Ok(())
    }

    /// Parents, snapshots and verdicts all name an event by its id alone.
    fn check_ids(&self, entry: &Entry) -> Result<()> {
        let is_taken = |id: &EventId| self.stored_ids.contains(id) || self.staged_events.contains_key(id);
        entry.events().iter().map(|event| event.id).find(is_taken).map_or(Ok(()), |id| {
            let author = entry.body.author;
            Err(ErrorKind::Malformed.because(format!("{author} gave an event the id {id}, which another event has")))
        })
    }

    async fn check_parents(&mut self, entry: &Entry) -> Result<()> {
        let mut earlier: HashMap<EventId, &SignedEvent> = HashMap::default();
        for event in entry.events() {
            let mut deepest = Some(0);
            for parent in &event.parents {
                let depth = match earlier.get(parent).filter(|parent| parent.system_id == event.system_id) {
                    Some(parent) => Some(parent.depth),
                    None => self.depth_of(event.system_id, *parent).await?,
                };
                if depth.is_none() && self.before.chains.absent().is_empty() {
                    return Err(ErrorKind::OutOfOrder.because(format!("the event {} has an unknown parent", event.id)));
                }
                deepest = deepest.zip(depth).map(|(deepest, depth)| depth.max(deepest));
            }
            if deepest.is_some_and(|deepest| event.depth != deepest + 1) {
                return Err(ErrorKind::OutOfOrder.because(format!("the event {} has the wrong depth", event.id)));
            }
            earlier.insert(event.id, event);
        }
        Ok(())
    }
}
