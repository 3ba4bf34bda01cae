//! Reads a stream's messages by sequence, a bounded run at a time. The server keeps no state for it, so there is
//! nothing to repair after a failover, and a slow host is sent nothing that it has not asked for.

use bytes::Bytes;
use futures_util::StreamExt;
use serde_json::json;
use tokio::time::timeout;

use super::Log;
use crate::failure::{Result, no_quorum, unreadable};
use crate::link::ONE_TRY;
use crate::publish::read_back;

const MOST_MESSAGES: u64 = 256;
/// A run ends with the message that passes this.
const MOST_BYTES: usize = 2 << 20;

impl Log {
    /// Consecutive messages from `first` on: at least one, and none past `last`. The stream must have reached `last`.
    pub async fn fetch(&self, first: u64, last: u64) -> Result<Vec<Bytes>> {
        let run = match last.saturating_sub(first) {
            0 => Vec::new(),
            more => self.fetch_from_any_replica(first, MOST_MESSAGES.min(more + 1)).await.unwrap_or_default(),
        };
        if run.is_empty() { Ok(vec![self.fetch_from_the_leader(first).await?]) } else { Ok(run) }
    }

    /// A replica stores only what is committed, but may lag.
    async fn fetch_from_any_replica(&self, first: u64, count: u64) -> Option<Vec<Bytes>> {
        let client = &self.link.client;
        let (inbox, mut run) = (client.new_inbox(), Vec::new());
        let asked = json!({ "seq": first, "batch": count, "max_bytes": MOST_BYTES, "next_by_subj": self.subject });
        let mut replies = client.subscribe(inbox.clone()).await.ok()?;
        let subject = format!("$JS.API.DIRECT.GET.{}", self.stream);
        client.publish_with_reply(subject, inbox, asked.to_string().into()).await.ok()?;
        while (run.len() as u64) < count
            && let Ok(Some(reply)) = timeout(ONE_TRY, replies.next()).await
            && reply.status.is_none()
            && let Some(sequence) = reply.headers.as_ref().and_then(|headers| headers.get_last("Nats-Sequence"))
            && sequence.as_str().parse() == Ok(first + run.len() as u64)
        {
            run.push(reply.payload);
        }
        Some(run)
    }

    async fn fetch_from_the_leader(&self, sequence: u64) -> Result<Bytes> {
        let (stream, which) = (&self.stream, json!({ "seq": sequence }));
        // The first answer may be that of a leader that has been replaced.
        for _ in 0..2 {
            match self.patience().persist(|| read_back(&self.link, stream, &which)).await {
                Ok(Some((_, payload))) => return Ok(payload),
                Ok(None) => drop(self.end().await?),
                Err(trouble) => return Err(no_quorum(format!("the stream `{stream}` cannot be read: {trouble}"))),
            }
        }
        Err(unreadable(format!("the stream `{stream}` has a gap: message {sequence} is missing")))
    }
}
