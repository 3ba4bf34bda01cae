//! What a replica keeps in memory of its log. All of it follows from stored rows, so another process can catch up.

mod chains;
pub(crate) mod naming;
pub(crate) mod roster;
pub(crate) mod rows;

use std::collections::BTreeMap;
use std::sync::Arc;

pub(crate) use chains::{Arrival, Chains, Place, Run, RunId, reaches};
use ensue::__private::replica::{self, Rank};
use ensue::EventId;
use ensue::adapter::{CommandKey, EventStore, Head, Logged, Position};
use foldhash::HashMap;
use naming::{Naming, Outcome};
use roster::Roster;
use rows::{ENTRY, Fact, Shelf, Verdict, parse};
use serde::{Deserialize, Serialize};

use crate::bytes::Digest;
use crate::entry::{Entry, Link};
use crate::error::corrupt;
use crate::pages::{Pages, last_row_of};
use crate::{ErrorKind, NodeId, Result};

/// The version of everything in this module that is stored.
const FORMAT: u32 = 1;

/// Cloning it is cheap, and a write is planned on a clone.
#[derive(Clone, Default)]
pub(crate) struct Ledger {
    /// The log's length as of which it is exact.
    pub(crate) position: Position,
    /// The last row of [`Shelf::Entries`].
    pub(crate) last_row: Option<EventId>,
    pub(crate) rows_since_state: usize,
    pub(crate) chains: Chains,
    pub(crate) roster: Arc<Roster>,
    pub(crate) naming: Arc<Naming>,
    /// The entries that share a command id.
    pub(crate) rivals: Arc<HashMap<CommandKey, BTreeMap<Rank, Link>>>,
    /// The commands that do not count.
    verdicts: Arc<HashMap<Digest, Verdict>>,
}

/// A row of [`Shelf::States`].
#[derive(Serialize, Deserialize)]
pub(crate) struct State<C> {
    format: u32,
    chains: C,
}

impl State<Chains> {
    pub(crate) fn of(chains: &Chains) -> State<&Chains> {
        State { format: FORMAT, chains }
    }

    pub(crate) fn read(row: &Logged) -> Result<Chains> {
        #[derive(Deserialize)]
        struct Versioned {
            format: u32,
        }
        let Versioned { format } = parse(&row.event.data)?;
        if format != FORMAT {
            let message = format!("the replica has format {format}, but this release reads only {FORMAT}");
            return Err(ErrorKind::SchemaUnknown.because(message));
        }
        parse::<Self>(&row.event.data).map(|state| state.chains)
    }
}

/// The metadata of an entry's row.
#[derive(Serialize, Deserialize)]
pub(crate) struct EntryMeta {
    pub(crate) arrival: Arrival,
}

pub(crate) fn stored_entry(row: &Logged) -> Result<Entry> {
    Entry::parse(&row.event.data).map_err(|error| corrupt(format!("at position {}, {error}", row.position)))
}

impl Ledger {
    /// What the head of [`replica::mark`] is while nobody else has written.
    pub(crate) fn head(&self) -> Head {
        Head { system_id: self.last_row.map(|_| Shelf::Entries.stream()), last_event: self.last_row }
    }

    pub(crate) fn community(&self) -> Result<NodeId> {
        self.check_installed()?;
        let message = "this replica is in no community yet; create one or join one first";
        self.roster.community.ok_or_else(|| ErrorKind::NotAllowed.because(message))
    }

    /// Refuses a store that holds only part of a snapshot.
    pub(crate) fn check_installed(&self) -> Result<()> {
        let message = "this replica's start from a snapshot is unfinished; \
                       unless a join is still running, delete its store and join again";
        let is_partial = self.last_row.is_some() && self.roster.community.is_none();
        if is_partial { Err(ErrorKind::NotAllowed.because(message)) } else { Ok(()) }
    }

    pub(crate) fn verdict(&self, entry: &Digest) -> Verdict {
        self.verdicts.get(entry).copied().unwrap_or_default()
    }

    pub(crate) fn names(&self) -> Outcome {
        self.naming.outcome(|entry| self.verdicts.contains_key(entry))
    }

    pub(crate) fn learn(&mut self, facts: impl IntoIterator<Item = Fact>) -> Result<()> {
        let mut acts = Vec::new();
        for fact in facts {
            match fact {
                Fact::Membership(entry) => acts.push(Arc::new(Entry::parse(entry.get()).map_err(corrupt)?)),
                Fact::Claim(claim) => Arc::make_mut(&mut self.naming).add(claim),
                Fact::Rival { name, command_id, rank, entry } => {
                    let key = CommandKey { name, command_id };
                    Arc::make_mut(&mut self.rivals).entry(key).or_default().insert(rank, entry);
                }
                Fact::Verdict { entry, verdict: Verdict::Counts } => {
                    Arc::make_mut(&mut self.verdicts).remove(&entry);
                }
                Fact::Verdict { entry, verdict } => drop(Arc::make_mut(&mut self.verdicts).insert(entry, verdict)),
            }
        }
        if !acts.is_empty() {
            Arc::make_mut(&mut self.roster).extend(acts);
        }
        Ok(())
    }

    /// Reads what other processes have written since.
    pub(crate) async fn caught_up(&self, store: &dyn EventStore) -> Result<Self> {
        let (end, heads) = store.heads(&[replica::mark()]).await?;
        let last_row = heads.first().and_then(|head| head.last_event);
        let is_still_there = match self.last_row {
            Some(row) => store.position_of(row).await?.is_some(),
            None => false,
        };
        let mut ledger = if is_still_there { self.clone() } else { Self::default() };

        let (mut facts, mut pages) = (Vec::new(), Pages::of(store, Shelf::Facts.stream(), ledger.position, end));
        // First, since it names the format, and the rows of a later one would pass for damaged.
        let state = last_row_of(store, Shelf::States.stream(), end).await?;
        if let Some(state) = state.filter(|state| state.position > ledger.position) {
            (ledger.chains, ledger.position, ledger.rows_since_state) = (State::read(&state)?, state.position, 0);
        }
        while let Some(row) = pages.next().await? {
            facts.push(parse(&row.event.data)?);
        }
        ledger.learn(facts)?;

        let mut pages = Pages::of(store, Shelf::Entries.stream(), ledger.position, end);
        while let Some(row) = pages.next().await? {
            if *row.event.event_type == *ENTRY {
                ledger.chains.add(&stored_entry(&row)?, parse::<EntryMeta>(&row.event.meta)?.arrival);
            }
            ledger.rows_since_state += 1;
        }
        Ok(Self { position: end, last_row, ..ledger })
    }
}
