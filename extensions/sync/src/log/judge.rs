//! Decides which commands count: not those of a revoked author, and one of those that share a command id.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ensue::__private::replica::Rank;
use ensue::adapter::{Batch, CommandKey, Commit};
use foldhash::HashMap;

use super::lookup::{Reach, Scan};
use super::{Draft, SignedLog};
use crate::conflict::Finding;
use crate::entry::{Entry, Link, SignedRecord};
use crate::error::corrupt;
use crate::ledger::roster::{Roster, removal};
use crate::ledger::rows::{Fact, Holder, Verdict};
use crate::ledger::{Ledger, Run, stored_entry};
use crate::order::Note;
use crate::{NodeId, Result};

/// What a command id stands for.
pub(super) enum Standing {
    Unused,
    /// The record of the command that counts.
    Applied(Arc<str>),
    /// Every command with it is void, so it may be sent again.
    Lapsed,
}

impl SignedLog {
    pub(super) async fn standing(&self, ledger: &Ledger, key: &CommandKey) -> Result<Standing> {
        let Some(body) = self.store.command(key).await? else { return Ok(Standing::Unused) };
        let counts = |link: &&Link| ledger.verdict(&link.hash) == Verdict::Counts;
        if counts(&&Holder::in_record(&body)?.entry) {
            return Ok(Standing::Applied(body));
        }
        let Some(winner) = ledger.rivals.get(key).into_iter().flat_map(BTreeMap::values).find(counts) else {
            return Ok(Standing::Lapsed);
        };
        let entry = ledger.chains.load(&*self.store, winner).await?;
        Ok(Standing::Applied(entry.and_then(|(_, entry)| Some(entry.record()?.body.get().into())).unwrap_or(body)))
    }
}

impl Draft {
    /// Finds out in one query which of some command ids are used.
    pub(crate) async fn read_commands(&mut self, keys: Vec<CommandKey>) -> Result<()> {
        let mut probe = Batch::default();
        probe.unused_commands = keys.into_iter().collect::<foldhash::HashSet<_>>().into_iter().collect();
        if !probe.unused_commands.is_empty()
            && let Commit::Conflict { commands, .. } = self.log.store.commit(&probe).await?
        {
            self.used_commands.extend(commands.into_iter().map(|key| (key, None)));
        }
        Ok(())
    }

    /// Stores the record of a command id that [`Draft::read_commands`] has asked about. False if it has one.
    pub(crate) fn record_command(&mut self, record: &SignedRecord, holder: Holder) -> Result<bool> {
        let key = record.key();
        if self.used_commands.contains_key(&key) {
            return Ok(false);
        }
        self.batch.commands.push(holder.record(record)?);
        self.batch.unused_commands.push(key.clone());
        self.used_commands.insert(key, Some(holder));
        Ok(true)
    }

    /// Gives a received command its verdict, before its events are appended.
    pub(super) async fn judge_arrival(&mut self, entry: &Entry) -> Result<()> {
        let roster = &self.ledger.roster;
        // All that a removal spares came before it.
        if roster.is_void(entry.body.grant) || !roster.ends(entry.body.author).is_empty() {
            self.pronounce(entry, Verdict::Revoked, false).await?;
        }
        let Some(record) = entry.record() else { return Ok(()) };
        if self.record_command(record, Holder::of(entry))? {
            return Ok(());
        }
        self.add_rival(&record.key(), entry).await
    }

    /// Judges an entry, whose events are not yet appended, against those that have its command id.
    pub(super) async fn add_rival(&mut self, key: &CommandKey, entry: &Entry) -> Result<()> {
        if !self.ledger.rivals.contains_key(key) {
            let first = match self.used_commands.get(key).copied().flatten() {
                Some(staged) => staged,
                None => {
                    let body = self.log.store.command(key).await?;
                    Holder::in_record(&body.ok_or_else(|| corrupt("the record of a command id has vanished"))?)?
                }
            };
            self.learn([Fact::rival(key, first)])?;
        }
        self.learn([Fact::rival(key, Holder::of(entry))])?;
        self.judge_rivals(key, Some(entry)).await
    }

    /// The first in rank that is not revoked counts.
    async fn judge_rivals(&mut self, key: &CommandKey, arriving: Option<&Entry>) -> Result<()> {
        let rivals = self.ledger.rivals.get(key).into_iter().flat_map(BTreeMap::values);
        let standing: Vec<_> =
            rivals.filter(|link| self.ledger.verdict(&link.hash) != Verdict::Revoked).copied().collect();
        for (place, link) in standing.iter().enumerate() {
            let verdict = if place == 0 { Verdict::Counts } else { Verdict::Repeated };
            // One that is not stored yet is judged when the backfill ends.
            if verdict != self.ledger.verdict(&link.hash)
                && let Some(entry) = self.entry(link).await?
            {
                self.pronounce(&entry, verdict, arriving.is_none_or(|arriving| arriving.link != *link)).await?;
            }
        }
        Ok(())
    }

