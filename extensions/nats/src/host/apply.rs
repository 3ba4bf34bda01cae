//! Applies a stream's records to the local store, each exactly once.
//!
//! Records wait in a short backlog, and whoever needs the store writes that out first. The store notes its place in the
//! stream only now and then. After a crash, the records past that mark are read again, and those that the store already
//! holds are recognised by their events.

use ensue::EventId;
use ensue::adapter::{Checkpoint, CommandKey, CommandRecord, EventStore, Name, Position, StoreErrorKind, Vouched};
use ensue::stores::SqliteStore;
use tokio::time::Instant;

use super::Host;
use super::join::join;
use crate::failure::{Result, unavailable, unreadable};
use crate::lock;
use crate::log::{Header, Known, Mark, Reader, Record};

/// With a `/`, so that `verify` does not take it for a projection's checkpoint.
const MARK: &str = "copy/stream";
const MESSAGES_BETWEEN_MARKS: u64 = 512;

/// How far the stream has been read.
pub(super) struct Tail {
    pub reader: Reader,
    /// When the last message was read.
    pub moved: Instant,
    /// The last event that was added to the backlog.
    pub last_event: Option<EventId>,
}

/// What has been read and is not yet stored.
#[derive(Default)]
pub(super) struct Backlog {
    records: Vec<Record>,
    /// The reader's sequence and mark after them, unless it has not moved.
    end: Option<(u64, Mark)>,
    pub bytes: usize,
}

/// How far the store has come.
pub(super) struct Stored {
    pub mark: Mark,
    saved: Mark,
    revision: u64,
    /// Stays set if a write is dropped halfway, and its records with it.
    is_writing: bool,
}

impl Stored {
    /// Also returns the count of the store's events, which may be past the mark.
    pub async fn of(store: &SqliteStore) -> Result<(Self, Position)> {
        let (revision, saved) = match store.checkpoint(MARK).await? {
            None => (0, Mark::default()),
            Some(Checkpoint { revision, position: length, body, .. }) => {
                let (sequence, token) = serde_json::from_str(&body).map_err(|_| unreadable("its mark is damaged"))?;
                (revision, Mark { sequence, token, length })
            }
        };
        match store.heads(&[]).await?.0 {
            length if length < saved.length => Err(unreadable("it has lost events")),
            length => Ok((Self { mark: saved, saved, revision, is_writing: false }, length)),
        }
    }

    pub async fn save_mark(&mut self, store: &SqliteStore) -> Result<()> {
        let (mark, revision) = (self.mark, self.revision + 1);
        if mark != self.saved {
            let body = format!("[{},{}]", mark.sequence, mark.token);
            store.save_checkpoint(&Checkpoint { name: MARK.into(), revision, position: mark.length, body }).await?;
            (self.saved, self.revision) = (mark, revision);
        }
        Ok(())
    }
}

impl Host {
    /// Reads and stores the stream up to a sequence.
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
                if Header::is_stray(&message) {
                    tracing::error!("skipping message {sequence} of `{stream}`, which was not written by Ensue");
                }
                let faulty =
                    |fault| self.retire(unreadable(format!("message {sequence} of `{stream}` {fault}")), false);
                if let Some(record) = reader.read(&message).map_err(faulty)?
                    && !self.holds(sequence, &record).await?
                {
                    records.push((sequence, record));
                }
            }
            self.advance(tail, records, reader);
            self.write_backlog().await?;
        }
        Ok(())
    }

    async fn holds(&self, sequence: u64, record: &Record) -> Result<bool> {
        let failed = |error| self.retire_for(error);
        match record.writes.events.last() {
            _ if record.after > self.length_at_start => Ok(false),
            None => Ok(self.store.command(&receipt(sequence)).await.map_err(failed)?.is_some()),
            Some(_) if record.after == self.length_at_start => Ok(false),
            Some(last) if self.store.position_of(last.id).await.map_err(failed)? == Some(record.end()) => Ok(true),
            Some(_) => Err(self.retire(self.lost_by_the_stream(), false)),
        }
    }

    /// Adds records to the backlog, each with the sequence of its last message, and takes the reader that is past them.
    pub(super) fn advance(&self, tail: &mut Tail, records: Vec<(u64, Record)>, reader: Reader) {
        let (mut backlog, mut last_event) = (lock(&self.backlog), tail.last_event);
        for (sequence, mut record) in records {
            last_event = record.writes.events.last().map(|event| event.id).or(last_event);
            lock(&self.unstored_commands).extend(record.writes.commands.iter().map(|record| record.key.clone()));
            if record.writes.events.is_empty() {
                record.writes.commands.push(CommandRecord { key: receipt(sequence), body: "null".into() });
            }
            backlog.records.push(record);
        }
        backlog.end = Some((reader.sequence, reader.mark));
        self.log.learn(reader.sequence, reader.mark.length);
        *tail = Tail { reader, moved: Instant::now(), last_event };
    }

    pub(super) async fn write_backlog(&self) -> Result<()> {
        let mut stored = self.stored.lock().await;
        self.check_in_service()?;
        if stored.is_writing {
            return Err(self.retire_for(unavailable("a write was interrupted")));
        }
        let backlog = std::mem::take(&mut *lock(&self.backlog));
        let Some((sequence, mark)) = backlog.end else { return Ok(()) };
        stored.is_writing = true;
        for Record { after, mut writes } in join(backlog.records) {
            (writes.length, writes.vouched) = (Some(after), Some(Vouched::new(after, 0)));
            self.store.commit(&writes).await.map_err(|error| self.retire_for(error))?;
            let mut unstored = lock(&self.unstored_commands);
            writes.commands.iter().for_each(|record| _ = unstored.remove(&record.key));
        }
        stored.mark = mark;
        self.applied.send_replace(Known { sequence, length: mark.length });
        if mark.sequence >= stored.saved.sequence + MESSAGES_BETWEEN_MARKS {
            stored.save_mark(&self.store).await.map_err(|error| self.retire_for(error))?;
        }
        stored.is_writing = false;
        Ok(())
    }
}

/// A record with no event leaves this behind, under a name that no actor can have.
fn receipt(sequence: u64) -> CommandKey {
    CommandKey { name: Name { actor: "".into(), id: "".into() }, command_id: sequence.to_string().into() }
}
