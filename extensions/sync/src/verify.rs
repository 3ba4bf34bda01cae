//! Checks a whole stored log against its signatures.

use std::collections::BTreeSet;

use ensue::__private::replica::is_bookkeeping;
use ensue::adapter::{Envelope, Logged};
use ensue::{EventId, SystemId};
use foldhash::{HashMap, HashSet};
use serde::Serialize;
use serde_json::value::RawValue;

use crate::bytes::{Bytes, Digest};
use crate::entry::{Entry, Link, SignedEvent, check_all};
use crate::error::corrupt;
use crate::ledger::rows::{ENTRY, Shelf, Stamped, Tail, Verdict, json, parse};
use crate::ledger::{Ledger, reaches};
use crate::limits::{PAGE_BYTES, PAGE_ENTRIES};
use crate::order::Note;
use crate::pages::Pages;
use crate::{Replica, Result};

/// What [`Replica::verify`] found to be in order.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Verified {
    /// The entries, each signed by a member and following what it says.
    pub entries: u64,
    /// The events that are exactly as those entries have them.
    pub events: u64,
    /// The events whose entries are pruned or not yet backfilled, and so could not be checked.
    pub unchecked_events: u64,
}

struct Audit<'a> {
    ledger: &'a Ledger,
    verified: Verified,
    /// The stored events that no entry has accounted for yet, with a hash of each.
    unsigned: HashMap<EventId, (Digest, Option<Link>)>,
    tails: HashMap<SystemId, Tail>,
    /// The events that the fold takes as void though they count, or the reverse, as far as the rows so far tell.
    misjudged: BTreeSet<EventId>,
    /// The events that should be void.
    void: HashSet<EventId>,
    seen: HashSet<Link>,
    /// The entries that others follow, and that have not been met yet.
    awaited: BTreeSet<Link>,
}

impl Replica {
    /// Checks every signature, grant and link of the stored log, and that the events that the runtime folds are the
    /// signed ones, byte for byte. The first fault is a [`DbCorrupt`](crate::ErrorKind::DbCorrupt) error that names its place.
    pub async fn verify(&self) -> Result<Verified> {
        let ledger = self.log.current().await?;
        let mut audit = Audit {
            ledger: &ledger,
            verified: Verified::default(),
            unsigned: HashMap::default(),
            tails: HashMap::default(),
            misjudged: BTreeSet::new(),
            void: HashSet::default(),
            seen: HashSet::default(),
            awaited: ledger.chains.tips.clone(),
        };
        let (mut pages, mut entries, mut bytes) =
            (Pages::of(&*self.log.store, None, 0, ledger.position), Vec::new(), 0);
        while let Some(row) = pages.next().await? {
            if *row.event.event_type == *ENTRY {
                bytes += row.event.data.len();
                entries.push(row);
            } else if !Shelf::holds(row.event.system_id) {
                audit.note_row(&row.event)?;
            }
            if entries.len() >= PAGE_ENTRIES || bytes >= PAGE_BYTES {
                audit.check_entries(std::mem::take(&mut entries)).await?;
                bytes = 0;
            }
        }
        audit.check_entries(entries).await?;
        audit.conclude()
    }
}

