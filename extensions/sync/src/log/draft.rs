//! One write to the store while it is planned: the rows to add, and the ledger as they will leave it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ensue::__private::replica;
use ensue::adapter::{Batch, CommandKey, Envelope, Head, IndexWrite, Name, NameChange};
use ensue::{EventId, SystemId, Timestamp};
use foldhash::{HashMap, HashSet};
use serde::Serialize;

use super::{SignedLog, lock};
use crate::Result;
use crate::bytes::{Bytes, Digest};
use crate::causality::Node;
use crate::conflict::{Finding, Report};
use crate::entry::Entry;
use crate::ledger::rows::{self, ENTRY, Fact, Holder, ROW, Shelf, Stamped, Tail, json};
use crate::ledger::{Arrival, EntryMeta, Ledger, State};
use crate::order::Note;
use crate::pages::last_row_of;

/// A start reads at most about this many entries, and a snapshot or a cut can lie this close to any point.
const ROWS_PER_STATE: usize = 512;

pub(crate) struct Draft {
    pub(super) log: Arc<SignedLog>,
    pub(crate) before: Arc<Ledger>,
    pub(crate) ledger: Ledger,
    /// Its events are the actors' rows, which come first so that a command's keep their positions.
    pub(crate) batch: Batch,
    shelved: Vec<(Shelf, Envelope)>,
    tails: HashMap<SystemId, Tail>,
    pub(super) staged: HashMap<Digest, Arc<Entry>>,
    pub(super) staged_events: HashMap<EventId, (SystemId, Node<EventId>)>,
    /// Those of the received events' ids that the store has already.
    pub(super) stored_ids: HashSet<EventId>,
    /// The command ids that were asked about: who holds each, or `None` if that must be read from the store.
    pub(super) used_commands: HashMap<CommandKey, Option<Holder>>,
    /// The names that were read, as the draft leaves them. Only `system_id` is kept up to date.
    pub(super) holders: HashMap<Name, Head>,
    /// The names whose holder may have to change.
    pub(super) contested: BTreeSet<Name>,
    /// The actors that have changed other than by a local command, each with one of its names.
    pub(super) touched: BTreeMap<SystemId, Name>,
    reports: BTreeMap<SystemId, Report>,
    /// Whether it must end with a copy of the chains.
    pub(crate) wants_state: bool,
}

type Sealed = (Batch, Ledger, HashMap<SystemId, Tail>);

/// The time in whole microseconds.
pub(crate) fn now() -> Timestamp {
    ensue::__private::extension::whole_microseconds(Timestamp::now())
}

/// A ULID.
pub(super) fn new_id() -> Result<EventId> {
    let random = u128::from_be_bytes(Bytes::random()?.0) >> 48;
    Ok((u128::from(now().as_millisecond().unsigned_abs()) << 80 | random).into())
}

impl Draft {
    pub(super) fn new(log: &Arc<SignedLog>, before: Arc<Ledger>) -> Self {
        Self {
            log: Arc::clone(log),
            ledger: Ledger::clone(&before),
            before,
            batch: Batch::default(),
            shelved: Vec::new(),
            tails: HashMap::default(),
            staged: HashMap::default(),
            staged_events: HashMap::default(),
            stored_ids: HashSet::default(),
            used_commands: HashMap::default(),
            holders: HashMap::default(),
            contested: BTreeSet::new(),
            touched: BTreeMap::new(),
            reports: BTreeMap::new(),
            wants_state: false,
        }
    }

    /// Where a stream stands, for the caller to move on.
    pub(crate) async fn tail(&mut self, stream: SystemId) -> Result<&mut Tail> {
        if !self.tails.contains_key(&stream) {
            let cached = lock(&self.log.tails).get(&stream).cloned();
            let tail = match cached {
                Some(tail) => tail,
                None => match last_row_of(&*self.log.store, stream, self.before.position).await? {
                    Some(row) => Stamped::of(&row.event)?.tail,
                    None => Tail::default(),
                },
            };
            self.tails.insert(stream, Tail { entry: None, ..tail });
        }
        Ok(self.tails.entry(stream).or_default())
    }

    /// Says where a stream stands, which spares a read.
    pub(crate) fn presume_tail(&mut self, stream: SystemId, tail: Tail) -> &mut Tail {
        self.tails.entry(stream).or_insert(tail)
    }

    pub(crate) async fn note(&mut self, name: &Name, stream: SystemId, note: &Note) -> Result<()> {
        let (id, tail) = (new_id()?, self.tail(stream).await?);
        tail.version += 1;
        let (version, meta) = (tail.version, rows::stamp(id, None, tail, "{}")?);
        let row = Envelope { version, meta, ..row(id, name.clone(), stream, Note::TYPE, json(note)?) };
        self.batch.events.push(Arc::new(row));
        Ok(())
    }

