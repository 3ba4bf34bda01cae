//! Deletes old entries, once nothing that any member could still send belongs before them.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use ensue::__private::replica::is_bookkeeping;
use ensue::SystemId;
use ensue::adapter::{Logged, Position};
use serde::Serialize;

use super::build::record_of;
use super::cut::Cut;
use super::file::Reader;
use super::{BYTES_PER_WRITE, ROWS_PER_WRITE};
use crate::entry::Change;
use crate::ledger::rows::{Shelf, parse};
use crate::ledger::{Chains, Ledger, reaches};
use crate::log::now;
use crate::order::Note;
use crate::pages::Pages;
use crate::{Error, ErrorKind, NodeId, Replica, Result, Role};

/// How far a call of [`Replica::prune`] came.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Pruning {
    /// Nothing is both old enough and covered by a snapshot.
    NothingToPrune,
    /// These members have yet to say that they hold what would be deleted. They do so when they sync.
    #[non_exhaustive]
    WaitingFor {
        /// The members, and whoever is invited.
        members: Vec<NodeId>,
    },
    /// Entries were deleted.
    #[non_exhaustive]
    Pruned {
        /// How many rows of the store.
        rows: u64,
    },
}

impl Replica {
    /// Takes one step toward deleting what arrived more than `age` ago, is covered by a snapshot in `folder`, and is
    /// held by every member. Call it from time to time. Afterwards one new snapshot replaces all its others.
    ///
    /// Each actor keeps a state in place of its deleted events, so their history is gone, and a changed model needs
    /// [`migrate_pruned`](ensue::Builder::migrate_pruned). Nothing is deleted that a projection or a reaction has yet
    /// to read. A runtime with a [`View`](ensue::follow::View) is refused, since a merge rebuilds that from the log.
    pub async fn prune(&self, folder: impl AsRef<Path>, age: Duration) -> Result<Pruning> {
        let (folder, ledger, me) = (folder.as_ref(), self.log.current().await?, self.id());
        let unread = self.unread_by_followers().await?;
        let Some(latest) = self.own_snapshots(folder).await?.pop() else { return Ok(Pruning::NothingToPrune) };
        let (snapshot, _) = Reader::open(&latest.path).await?;
        let is_old = |row: &Logged| {
            now().duration_since(row.event.created_at).try_into().is_ok_and(|since: Duration| since >= age)
        };
        let is_covered = |row: &Logged| row.position <= snapshot.position;
        // A revocation above the cut could otherwise call for a rival below it to count again.
        let parts_rivals = |then: &Chains| {
            let is_below = |link| reaches(&then.tips, link);
            ledger.rivals.values().any(|rivals| rivals.values().any(is_below) && !rivals.values().all(is_below))
        };
        let is_due = |row: &Logged, then: &Chains| {
            let is_free = row.position + unread <= ledger.position && then.floor.is_empty() && !parts_rivals(then);
            is_old(row) && is_covered(row) && is_free && then.tips != then.pruned
        };
        if self.find_cut(&ledger, is_due).await?.is_none() {
            return Ok(Pruning::NothingToPrune);
        }

        let proposed = ledger.roster.cuts.get(&me).map(|(proposal, accepted)| (proposal.body.lamport, accepted));
        let is_proposed =
            |row: &Logged, then: &Chains| is_due(row, then) && proposed.is_some_and(|(at, _)| then.lamport < at);
        let Some((cut, (_, accepted))) = self.find_cut(&ledger, is_proposed).await?.zip(proposed) else {
            self.change(|_| Ok(Some(Change::CutProposed {}))).await?;
            return Ok(Pruning::WaitingFor { members: yet_to_accept(&ledger, &BTreeSet::from([me])) });
        };
        let members = yet_to_accept(&ledger, accepted);
        if !members.is_empty() {
            return Ok(Pruning::WaitingFor { members });
        }
        let rows = self.prune_at(&ledger, &cut).await?;

        // A new member could not backfill what the earlier snapshots lack.
        let fresh = self.write_snapshot(folder, 0, 1).await?;
        for old in self.own_snapshots(folder).await?.iter().filter(|old| Some(*old) != fresh.as_ref()) {
            tokio::fs::remove_file(&old.path).await.map_err(|error| Error::file(&old.path, &error))?;
        }
        Ok(Pruning::Pruned { rows })
    }

    /// How far the slowest is behind.
    async fn unread_by_followers(&self) -> Result<u64> {
        let followers = self.runtime.projections().await?;
        match followers.iter().find(|follower| follower.role == ensue::follow::Role::View) {
            Some(view) => Err(ErrorKind::NotAllowed.because(format!(
                "the view `{}` needs the whole log; turn retention off, or make it a projection",
                view.name
            ))),
            None => Ok(followers.iter().map(|follower| follower.lag).max().unwrap_or(0)),
        }
    }

