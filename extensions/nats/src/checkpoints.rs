//! Checkpoints, which every node shares: each is the last message on its own subject of one replicated stream.

use std::sync::atomic::{AtomicBool, Ordering};

use ensue::adapter::Checkpoint;
use serde_json::json;

use crate::failure::{Result, no_quorum, outcome_unknown, refused, unreadable};
use crate::link::{Link, Trouble};
use crate::log::Log;
use crate::publish::{Conditional, read_back};
use crate::wire;

const FORMAT: u64 = 1;

/// The format, the writer's token and the checkpoint.
type Saved = (u64, (u64, Checkpoint));

pub(crate) struct Register<'a> {
    link: &'a Link,
    /// The partition's log, whose outages are most likely this stream's too.
    log: &'a Log,
    stream: String,
    subject: String,
}

impl<'a> Register<'a> {
    pub fn new(log: &'a Log, name: &str) -> Self {
        let (link, partition) = (&*log.link, log.partition);
        // A name is any text, and a subject is not.
        let key = xxhash_rust::xxh3::xxh3_128(name.as_bytes());
        Self {
            link,
            log,
            stream: link.stream("state"),
            subject: link.subject(format_args!("state.{partition}.{key:032x}")),
        }
    }

    /// The checkpoint, and the sequence of its message.
    pub async fn read(&self) -> Result<Option<(u64, Checkpoint)>> {
        let stream = &self.stream;
        let last = self.log.patience().persist(|| self.last()).await;
        match last.map_err(|trouble| no_quorum(format!("the stream `{stream}` cannot be read: {trouble}")))? {
            None => Ok(None),
            Some((sequence, Some((FORMAT, (_, checkpoint))))) => Ok(Some((sequence, checkpoint))),
            Some((sequence, _)) => {
                Err(unreadable(format!("message {sequence} of `{stream}` is not a checkpoint that this release knows")))
            }
        }
    }

    pub async fn save(&self, checkpoint: &Checkpoint) -> Result<bool> {
        let (sequence, revision) = self.read().await?.map_or((0, 0), |(sequence, old)| (sequence, old.revision));
        if checkpoint.revision.checked_sub(1) != Some(revision) {
            return Ok(false);
        }
        let token = crate::token();
        let payload = wire::encode::<Saved>(&(FORMAT, (token, checkpoint.clone())));
        if payload.len() > self.link.largest_payload() {
            return Err(refused(format!("a checkpoint of {} bytes is over NATS's `max_payload`", payload.len())));
        }
        // Only the last revision is kept, so a later one hides who wrote this one.
        let is_hidden = AtomicBool::new(false);
        let winner = || async {
            let newer = self.last().await?.filter(|(last, _)| *last != sequence);
            let Some((_, Some((_, (token, newer))))) = newer else { return Ok(None) };
            is_hidden.store(newer.revision != checkpoint.revision, Ordering::Relaxed);
            Ok(Some(token))
        };
        let condition = ("Nats-Expected-Last-Subject-Sequence", sequence);
        let (stream, subject) = (&self.stream, &self.subject);
        let message = Conditional { stream, subject, condition, token, payload: payload.into(), shortcut: None };
        match message.publish(self.link, winner).await? {
            false if is_hidden.load(Ordering::Relaxed) => {
                Err(outcome_unknown(format!("a write to the stream `{stream}` was replaced before it was confirmed")))
            }
            is_saved => Ok(is_saved),
        }
    }

    async fn last(&self) -> Result<Option<(u64, Option<Saved>)>, Trouble> {
        let last = read_back(self.link, &self.stream, &json!({ "last_by_subj": self.subject })).await?;
        Ok(last.map(|(sequence, payload)| (sequence, wire::decode(&payload))))
    }
}