    pub(crate) fn shelve(&mut self, shelf: Shelf, value: &impl Serialize) -> Result<()> {
        self.shelved.push((shelf, row(new_id()?, shelf.name(), shelf.stream(), ROW, json(value)?)));
        Ok(())
    }

    pub(super) fn shelve_entry(&mut self, entry: &Arc<Entry>, arrival: Arrival) -> Result<()> {
        let (shelf, place) = (Shelf::Entries, self.ledger.chains.add(entry, arrival));
        let row = row(place.into(), shelf.name(), shelf.stream(), ENTRY, entry.text.clone());
        self.shelved.push((shelf, Envelope { meta: json(&EntryMeta { arrival })?.into(), ..row }));
        self.staged.insert(entry.link.hash, Arc::clone(entry));
        Ok(())
    }

    pub(crate) fn learn(&mut self, facts: impl IntoIterator<Item = Fact>) -> Result<()> {
        let facts: Vec<Fact> = facts.into_iter().collect();
        facts.iter().try_for_each(|fact| self.shelve(Shelf::Facts, fact))?;
        self.ledger.learn(facts)
    }

    /// Marks an actor as changed other than by a local command.
    pub(crate) fn touch(&mut self, stream: SystemId, name: &Name) {
        self.touched.entry(stream).or_insert_with(|| name.clone());
    }

    /// Makes subscribers look at an actor. With no finding, they hear only of what its fold shows.
    pub(super) fn report(&mut self, name: &Name, stream: SystemId, finding: Option<Finding>) {
        let since = self.before.position;
        let new = || Report { name: name.clone(), stream, since, findings: Vec::new() };
        self.reports.entry(stream).or_insert_with(new).findings.extend(finding);
    }

    pub(super) fn has_reported(&self, stream: SystemId, test: impl Fn(&Finding) -> bool) -> bool {
        self.reports.get(&stream).is_some_and(|report| report.findings.iter().any(test))
    }

    pub(crate) fn change_name(&mut self, name: &Name, stream: SystemId, taken: bool, at: Timestamp) {
        let offset = self.batch.events.len() as u64;
        self.batch.name_changes.push(NameChange::new(name.clone(), stream, taken, offset, at));
        self.holders.entry(name.clone()).or_default().system_id = taken.then_some(stream);
    }

    /// `None` when there is nothing to write.
    pub(super) async fn seal(mut self) -> Result<Option<Sealed>> {
        self.settle_names().await?;
        for report in std::mem::take(&mut self.reports).into_values() {
            self.shelve(Shelf::Conflicts, &report)?;
        }
        if self.shelved.is_empty() && self.batch.is_read_only() && !self.wants_state {
            return Ok(None);
        }
        let entries = self.shelved.iter().filter(|(shelf, _)| *shelf == Shelf::Entries).count();
        if entries == 0 {
            self.shelve(Shelf::Entries, &())?;
        }
        self.ledger.last_row = self.shelved.iter().rfind(|(shelf, _)| *shelf == Shelf::Entries).map(|(_, row)| row.id);
        self.ledger.rows_since_state += entries.max(1);
        if self.wants_state || self.before.last_row.is_none() || self.ledger.rows_since_state >= ROWS_PER_STATE {
            self.shelve(Shelf::States, &State::of(&self.ledger.chains.clone()))?;
            self.ledger.rows_since_state = 0;
        }

        let Self { mut batch, mut ledger, before, shelved, tails, touched, .. } = self;
        if before.last_row.is_none() {
            let claim = |shelf: Shelf| NameChange::new(shelf.name(), shelf.stream(), true, 0, now());
            batch.name_changes.splice(..0, [Shelf::Entries, Shelf::Echo].map(claim));
        }
        ledger.position += batch.events.len() as u64;
        for (_, row) in shelved {
            ledger.position += 1;
            batch.events.push(Arc::new(Envelope { version: ledger.position, ..row }));
        }
        batch.expected.push((replica::mark(), before.head()));
        // No commit can index a merge, so the next search catches these up.
        let types: BTreeSet<Arc<str>> = touched.into_values().map(|name| name.actor).collect();
        batch.indexes.extend(types.into_iter().map(|index| IndexWrite::new(index, None, Vec::new())));
        Ok(Some((batch, ledger, tails)))
    }
}

fn row(id: EventId, name: Name, system_id: SystemId, event_type: &str, data: impl Into<Box<str>>) -> Envelope {
    let (event_type, data, meta) = (event_type.into(), data.into(), "{}".into());
    Envelope { id, name, system_id, version: 0, event_type, revision: 1, data, created_at: now(), meta }
}
