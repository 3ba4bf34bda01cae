//! A partition's log: a stream that only ever grows, with one subject.

mod end;
mod fetch;
mod format;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use ensue::adapter::{Position, StoreErrorKind};
use futures_util::StreamExt;
use serde_json::json;
use tokio::sync::{Notify, mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::Instant;

pub(crate) use self::format::{Header, Mark, Reader, Record};
use crate::failure::{Result, no_quorum, unavailable};
use crate::link::{Link, Patience, Trouble};
use crate::publish::{Conditional, full, probe, read_back};
use crate::quorum::StreamView;
use crate::shortcuts::Shortcuts;
use crate::{lock, wire};

const BETWEEN_NOTICES: Duration = Duration::from_millis(50);

pub(crate) struct Log {
    pub link: Arc<Link>,
    pub partition: usize,
    pub stream: String,
    subject: String,
    /// Where writers tell of what they appended. It only saves time: a lost notice is made up for within a second.
    notices: String,
    /// The most that the stream is known to hold.
    pub known: watch::Sender<Known>,
    has_appended: Notify,
    askers: mpsc::Sender<end::Asker>,
    troubled_since: Mutex<Option<Instant>>,
    /// What a leader last said of the stream.
    view: Mutex<StreamView>,
    shortcuts: Arc<Shortcuts>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Known {
    pub sequence: u64,
    pub length: Position,
}

impl Log {
    pub async fn start(
        link: Arc<Link>,
        shortcuts: Arc<Shortcuts>,
        partition: usize,
        tasks: &mut JoinSet<()>,
    ) -> Result<Arc<Self>> {
        let (askers, questions) = mpsc::channel(end::MOST_ASKERS);
        let log = Arc::new(Self {
            stream: link.stream(format_args!("log-{partition}")),
            subject: link.subject(format_args!("log.{partition}")),
            notices: link.subject(format_args!("grown.{partition}")),
            known: watch::Sender::default(),
            has_appended: Notify::new(),
            troubled_since: Mutex::default(),
            view: Mutex::default(),
            link,
            shortcuts,
            partition,
            askers,
        });
        let (mut notices, listener) = (log.link.subscribe(log.notices.clone()).await?, Arc::clone(&log));
        tasks.spawn(async move {
            while let Some(notice) = notices.next().await {
                if let Some((sequence, length)) = wire::decode(&notice.payload) {
                    listener.learn(sequence, length);
                }
            }
        });
        tasks.spawn(Arc::clone(&log).give_notice());
        tasks.spawn(Arc::clone(&log).answer_askers(questions));
        Ok(log)
    }

    /// Appends a record just after what a reader has read. `None` means that another writer got there first.
    pub async fn append(&self, tail: &Reader, record: &Record, bytes: &[u8]) -> Result<Option<Mark>> {
        let (mut sequence, mut previous) = (tail.sequence, tail.token);
        let shares = bytes.chunks(self.link.chunk_size());
        let count = shares.len();
        for (place, share) in shares.enumerate() {
            let header = Header { token: crate::token(), previous, begins: place == 0, ends: place + 1 == count };
            match self.append_message(sequence, &header, share).await {
                Ok(true) => (sequence, previous) = (sequence + 1, header.token),
                Ok(false) => return Ok(None),
                Err(error) if header.ends || error.kind() != StoreErrorKind::OutcomeUnknown => return Err(error),
                // Whatever became of this message, the record has no end.
                Err(error) => return Err(no_quorum(error.to_string())),
            }
        }
        self.learn(sequence, record.end());
        self.has_appended.notify_one();
        Ok(Some(Mark { sequence, token: previous, length: record.end() }))
    }

    async fn append_message(&self, after: u64, header: &Header, share: &[u8]) -> Result<bool> {
        let winner = || async {
            let message = read_back(&self.link, &self.stream, &json!({ "seq": after + 1 })).await?;
            Ok(message.map(|(_, payload)| Header::take(&mut &payload[..]).map_or(!header.token, |found| found.token)))
        };
        let (stream, subject, condition) = (&self.stream, &self.subject, ("Nats-Expected-Last-Sequence", after));
        let (token, payload, shortcut) =
            (header.token, header.message(share), self.shortcuts.to(&lock(&self.view).leader));
        let message = Conditional { stream, subject, condition, token, payload, shortcut: shortcut.as_deref() };
        let outcome = message.publish(&self.link, winner).await;
        self.note_contact(outcome.is_ok());
        outcome
    }

    /// Fails unless the stream would take a record from this node now.
    pub async fn check_writable(&self) -> Result<()> {
        self.end().await?;
        if lock(&self.view).is_full {
            return Err(full(&self.stream));
        }
        let mut patience = self.patience();
        while let Err(trouble) = probe(&self.link, &self.subject).await {
            self.link.check_permitted()?;
            if matches!(trouble, Trouble::Declined(_)) || !patience.pause().await {
                return Err(unavailable(format!("the stream `{}` takes no writes: {trouble}", self.stream)));
            }
        }
        Ok(())
    }

    /// The servers that should keep the stream and are silent, as of the last answer from a leader.
    pub fn missing_replicas(&self) -> Vec<String> {
        lock(&self.view).missing.clone()
    }

    /// The timeout is there to outlast an election, so it counts from when the quorum was lost. Calls that come later
    /// in an outage fail after one try.
    pub fn patience(&self) -> Patience<'_> {
        self.link.patience_since(lock(&self.troubled_since).unwrap_or_else(Instant::now))
    }

    async fn give_notice(self: Arc<Self>) {
        loop {
            self.has_appended.notified().await;
            let Known { sequence, length } = *self.known.borrow();
            self.link.tell(&self.notices, wire::encode(&(sequence, length))).await;
            tokio::time::sleep(BETWEEN_NOTICES).await;
        }
    }

    pub fn learn(&self, sequence: u64, length: Position) {
        self.known.send_if_modified(|known| {
            let more = Known { sequence: sequence.max(known.sequence), length: length.max(known.length) };
            std::mem::replace(known, more) != more
        });
    }

    /// For how long the stream has shown no quorum, unless it showed one at the last try.
    pub fn troubled_for(&self) -> Option<Duration> {
        lock(&self.troubled_since).map(|since| since.elapsed())
    }

    fn note_contact(&self, worked: bool) {
        if !worked {
            lock(&self.view).leader.clear();
        }
        let mut since = lock(&self.troubled_since);
        *since = if worked { None } else { since.or_else(|| Some(Instant::now())) };
    }
}
