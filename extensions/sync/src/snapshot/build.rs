//! Writes a snapshot, while commands and syncs go on.

use std::path::Path;

use ensue::adapter::{Logged, Position};

use super::cut::Cut;
use super::file::{Header, Item, Row, SnapshotFile, Writer};
use crate::entry::{SCHEMA_VERSION, SignedRecord};
use crate::ledger::rows::{ENTRY, Holder, Shelf, Stamped, parse};
use crate::ledger::{Chains, Ledger, stored_entry};
use crate::log::now;
use crate::pages::Pages;
use crate::{Error, ErrorKind, Replica, Result};

impl Replica {
    /// Writes a signed snapshot into a folder, whole or not at all, and keeps only its `keep` latest there.
    ///
    /// It covers the log as it was `lag` Lamport ticks ago or a little more, so that few late events fall below it.
    /// `None` when the log is not that long, or while a backfill is going on.
    pub async fn write_snapshot(
        &self,
        folder: impl AsRef<Path>,
        lag: u64,
        keep: usize,
    ) -> Result<Option<SnapshotFile>> {
        self.log.current().await?.community()?;
        self.mark_the_end().await?;
        let (folder, ledger) = (folder.as_ref(), self.log.current().await?);
        let latest = ledger.chains.lamport.saturating_sub(lag);
        // Only a member's snapshot is trusted, and the snapshot itself must show that.
        let has_joined = |then: &Chains| then.authors.values().any(|author| *author == self.id());
        let cut = self
            .find_cut(&ledger, |_, then| then.lamport <= latest && then.floor.is_empty() && has_joined(then))
            .await?;
        let Some(cut) = cut else { return Ok(None) };

        let mut writer = Writer::create(folder).await?;
        self.write_items(&mut writer, &ledger, &cut).await?;
        if self.log.current().await?.chains.era != ledger.chains.era {
            return Err(ErrorKind::NotAllowed.because("retention ran while the snapshot was written; try again"));
        }
        let written = writer.sign(&self.log.key, cut.chains.lamport).await?;
        for old in self.own_snapshots(folder).await?.iter().rev().skip(keep.max(1)).filter(|old| **old != written) {
            tokio::fs::remove_file(&old.path).await.map_err(|error| Error::file(&old.path, &error))?;
        }
        Ok(Some(written))
    }

    async fn write_items(&self, writer: &mut Writer, ledger: &Ledger, cut: &Cut) -> Result<()> {
        let (store, position) = (&*self.log.store, cut.position);
        let chains = Chains { runs: Vec::new(), own: None, era: 0, ..cut.chains.clone() };
        let (community_id, signer, wall_clock) = (ledger.community()?, self.id(), now());
        writer
            .line(&Header { schema_version: SCHEMA_VERSION, community_id, signer, wall_clock, position, chains })
            .await?;

        let mut facts = Pages::of(store, Shelf::Facts.stream(), 0, position);
        while let Some(row) = facts.next().await? {
            writer.line(&Item::Fact(parse(&row.event.data)?)).await?;
        }
        let mut records = Pages::of(store, Shelf::Records.stream(), 0, position);
        while let Some(row) = records.next().await? {
            let (record, holder) = parse(&row.event.data)?;
            writer.line(&Item::Record { record, holder, is_pruned: true }).await?;
        }
        let mut entries = Pages::of(store, Shelf::Entries.stream(), 0, position);
        while let Some(row) = entries.next().await? {
            if let Some((record, holder)) = record_of(&row)? {
                writer.line(&Item::Record { record, holder, is_pruned: false }).await?;
            }
        }
        for (stream, last) in self.actors_until(position).await? {
            self.write_actor(writer, ledger, stream, last).await?;
        }
        Ok(())
    }

    async fn write_actor(
        &self,
        writer: &mut Writer,
        ledger: &Ledger,
        stream: ensue::SystemId,
        last: Position,
    ) -> Result<()> {
        let store = &*self.log.store;
        // Once something is pruned, no backfill could replace a new state. The log is short then anyway.
        if ledger.chains.pruned.is_empty()
            && let Some(last) = Pages::of(store, None, last - 1, last).next().await?
            && let Some((base, tail)) = self.base_at(ledger, &last).await?
        {
            return writer.line(&Item::Base { name: last.event.name.clone(), stream, base, tail }).await;
        }
        let mut rows = Pages::of(store, stream, 0, last);
        while let Some(Logged { event, .. }) = rows.next().await? {
            let row = Row {
                id: event.id,
                name: event.name.clone(),
                stream,
                version: event.version,
                event_type: event.event_type.clone(),
                revision: event.revision,
                data: event.data.clone(),
                created_at: event.created_at,
                meta: Stamped::of(&event)?,
            };
            writer.line(&Item::Row(Box::new(row))).await?;
        }
        Ok(())
    }
}

/// The command id in a row of the entries' shelf.
pub(super) fn record_of(row: &Logged) -> Result<Option<(SignedRecord, Holder)>> {
    let entry = (*row.event.event_type == *ENTRY).then(|| stored_entry(row)).transpose()?;
    Ok(entry.and_then(|entry| Some((entry.record()?.clone(), Holder::of(&entry)))))
}
