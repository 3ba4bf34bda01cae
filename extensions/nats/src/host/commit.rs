//! Commits a batch: checks it against the local copy, and appends it just where that copy ends.

use ensue::EventId;
use std::time::Duration;

use ensue::adapter::{Batch, Commit, EventStore, Position};
use tokio::time::{sleep, timeout};

use super::{Host, Tail};
use crate::failure::{Result, busy, refused};
use crate::log::{Reader, Record};
use crate::{lock, meters, wire};

/// A host that loses this often in a row would do better to hand the batch to the coordinator.
const ATTEMPTS: usize = 4;
/// Every host must be able to store what the stream holds, and SQLite's limit is above this.
const MOST_BYTES: usize = 300 << 20;
const LONGEST_BACKLOG: usize = 4 << 20;
/// A record that has not grown for this long is taken for abandoned.
const ABANDONED: Duration = Duration::from_secs(1);

impl Host {
    /// `Busy` means that other writers kept winning.
    pub async fn commit(&self, batch: &Batch) -> Result<Commit> {
        if batch.is_read_only() {
            return self.vet(self.refreshed().await?.commit(batch).await);
        }
        refuse_unstorable(batch)?;
        let contended = || busy(format!("other writers keep the stream `{}` busy", self.log.stream));
        let mut tail = timeout(self.log.link.timeout, self.tail.lock()).await.map_err(|_| contended())?;
        // Nothing is sent to a stream that seems to have no quorum, since its fate would be unknown.
        let mut must_refresh =
            self.log.troubled_for().is_some() || tail.reader.sequence < self.log.known.borrow().sequence;
        for _ in 0..ATTEMPTS {
            self.check_in_service()?;
            if must_refresh {
                self.refresh(&mut tail).await?;
            }
            let after = tail.reader.mark.length;
            match self.check(batch, after, tail.last_event).await {
                Ok(Commit::Done { .. }) if self.append(&mut tail, batch).await? => return Ok(Commit::Done { after }),
                Ok(Commit::Done { .. }) => meters::lost_race(self.log.partition),
                // The stream would turn down a write from a stale copy, but cannot turn down a refusal.
                refusal if must_refresh => return refusal,
                _ => {}
            }
            must_refresh = true;
        }
        Err(contended())
    }

    async fn refresh(&self, tail: &mut Tail) -> Result<()> {
        loop {
            self.catch_up(tail, self.end().await?).await?;
            if !tail.reader.is_inside_a_record() || tail.moved.elapsed() > ABANDONED {
                return Ok(());
            }
            sleep(Duration::from_millis(20)).await;
        }
    }

    async fn check(&self, batch: &Batch, length: Position, last_event: Option<EventId>) -> Result<Commit> {
        batch.check_length(length)?;
        let vouched = batch
            .vouched
            .filter(|vouched| vouched.length == length)
            .map_or(0, |vouched| vouched.count + usize::from(last_event.is_some() && vouched.last_event == last_event));
        let mut conditions = Batch::default();
        conditions.expected = batch.expected.get(vouched..).unwrap_or_default().to_vec();
        conditions.unused_commands.clone_from(&batch.unused_commands);
        if conditions.expected.is_empty() && conditions.unused_commands.is_empty() {
            return Ok(Commit::Done { after: length });
        }
        // Commands with new ids, on actors whose heads are vouched for, need nothing of the backlog.
        let is_unstored = |key| lock(&self.unstored_commands).contains(key);
        if !conditions.expected.is_empty() || conditions.unused_commands.iter().any(is_unstored) {
            self.write_backlog().await?;
        }
        self.vet(self.store.commit(&conditions).await)
    }

    /// Returns false if another writer got there first.
    async fn append(&self, tail: &mut Tail, batch: &Batch) -> Result<bool> {
        let record = Record::new(tail.reader.mark.length, batch);
        let bytes = wire::encode(&record);
        if bytes.len() > MOST_BYTES {
            return Err(refused(format!("a commit holds more than {} MiB", MOST_BYTES >> 20)));
        }
        let Some(mark) = self.log.append(&tail.reader, &record, &bytes).await? else { return Ok(false) };
        // A quorum holds the batch, so its callers need not wait for this copy, unless that is falling behind.
        self.advance(tail, vec![(mark.sequence, record)], Reader::at(mark));
        let waiting = {
            let mut backlog = lock(&self.backlog);
            backlog.bytes += bytes.len();
            backlog.bytes
        };
        if waiting > LONGEST_BACKLOG {
            let _retired = self.write_backlog().await;
        }
        Ok(true)
    }
}

/// A record that SQLite would not take must never reach the stream, where it would stop every host for good.
fn refuse_unstorable(batch: &Batch) -> Result<()> {
    let events = batch.events.iter();
    let texts =
        events.flat_map(|event| [&*event.name.actor, &event.name.id, &event.event_type, &event.data, &event.meta]);
    match texts.chain(batch.commands.iter().map(|record| &*record.body)).any(|text| text.contains('\0')) {
        true => Err(refused("an event holds U+0000 outside a JSON escape")),
        false => Ok(()),
    }
}