impl Audit<'_> {
    fn note_row(&mut self, row: &Envelope) -> Result<()> {
        let Stamped { stamp, tail, signed } = Stamped::of(row)?;
        let last =
            self.tails.insert(row.system_id, Tail { heads: Vec::new(), ..tail.clone() }).map(|tail| tail.version);
        if row.version != last.unwrap_or(0) + 1 && self.ledger.chains.pruned.is_empty() {
            return Err(corrupt(format!("an event of {} is missing before {}", row.name, row.id)));
        }
        let Some(stamp) = stamp.filter(|_| !is_bookkeeping(row)) else {
            if let Note::Void { events, void } = parse(&row.data)? {
                events.into_iter().for_each(|event| self.note_verdict(event.id, void));
            }
            return Ok(());
        };
        let is_void = tail.entry.is_some_and(|entry| self.ledger.verdict(&entry.hash) != Verdict::Counts);
        self.void.extend(is_void.then_some(row.id));
        self.note_verdict(row.id, stamp.void);
        let raw =
            |text: &str| RawValue::from_string(text.to_owned()).map_err(|_| corrupt(format!("{} is not JSON", row.id)));
        let event = SignedEvent {
            id: row.id,
            actor: row.name.actor.clone(),
            actor_id: row.name.id.clone(),
            system_id: row.system_id,
            event_type: row.event_type.clone(),
            revision: row.revision,
            data: raw(&row.data)?,
            meta: raw(&signed)?,
            parents: stamp.parents,
            depth: stamp.depth,
            renames_to: stamp.renames_to,
        };
        let hash = Bytes::hash(&[json(&(&event, stamp.lamport, row.created_at))?.as_bytes()]);
        match self.unsigned.insert(row.id, (hash, tail.entry)) {
            Some(_) => Err(corrupt(format!("the event {} is stored twice", row.id))),
            None => Ok(()),
        }
    }

    fn note_verdict(&mut self, event: EventId, void: bool) {
        if void == self.void.contains(&event) {
            self.misjudged.remove(&event);
        } else {
            self.misjudged.insert(event);
        }
    }

    async fn check_entries(&mut self, rows: Vec<Logged>) -> Result<()> {
        let at =
            |row: &Logged, problem: &dyn std::fmt::Display| corrupt(format!("at position {}, {problem}", row.position));
        let texts =
            rows.iter().map(|row| RawValue::from_string(row.event.data.to_string()).map_err(|error| at(row, &error)));
        for (row, checked) in rows.iter().zip(check_all(texts.collect::<Result<_>>()?).await?) {
            let entry = checked.map_err(|refusal| at(row, &refusal.message))?;
            self.ledger.roster.check(&entry, self.ledger.community()?).map_err(|error| at(row, &error))?;
            self.check_events(&entry)?;
            self.awaited.extend(entry.predecessors().filter(|link| !self.seen.contains(link)));
            self.awaited.remove(&entry.link);
            self.seen.insert(entry.link);
            self.verified.entries += 1;
        }
        Ok(())
    }

    fn check_events(&mut self, entry: &Entry) -> Result<()> {
        for event in entry.events() {
            let signed = Digest::hash(&[json(&(event, entry.body.lamport, entry.body.wall_clock))?.as_bytes()]);
            match self.unsigned.remove(&event.id) {
                Some((stored, _)) if stored == signed => self.verified.events += 1,
                Some(_) => return Err(corrupt(format!("the event {} is not as its author signed it", event.id))),
                // Retention was cut short between the events and their entries.
                None if reaches(&self.ledger.chains.pruned, &entry.link) => {}
                None => return Err(corrupt(format!("the event {} is missing", event.id))),
            }
        }
        Ok(())
    }

    fn conclude(self) -> Result<Verified> {
        let absent = self.ledger.chains.absent();
        if let Some(link) = self.awaited.iter().find(|link| !reaches(absent, link)) {
            return Err(corrupt(format!("the entry {} of the chain {} is missing", link.sequence, link.chain)));
        }
        if let Some(event) = self.misjudged.first().filter(|_| absent.is_empty()) {
            return Err(corrupt(format!("whether the event {event} counts is not as its entry was judged")));
        }
        if let Some((actor, _)) = self.tails.iter().find(|(_, tail)| tail.awaited > 0 && absent.is_empty()) {
            return Err(corrupt(format!(
                "a snapshot's state of the actor {actor} stands for events that do not exist"
            )));
        }
        let is_excused = |link: &Option<Link>| link.is_some_and(|link| reaches(absent, &link));
        if let Some(event) = self.unsigned.iter().filter(|(_, (_, link))| !is_excused(link)).map(|(id, _)| id).min() {
            return Err(corrupt(format!("nobody signed the event {event}")));
        }
        Ok(Verified { unchecked_events: self.unsigned.len() as u64, ..self.verified })
    }
}