    /// Tells each member that has proposed a cut that this replica holds all that the proposal follows.
    pub(crate) async fn accept_cuts(&self) -> Result<()> {
        let me = self.id();
        let unanswered = |ledger: &Ledger| {
            let roster = &ledger.roster;
            let may_answer = ledger.chains.floor.is_empty() && roster.grants(me, Role::Member).next().is_some();
            let mut cuts = roster.cuts.values().filter(|(_, accepted)| may_answer && !accepted.contains(&me));
            cuts.next().map(|(proposal, _)| Change::CutAccepted { cut: proposal.link.hash })
        };
        while unanswered(&*self.log.current().await?).is_some() {
            self.change(|ledger| Ok(unanswered(ledger))).await?;
        }
        Ok(())
    }

    /// First the states, then the record of the cut, and only then the deletions, so that a crash leaves only extra rows.
    async fn prune_at(&self, ledger: &Ledger, cut: &Cut) -> Result<u64> {
        let (store, mut doomed) = (&*self.log.store, Vec::new());
        let (mut notes, mut bytes) = (Vec::new(), 0);
        for (stream, last) in self.actors_until(cut.position).await? {
            let Some(last) = Pages::of(store, None, last - 1, last).next().await? else { continue };
            if self.is_already_based(&last).await? {
                doomed.push((stream, last.position));
            } else if let Some((mut base, _)) = self.base_at(ledger, &last).await? {
                (base.covers, bytes) = (last.event.version, bytes + base.state.len());
                notes.push((last.event.name.clone(), stream, Note::Base(Box::new(base))));
                doomed.push((stream, last.position));
            }
            if notes.len() >= ROWS_PER_WRITE || bytes >= BYTES_PER_WRITE {
                self.write_notes(ledger, &std::mem::take(&mut notes)).await?;
                bytes = 0;
            }
        }
        self.write_notes(ledger, &notes).await?;
        self.keep_command_ids(ledger, cut).await?;
        loop {
            let (mut draft, turn) = self.log.begin().await?;
            check_era(ledger, &draft.ledger)?;
            draft.ledger.chains.prune(&cut.chains);
            draft.wants_state = true;
            if self.log.commit(draft, turn).await?.is_done() {
                break;
            }
        }

        let mut rows = 0;
        let shelves = [Shelf::Entries, Shelf::States, Shelf::Conflicts].map(|shelf| (shelf.stream(), cut.position));
        let (mut positions, last) = (Vec::new(), doomed.len() + shelves.len() - 1);
        for (place, (stream, until)) in doomed.into_iter().chain(shelves).enumerate() {
            let mut pages = Pages::of(store, stream, 0, until);
            loop {
                let next = pages.next().await?;
                positions.extend(next.as_ref().map(|row| row.position));
                if positions.len() >= ROWS_PER_WRITE || (next.is_none() && place == last) {
                    rows += positions.len() as u64;
                    store.erase(&std::mem::take(&mut positions)).await?;
                }
                if next.is_none() {
                    break;
                }
            }
        }
        Ok(rows)
    }

    /// Whether an earlier attempt has left a state that stands for a row.
    async fn is_already_based(&self, last: &Logged) -> Result<bool> {
        let mut pages = Pages::of(&*self.log.store, last.event.system_id, last.position, Position::MAX);
        while let Some(row) = pages.next().await? {
            if is_bookkeeping(&row.event)
                && matches!(parse(&row.event.data)?, Note::Base(base) if base.covers >= last.event.version)
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    async fn write_notes(&self, ledger: &Ledger, notes: &[(ensue::adapter::Name, SystemId, Note)]) -> Result<()> {
        loop {
            let (mut draft, turn) = self.log.begin().await?;
            check_era(ledger, &draft.ledger)?;
            for (name, stream, note) in notes {
                draft.note(name, *stream, note).await?;
            }
            if self.log.commit(draft, turn).await?.is_done() {
                return Ok(());
            }
        }
    }

    /// A new member must learn of these, or it would apply a command again.
    async fn keep_command_ids(&self, ledger: &Ledger, cut: &Cut) -> Result<()> {
        let (mut pages, mut records) =
            (Pages::of(&*self.log.store, Shelf::Entries.stream(), 0, cut.position), Vec::new());
        loop {
            let next = pages.next().await?;
            records.extend(next.as_ref().map(record_of).transpose()?.flatten());
            let bytes: usize = records.iter().map(|(record, _)| record.body.get().len()).sum();
            let is_due = records.len() >= ROWS_PER_WRITE || bytes >= BYTES_PER_WRITE || next.is_none();
            while is_due && !records.is_empty() {
                let (mut draft, turn) = self.log.begin().await?;
                check_era(ledger, &draft.ledger)?;
                records.iter().try_for_each(|record| draft.shelve(Shelf::Records, record))?;
                if self.log.commit(draft, turn).await?.is_done() {
                    records.clear();
                }
            }
            if next.is_none() {
                return Ok(());
            }
        }
    }
}

fn yet_to_accept(ledger: &Ledger, accepted: &BTreeSet<NodeId>) -> Vec<NodeId> {
    let admitted = ledger.roster.roles.iter().filter(|(_, role)| role.is_admitted()).map(|(node, _)| *node);
    admitted.filter(|node| !accepted.contains(node)).collect()
}

fn check_era(planned: &Ledger, now: &Ledger) -> Result<()> {
    let message = "another process has pruned this replica meanwhile";
    if planned.chains.era == now.chains.era { Ok(()) } else { Err(ErrorKind::NotAllowed.because(message)) }
}
