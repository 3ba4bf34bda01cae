//! Repairs damaged rows from a good copy.
//!
//! What an author signed is stored twice: in its entry, and in the rows of its events. So a read repairs either from the
//! other where it can, and the next sync fetches a damaged entry from the peer. The store takes a replacement only if it
//! matches the row's checksum, so these functions may guess.

use std::sync::Arc;

use ensue::adapter::{Envelope, EventStore, Logged, Position, Range, StoreError};

use crate::entry::{Entry, Link, SignedEvent};
use crate::ledger::roster::Roster;
use crate::ledger::rows::{self, ENTRY, Shelf, Stamped, parse};
use crate::ledger::{Chains, Ledger, Place, State};
use crate::log::{Pull, SignedLog, lock};
use crate::pages::{Pages, last_row_of};
use crate::{Error, Exchange, Peer, Replica, Result};

/// An event's entry follows it in the same commit, which holds fewer entries than this.
const MOST_ENTRIES_SEARCHED: usize = 8192;

/// Reads a range, and repairs on the way what this store itself has a good copy of.
pub(crate) async fn read(store: &dyn EventStore, range: &Range) -> Result<Vec<Logged>, StoreError> {
    let mut repaired = Vec::new();
    loop {
        let error = match store.read(range).await {
            Ok(rows) => return Ok(rows),
            Err(error) => error,
        };
        let Some(position) = error.damaged_position().filter(|position| !repaired.contains(position)) else {
            return Err(error);
        };
        let is_repaired = match salvage(store, position).await? {
            Some(row) if is_entry(&row) => Box::pin(entry_from_its_events(store, &row)).await?,
            Some(row) if !Shelf::holds(row.event.system_id) => Box::pin(event_from_its_entry(store, &row)).await?,
            _ => false,
        };
        if !is_repaired {
            return Err(error);
        }
        repaired.push(position);
    }
}

async fn salvage(store: &dyn EventStore, position: Position) -> Result<Option<Logged>, StoreError> {
    match store.archive() {
        Some(archive) => archive.salvage(position).await,
        None => Ok(None),
    }
}

async fn replace(store: &dyn EventStore, position: Position, event: Envelope) -> Result<bool, StoreError> {
    let Some(archive) = store.archive() else { return Ok(false) };
    let is_repaired = archive.repair(&Logged { position, event: Arc::new(event) }).await?;
    if is_repaired {
        tracing::warn!(position, "a damaged row was repaired from a good copy; check the disk");
    }
    Ok(is_repaired)
}

fn is_entry(row: &Logged) -> bool {
    *row.event.event_type == *ENTRY || row.event.system_id == Shelf::Entries.stream()
}

fn one_after(position: Position, stream: Option<ensue::SystemId>) -> Range {
    let mut range = Range::after(position, 1);
    range.stream = stream;
    range
}

/// Fails with the damage of an entry, if that may be the one that is needed.
async fn event_from_its_entry(store: &dyn EventStore, row: &Logged) -> Result<bool, StoreError> {
    let (mut after, mut unread) = (row.position, None);
    for _ in 0..MOST_ENTRIES_SEARCHED {
        let next = match store.read(&one_after(after, Some(Shelf::Entries.stream()))).await {
            Ok(mut page) => page.pop(),
            Err(error) => {
                after = error.damaged_position().ok_or_else(|| error.clone())?;
                unread.get_or_insert(error);
                continue;
            }
        };
        let Some(next) = next else { break };
        after = next.position;
        let Ok(entry) = Entry::parse(&next.event.data) else { continue };
        let is_same = |event: &&SignedEvent| event.id == row.event.id;
        // The id may be what is damaged.
        let is_alike = |event: &&SignedEvent| {
            (event.system_id, entry.body.wall_clock) == (row.event.system_id, row.event.created_at)
                && *event.data.get() == *row.event.data
        };
        for event in entry.events().iter().filter(|event| is_same(event) || is_alike(event)) {
            if replace(store, row.position, as_signed(&row.event, &entry, event)).await? {
                return Ok(true);
            } else if is_same(&event) {
                return Ok(false);
            }
        }
    }
    unread.map_or(Ok(false), Err)
}

/// An event's row with all that its author signed put back.
fn as_signed(row: &Envelope, entry: &Entry, event: &SignedEvent) -> Envelope {
    let meta = Stamped::of(row).ok().and_then(|Stamped { stamp, tail, .. }| {
        let mut stamp = stamp?;
        (stamp.lamport, stamp.depth, stamp.parents) = (entry.body.lamport, event.depth, event.parents.clone());
        stamp.renames_to.clone_from(&event.renames_to);
        rows::stamp(row.id, Some(&stamp), &tail, event.meta.get()).ok()
    });
    Envelope {
        id: event.id,
        name: event.name(),
        system_id: event.system_id,
        version: row.version,
        event_type: Arc::clone(&event.event_type),
        revision: event.revision,
        data: event.data.get().into(),
        created_at: entry.body.wall_clock,
        meta: meta.unwrap_or_else(|| Arc::clone(&row.meta)),
    }
}

