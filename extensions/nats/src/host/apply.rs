//! Applies a stream's records to the local store, each exactly once.
//!
//! The store notes its place in the stream only now and then. After a crash, the records past that mark are read
//! again, and those that the store already holds are recognised by their events.

use std::collections::HashMap;

use ensue::adapter::{
    Batch, Checkpoint, CommandKey, CommandRecord, EventStore, IndexWrite, Name, Position, StoreErrorKind, Vouched,
};
use ensue::stores::SqliteStore;
use tokio::time::Instant;

use super::Host;
use crate::failure::{Result, unreadable};
use crate::log::{Known, Mark, Reader, Record};

const MARK: &str = "stream";
const MESSAGES_BETWEEN_MARKS: u64 = 512;

pub(super) struct Tail {
    pub reader: Reader,
    /// When the last message was read.
    pub moved: Instant,
    /// The count of events in the store. Until the first catch-up, it may be ahead of the reader.
    pub stored: Position,
    saved: Mark,
    revision: u64,
}

impl Tail {
    pub async fn of(store: &SqliteStore) -> Result<Self> {
        let (revision, saved) = match store.checkpoint(MARK).await? {
            None => (0, Mark::default()),
            Some(Checkpoint { revision, position: length, body, .. }) => {
                let (sequence, token) = serde_json::from_str(&body).map_err(|_| unreadable("its mark is damaged"))?;
                (revision, Mark { sequence, token, length })
            }
        };
        let stored = store.heads(&[]).await?.0;
        if stored < saved.length {
            return Err(unreadable("it has lost events"));
        }
        Ok(Self { reader: Reader::at(saved), moved: Instant::now(), stored, saved, revision })
    }

    pub async fn save_mark(&mut self, store: &SqliteStore) -> Result<()> {
        let (mark, revision) = (self.reader.mark, self.revision + 1);
        if mark != self.saved {
            let body = format!("[{},{}]", mark.sequence, mark.token);
            store.save_checkpoint(&Checkpoint { name: MARK.into(), revision, position: mark.length, body }).await?;
            (self.saved, self.revision) = (mark, revision);
        }
        Ok(())
    }
}

impl Host {
    pub(super) async fn catch_up(&self, tail: &mut Tail, end: u64) -> Result<()> {
        while tail.reader.sequence < end {
            self.check_in_service()?;
            let messages = match self.log.fetch(tail.reader.sequence + 1, end).await {
                Err(gap) if gap.kind() == StoreErrorKind::Unreadable => return Err(self.retire(gap, false)),
                messages => messages?,
            };
            let (mut reader, mut records) = (tail.reader.clone(), Vec::new());
            for message in messages {
                let (stream, sequence) = (&self.log.stream, reader.sequence + 1);
                let faulty =
                    |fault| self.retire(unreadable(format!("message {sequence} of `{stream}` {fault}")), false);
                if let Some(record) = reader.read(&message).map_err(faulty)?
                    && !self.holds(tail, sequence, &record).await?
                {
                    records.push((sequence, record));
                }
            }
            self.apply(tail, records, reader).await?;
        }
        Ok(())
    }

    async fn holds(&self, tail: &Tail, sequence: u64, record: &Record) -> Result<bool> {
        let failed = |error| self.retire_for(error);
        match record.writes.events.last() {
            _ if record.after > tail.stored => Ok(false),
            None => Ok(self.store.command(&receipt(sequence)).await.map_err(failed)?.is_some()),
            Some(_) if record.after == tail.stored => Ok(false),
            Some(last) if self.store.position_of(last.id).await.map_err(failed)? == Some(record.end()) => Ok(true),
            Some(_) => Err(self.retire(self.lost_by_the_stream(), false)),
        }
    }

    /// Stores records, each with the sequence of its last message, and moves on to where the reader is after them.
    pub(super) async fn apply(&self, tail: &mut Tail, records: Vec<(u64, Record)>, reader: Reader) -> Result<()> {
        for Record { after, mut writes } in join(records) {
            (writes.length, writes.vouched) = (Some(after), Some(Vouched::new(after, 0)));
            self.store.commit(&writes).await.map_err(|error| self.retire_for(error))?;
            tail.stored += writes.events.len() as Position;
        }
        let (sequence, length) = (reader.sequence, reader.mark.length);
        (tail.reader, tail.moved) = (reader, Instant::now());
        self.applied.send_replace(Known { sequence, length });
        self.log.learn(sequence, length);
        if tail.reader.mark.sequence >= tail.saved.sequence + MESSAGES_BETWEEN_MARKS {
            tail.save_mark(&self.store).await.map_err(|error| self.retire_for(error))?;
        }
        Ok(())
    }
}

/// A record with no event leaves this behind, under a name that no actor can have.
fn receipt(sequence: u64) -> CommandKey {
    CommandKey { name: Name { actor: "".into(), id: "".into() }, command_id: sequence.to_string().into() }
}

/// Makes as few records as have the same effect.
fn join(records: Vec<(u64, Record)>) -> Vec<Record> {
    let (mut joined, is_one): (Vec<Record>, _) = (Vec::new(), records.len() == 1);
    for (sequence, mut record) in records {
        if record.writes.events.is_empty() {
            record.writes.commands.push(CommandRecord { key: receipt(sequence), body: "null".into() });
        }
        match joined.last_mut() {
            Some(last) if index_alike(&last.writes, &record.writes) => extend(&mut last.writes, record.writes),
            _ => joined.push(record),
        }
    }
    if !is_one {
        joined.iter_mut().flat_map(|record| &mut record.writes.indexes).for_each(keep_last_entries);
    }
    joined
}

/// An index stops being live at the first write with another fingerprint, so that write must begin a batch.
fn index_alike(first: &Batch, second: &Batch) -> bool {
    let agree = |a: &IndexWrite| second.indexes.iter().all(|b| a.index != b.index || a.fingerprint == b.fingerprint);
    first.indexes.iter().all(agree)
}

fn extend(batch: &mut Batch, mut more: Batch) {
    more.name_changes.iter_mut().for_each(|change| change.offset += batch.events.len() as u64);
    batch.name_changes.append(&mut more.name_changes);
    batch.events.append(&mut more.events);
    batch.commands.append(&mut more.commands);
    for mut write in more.indexes {
        match batch.indexes.iter_mut().find(|earlier| earlier.index == write.index) {
            Some(earlier) => earlier.entries.append(&mut write.entries),
            None => batch.indexes.push(write),
        }
    }
}

fn keep_last_entries(write: &mut IndexWrite) {
    let keyed = write.entries.drain(..).map(|entry| ((entry.id.clone(), entry.field.clone()), entry));
    write.entries = keyed.collect::<HashMap<_, _>>().into_values().collect();
}