    /// Judges again whoever the draft's change of membership bears on.
    pub(super) async fn judge_membership(&mut self) -> Result<()> {
        let (before, after) = (Arc::clone(&self.before.roster), Arc::clone(&self.ledger.roster));
        let ends = |roster: &Roster, author| roster.ends(author).iter().map(|end| end.link).collect::<BTreeSet<_>>();
        let regranted = after.regranted(&before);
        for author in self.authors() {
            if regranted.contains(&author) || ends(&before, author) != ends(&after, author) {
                self.judge_author(author, regranted.contains(&author)).await?;
            }
        }
        Ok(())
    }

    /// Judges all that a backfill has brought, which a snapshot's signer may have judged by less than is known now.
    pub(super) async fn judge_all(&mut self) -> Result<()> {
        for author in self.authors() {
            self.judge_author(author, true).await?;
        }
        for key in Arc::clone(&self.ledger.rivals).keys() {
            self.judge_rivals(key, None).await?;
        }
        Ok(())
    }

    fn authors(&self) -> BTreeSet<NodeId> {
        self.before.chains.authors.values().copied().collect()
    }

    /// What each removal of an author spares.
    async fn spared(&self, roster: &Roster, author: NodeId) -> Result<Vec<Reach>> {
        let mut spared = Vec::new();
        for removal in roster.ends(author).iter().filter_map(|end| removal(end)) {
            spared.push(self.before.chains.reach(&*self.log.store, &removal.last).await?.0);
        }
        Ok(spared)
    }

    async fn judge_author(&mut self, author: NodeId, from_the_first: bool) -> Result<()> {
        let (log, before, roster) = (Arc::clone(&self.log), Arc::clone(&self.before), Arc::clone(&self.ledger.roster));
        let (spared, was_spared) = (self.spared(&roster, author).await?, self.spared(&before.roster, author).await?);
        let is_filled = self.ledger.chains.floor.is_empty();
        let is_theirs = |run: &&Run| before.chains.authors.get(&run.tip.chain) == Some(&author);
        let runs = before.chains.runs.iter().filter(is_theirs).filter(|run| is_filled || !run.is_backfilled);
        let beyond_doubt = |run: &Run| {
            let always_spared = spared.iter().chain(&was_spared).map(|reach| reach.of(run)).min();
            always_spared.filter(|_| !from_the_first).unwrap_or(run.first() - 1)
        };
        let parts: HashMap<_, _> = runs.map(|run| (run.id, (beyond_doubt(run), run.tip.sequence))).collect();

        let mut scan = Scan::new(&*log.store, parts, 0).await?;
        while let Some(row) = scan.next().await? {
            let (entry, place) = (stored_entry(&row)?, row.event.id.into());
            let is_revoked = roster.is_void(entry.body.grant) || !spared.iter().all(|reach| reach.includes(place));
            if is_revoked != (self.ledger.verdict(&entry.link.hash) == Verdict::Revoked) {
                self.pronounce(&entry, if is_revoked { Verdict::Revoked } else { Verdict::Counts }, true).await?;
                if let Some(record) = entry.record() {
                    self.judge_rivals(&record.key(), None).await?;
                }
            }
        }
        Ok(())
    }

    async fn pronounce(&mut self, entry: &Entry, verdict: Verdict, is_appended: bool) -> Result<()> {
        if entry.events().is_empty() {
            return Ok(());
        }
        let (void, was_void) = (verdict != Verdict::Counts, self.ledger.verdict(&entry.link.hash) != Verdict::Counts);
        self.learn([Fact::Verdict { entry: entry.link.hash, verdict }])?;
        if void == was_void {
            return Ok(());
        }
        let mut by_actor = BTreeMap::<_, Vec<Rank>>::new();
        for event in entry.events() {
            let rank = Rank { lamport: entry.body.lamport, id: event.id };
            by_actor.entry((event.system_id, event.name())).or_default().push(rank);
            self.contested.extend(event.renames_to.iter().map(|id| event.name_with(id)));
        }
        for ((stream, name), ranks) in by_actor {
            let events = ranks.iter().map(|rank| rank.id).collect();
            let finding = match verdict {
                Verdict::Counts => Finding::Restored { events },
                Verdict::Revoked => Finding::Revoked { events, author: entry.body.author },
                Verdict::Repeated => Finding::Repeated { events },
            };
            self.report(&name, stream, Some(finding));
            if is_appended {
                self.tail(stream).await?.judged = true;
                self.note(&name, stream, &Note::Void { events: ranks, void }).await?;
                self.touch(stream, &name);
            }
        }
        Ok(())
    }
}
