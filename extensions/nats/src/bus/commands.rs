//! A command that this process has taken from the queue, and its settling.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use async_nats::HeaderMap;
use async_nats::jetstream::{self, AckKind};
use bytes::Bytes;
use ensue::adapter::{Delivery, Settlement, StoreError, async_trait};
use tokio::task::JoinSet;

use super::queue::Queue;
use crate::failure::{Result, unavailable};
use crate::link::Link;

pub(super) const REPLY_TO: &str = "Ensue-Reply-To";
const STILL_WORKING: Duration = Duration::from_secs(3);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
const LONGEST_HEADER: usize = 1000;
const TOO_LARGE: &str = r#"{"error":{"code":"too_large","message":"the command ran, but its reply is over the NATS server's `max_payload`"}}"#;

pub(super) fn failed(cause: impl Display) -> StoreError {
    unavailable(format!("the queue of commands on NATS failed: {cause}"))
}

pub(super) struct Received {
    link: Arc<Link>,
    id: String,
    /// How long to wait before the next try, if this one fails.
    pause: Duration,
    message: jetstream::Message,
    _reminder: JoinSet<()>,
    /// Once this is handed out, it keeps the messages that wait behind it.
    pub queue: Option<Arc<Queue>>,
}

impl Received {
    pub fn new(link: &Arc<Link>, message: jetstream::Message) -> Result<Self> {
        let info = message.info().map_err(failed)?;
        // The time tells it from a message with the same sequence in a stream that was made again.
        let id = format!("{}-{}-{}", info.stream, info.stream_sequence, info.published.unix_timestamp_nanos());
        let pause = LONGEST_PAUSE.min(Duration::from_millis(250) * (1 << info.delivered.clamp(1, 8)));
        let (mut reminder, held) = (JoinSet::new(), message.clone());
        reminder.spawn(async move {
            loop {
                tokio::time::sleep(STILL_WORKING).await;
                let _lost = held.ack_with(AckKind::Progress).await;
            }
        });
        Ok(Self { link: Arc::clone(link), id, pause, message, _reminder: reminder, queue: None })
    }
}

/// A sender may not make this process publish just anywhere with its own rights, such as to a partition's log.
pub(super) async fn reply(link: &Link, subject: Option<&str>, reply: String) {
    let Some(subject) = subject else { return };
    let is_ours = subject.starts_with("_INBOX.") || subject.starts_with(&link.subject("replies."));
    let is_plain = |token: &str| !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
    if is_ours && subject.len() <= 255 && subject.split('.').all(is_plain) {
        let fits = reply.len() <= link.client.max_payload();
        link.tell(subject, if fits { reply } else { TOO_LARGE.to_owned() }).await;
    }
}

pub(super) async fn set_aside(link: &Link, id: &str, body: &Bytes, error: &str) -> Result<()> {
    let mut headers = HeaderMap::new();
    headers.insert("Nats-Msg-Id", id);
    headers.insert("Ensue-Error", error[..error.floor_char_boundary(LONGEST_HEADER)].replace(['\r', '\n'], " "));
    let kept = body.slice(..body.len().min(link.largest_payload()));
    let subject = link.subject("refused");
    link.persist(|| link.store(&subject, headers.clone(), kept.clone())).await.map(drop).map_err(failed)
}

#[async_trait]
impl Delivery for Received {
    fn id(&self) -> &str {
        &self.id
    }

    fn body(&self) -> &[u8] {
        &self.message.payload
    }

    async fn settle(self: Box<Self>, settlement: Settlement) -> Result<()> {
        let answer = match settlement {
            Settlement::Again => return self.message.ack_with(AckKind::Nak(Some(self.pause))).await.map_err(failed),
            Settlement::Answered(answer) => answer,
            Settlement::Refused(error) => {
                set_aside(&self.link, &self.id, &self.message.payload, &error).await.map(|()| error)?
            }
        };
        let reply_to = self.message.headers.as_ref().and_then(|headers| headers.get(REPLY_TO));
        reply(&self.link, reply_to.map(|subject| subject.as_str()), answer).await;
        self.message.double_ack().await.map_err(failed)
    }
}