/// Puts back a payload inside an entry. That is the only good copy of an entry that no peer has been sent yet.
async fn entry_from_its_events(store: &dyn EventStore, row: &Logged) -> Result<bool, StoreError> {
    let Ok(entry) = Entry::parse(&row.event.data) else { return Ok(false) };
    for event in entry.events() {
        let Some(position) = store.position_of(event.id).await? else { continue };
        let Ok(page) = store.read(&one_after(position - 1, None)).await else { continue };
        let held = event.data.get();
        let Some(good) = page.first().map(|good| &*good.event.data).filter(|good| *good != held) else { continue };
        for (start, _) in entry.text.match_indices(held) {
            let text = [&entry.text[..start], good, &entry.text[start + held.len()..]].concat();
            if replace(store, row.position, entry_row(row, &text)).await? {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

fn entry_row(row: &Logged, text: &str) -> Envelope {
    Envelope {
        name: Shelf::Entries.name(),
        system_id: Shelf::Entries.stream(),
        version: row.position,
        event_type: ENTRY.into(),
        revision: 1,
        data: text.into(),
        ..Envelope::clone(&row.event)
    }
}

/// The row of the entry whose damage caused an error, if one did.
pub(crate) async fn damaged_entry(store: &dyn EventStore, error: &Error) -> Result<Option<Logged>> {
    let Some(position) = error.damaged_position else { return Ok(None) };
    Ok(salvage(store, position).await?.filter(is_entry))
}

impl SignedLog {
    /// Leaves the damage that caused an error for the next sync to repair. The position means nothing to a peer.
    pub(crate) fn note_damage(&self, mut error: Error) -> Error {
        lock(&self.damaged).extend(error.damaged_position.take());
        error
    }

    /// The members, which are needed to reach a peer even while a damaged entry keeps the ledger from being read.
    pub(crate) async fn roster(&self) -> Result<Arc<Roster>> {
        match self.current().await {
            Err(error) if error.damaged_position.is_some() => {}
            ledger => return Ok(Arc::clone(&ledger?.roster)),
        }
        let (mut ledger, mut facts) = (Ledger::default(), Vec::new());
        let mut pages = Pages::of(&*self.store, Shelf::Facts.stream(), 0, Position::MAX);
        while let Some(row) = pages.next().await? {
            facts.push(parse(&row.event.data)?);
        }
        ledger.learn(facts).map(|()| ledger.roster)
    }
}

impl Replica {
    /// Fetches the entries that are known to be damaged here. Returns whether any was repaired.
    pub(crate) async fn repair_from(&self, peer: &dyn Peer) -> Result<bool> {
        let (log, mut tried, mut has_repaired) = (&self.log, Vec::new(), false);
        loop {
            // With one entry repaired, reading the ledger may come to another.
            let _noted = log.current().await.map_err(|error| log.note_damage(error));
            let next = lock(&log.damaged).iter().copied().find(|position| !tried.contains(position));
            let Some(position) = next else { return Ok(has_repaired) };
            tried.push(position);
            let is_settled = match log.store.read(&one_after(position - 1, None)).await {
                Ok(_) => true,
                Err(error) => match damaged_entry(&*log.store, &error.into()).await? {
                    Some(row) => self.fetch_entry(peer, &row).await?.then(|| has_repaired = true).is_some(),
                    None => true,
                },
            };
            if is_settled {
                lock(&log.damaged).remove(&position);
            }
        }
    }

    /// Pulls as if this replica ended at its last copy of the chains before the row, which any release can answer.
    async fn fetch_entry(&self, peer: &dyn Peer, row: &Logged) -> Result<bool> {
        let store = &*self.log.store;
        let Some(community) = self.log.roster().await?.community else { return Ok(false) };
        let state = last_row_of(store, Shelf::States.stream(), row.position).await?;
        let Chains { tips, filled, floor, .. } = state.as_ref().map(State::read).transpose()?.unwrap_or_default();
        let mut starts: Vec<Vec<Link>> = vec![tips.into_iter().collect()];
        starts.extend((!floor.is_empty()).then(|| filled.into_iter().collect()));

        let sequence = Place::from(row.event.id).sequence;
        for have in starts {
            let mut pull = Some(Pull { have, until: None, resume: None });
            while let Some(asked) = pull.take() {
                let answer = peer.exchange(Exchange { pull: Some(asked.clone()), ..Exchange::of(community) }).await?;
                for entry in answer.events.iter().filter_map(|text| Entry::parse(text.get()).ok()) {
                    if entry.link.sequence == sequence
                        && replace(store, row.position, entry_row(row, &entry.text)).await?
                    {
                        return Ok(true);
                    }
                }
                let follows = |next: &_| asked.resume.is_none_or(|last| crate::log::Resume::follows(*next, last));
                let resume = answer.resume.filter(|next| !answer.events.is_empty() && follows(next));
                pull = resume.map(|_| Pull { resume, ..asked });
            }
        }
        Ok(false)
    }
}
