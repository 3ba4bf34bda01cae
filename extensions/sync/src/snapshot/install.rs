//! Starts an empty replica from a snapshot. The file is checked whole before anything is stored.

use std::path::Path;
use std::sync::Arc;

use ensue::adapter::Envelope;

use super::file::{Header, Item, Reader, Row};
use super::soundness::{Soundness, check_counts};
use super::{BYTES_PER_WRITE, ROWS_PER_WRITE};
use crate::entry::check_all;
use crate::ledger::naming::Outcome;
use crate::ledger::roster::Roster;
use crate::ledger::rows::{self, Fact, Shelf, Stamped, Tail};
use crate::ledger::{Chains, Ledger};
use crate::log::{Draft, now};
use crate::order::Note;
use crate::{ErrorKind, NodeId, Replica, Result, Role};

impl Replica {
    /// Fills an empty replica from a snapshot that a member of `community` signed. Then join, to get the entries after
    /// it, and [backfill](Replica::backfill_from).
    ///
    /// Returns false, and stores nothing, when another version of the model folded its states. The log then serves.
    pub async fn start_from_snapshot(&self, community: NodeId, path: impl AsRef<Path>) -> Result<bool> {
        let path = path.as_ref();
        let mut known = self.log.current().await?;
        if known.last_row.is_some() {
            return Err(ErrorKind::NotAllowed.because("only an empty replica can start from a snapshot"));
        }
        let Some(facts) = self.check_snapshot(community, path).await? else { return Ok(false) };
        let mut learnt = Ledger::default();
        learnt.learn(facts.iter().cloned())?;

        let (Header { chains, .. }, mut reader) = Reader::open(path).await?;
        let (mut stream, mut is_read) = (None, false);
        while !is_read {
            let (mut items, start) = (Vec::new(), reader.bytes);
            while !is_read && items.len() < ROWS_PER_WRITE && reader.bytes - start < BYTES_PER_WRITE {
                let item = reader.next().await?;
                is_read = item.is_none();
                items.extend(item.filter(|item| !matches!(item, Item::Fact(_))));
            }
            let (mut draft, turn) = self.log.begin().await?;
            let is_undisturbed = draft.before.last_row == known.last_row;
            draft.install(items, &learnt, &mut stream).await?;
            if is_read {
                // The community comes last, so that an interrupted start cannot pass for a replica.
                draft.finish_install(facts.clone(), &chains).await?;
            }
            if !is_undisturbed || !self.log.commit(draft, turn).await?.is_done() {
                return Err(
                    ErrorKind::NotAllowed.because("something else wrote to the replica while it was being filled")
                );
            }
            known = self.log.current().await?;
        }
        Ok(true)
    }

    /// Its facts, unless its states are of another model.
    async fn check_snapshot(&self, community: NodeId, path: &Path) -> Result<Option<Vec<Fact>>> {
        let ((header, mut reader), mut facts, mut suits) = (Reader::open(path).await?, Vec::new(), true);
        let (mut soundness, mut fit) = (Soundness::default(), check_counts(&header.chains));
        while let Some(item) = reader.next().await? {
            // A damaged file is reported as that, which only its last line shows.
            fit = fit.and_then(|()| soundness.check(&item));
            match item {
                Item::Fact(fact) => facts.push(fact),
                Item::Base { name, base, .. } => suits &= base.suits(&self.runtime, &name.actor),
                _ => {}
            }
        }
        let unsound = |kind, problem: String| reader.refusal(kind, &format!("is unsound: {problem}"));
        fit.and_then(|()| soundness.conclude()).map_err(|problem| unsound(ErrorKind::Malformed, problem))?;
        let signed =
            facts.iter().filter_map(|fact| if let Fact::Membership(act) = fact { Some(act.clone()) } else { None });
        let mut roster = Roster::default();
        for act in check_all(signed.collect()).await? {
            let act = act.map_err(|refusal| unsound(refusal.reason, refusal.message))?;
            roster
                .check(&act, community)
                .map_err(|_| reader.refusal(ErrorKind::UnknownAuthor, &format!("is not of {community}")))?;
            roster.extend([act]);
        }
        if roster.grants(header.signer, Role::Member).next().is_none() {
            return Err(reader.refusal(ErrorKind::UnknownAuthor, &format!("was not signed by a member of {community}")));
        }
        Ok(suits.then_some(facts))
    }
}

impl Draft {
    /// `current` is the stream that the last row was of.
    async fn install(
        &mut self,
        items: Vec<Item>,
        learnt: &Ledger,
        current: &mut Option<ensue::SystemId>,
    ) -> Result<()> {
        let key = |item: &Item| if let Item::Record { record, .. } = item { Some(record.key()) } else { None };
        self.read_commands(items.iter().filter_map(key).collect()).await?;
        for item in items {
            match item {
                Item::Record { record, holder, is_pruned } => {
                    if self.record_command(&record, holder)? && is_pruned {
                        self.shelve(Shelf::Records, &(record, holder))?;
                    }
                }
                Item::Base { name, stream, base, tail } => {
                    self.change_name(&name, stream, true, now());
                    self.presume_tail(stream, Tail { awaited: base.events, ..tail });
                    self.note(&name, stream, &Note::Base(Box::new(base))).await?;
                    self.touch(stream, &name);
                }
                Item::Row(row) => {
                    if current.replace(row.stream) != Some(row.stream)
                        && !learnt.naming.by_stream.contains_key(&row.stream)
                    {
                        self.change_name(&row.name, row.stream, true, row.created_at);
                    }
                    self.install_row(*row)?;
                }
                Item::Fact(_) | Item::Signature(_) => {}
            }
        }
        Ok(())
    }

    fn install_row(&mut self, row: Row) -> Result<()> {
        let Row { id, name, stream: system_id, version, event_type, revision, data, created_at, meta } = row;
        let Stamped { mut stamp, tail, signed } = meta;
        stamp.iter_mut().for_each(|stamp| stamp.foreign = true);
        let meta = rows::stamp(id, stamp.as_ref(), &tail, &signed)?;
        *self.presume_tail(system_id, Tail::default()) = Tail { version, entry: None, ..tail };
        self.touch(system_id, &name);
        let row = Envelope { id, name, system_id, version, event_type, revision, data, created_at, meta };
        self.batch.events.push(Arc::new(row));
        Ok(())
    }

    async fn finish_install(&mut self, facts: Vec<Fact>, signers: &Chains) -> Result<()> {
        self.learn(facts)?;
        let floor = if signers.tips == signers.pruned { <_>::default() } else { signers.tips.clone() };
        let filled = signers.pruned.iter().filter(|_| !floor.is_empty()).copied().collect();
        self.ledger.chains = Chains { floor, filled, runs: Vec::new(), own: None, era: 1, ..signers.clone() };
        self.wants_state = true;

        let Outcome { holders, used, .. } = self.ledger.names();
        for name in used.iter().filter(|name| !holders.contains_key(*name)) {
            self.give_up(name).await?;
        }
        for (name, stream) in &holders {
            self.take(name, *stream).await?;
        }
        Ok(())
    }
}
