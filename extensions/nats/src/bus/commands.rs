//! Takes commands from a work queue that all processes share, and settles each.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use async_nats::HeaderMap;
use async_nats::jetstream::consumer::pull;
use async_nats::jetstream::{self, AckKind};
use ensue::adapter::{Delivery, Settlement, StoreError, async_trait};
use futures_util::StreamExt;
use tokio::task::JoinSet;

use crate::failure::{Result, unavailable};
use crate::link::Link;

/// A message comes again when the process that took it has said nothing of it for this long.
const UNSETTLED: Duration = Duration::from_secs(10);
const STILL_WORKING: Duration = Duration::from_secs(3);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
const PREFETCHED: usize = 16;
const LONGEST_HEADER: usize = 1000;
const TOO_LARGE: &str = r#"{"error":{"code":"too_large","message":"the command ran, but its reply is over the NATS server's `max_payload`"}}"#;

pub(super) type Commands = pull::Stream;

/// After an error, `slot` is empty, so that the next call starts afresh.
pub(super) async fn receive(link: &Arc<Link>, slot: &mut Option<Commands>) -> Result<Box<dyn Delivery>> {
    let mut commands = match slot.take() {
        Some(commands) => commands,
        None => subscribe(link).await?,
    };
    let message = commands.next().await.ok_or_else(|| failed("the subscription ended"))?.map_err(failed)?;
    *slot = Some(commands);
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
    Ok(Box::new(Received { link: Arc::clone(link), id, pause, message, _reminder: reminder }))
}

async fn subscribe(link: &Link) -> Result<Commands> {
    let config = pull::Config { durable_name: Some("ensue".into()), ack_wait: UNSETTLED, ..pull::Config::default() };
    let context = jetstream::new(link.client.clone());
    let consumer = context.create_consumer_on_stream(config, link.stream("commands")).await.map_err(failed)?;
    let pulls = consumer.stream().max_messages_per_batch(PREFETCHED);
    pulls.expires(Duration::from_secs(5)).heartbeat(Duration::from_secs(2)).messages().await.map_err(failed)
}

fn failed(cause: impl Display) -> StoreError {
    unavailable(format!("the queue of commands on NATS failed: {cause}"))
}

struct Received {
    link: Arc<Link>,
    id: String,
    /// How long to wait before the next try, if this one fails.
    pause: Duration,
    message: jetstream::Message,
    _reminder: JoinSet<()>,
}

impl Received {
    /// A sender may not make this process publish just anywhere with its own rights, such as to a partition's log.
    fn reply_subject(&self) -> Option<&str> {
        let subject = self.message.headers.as_ref()?.get("Ensue-Reply-To")?.as_str();
        let is_ours = subject.starts_with("_INBOX.") || subject.starts_with(&self.link.subject("replies."));
        let is_plain = |token: &str| !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
        Some(subject).filter(|_| is_ours && subject.len() <= 255 && subject.split('.').all(is_plain))
    }

    async fn set_aside(&self, error: &str) -> Result<()> {
        let (link, body, mut headers) = (&self.link, &self.message.payload, HeaderMap::new());
        let error = error[..error.floor_char_boundary(LONGEST_HEADER)].replace(['\r', '\n'], " ");
        headers.insert("Nats-Msg-Id", self.id.as_str());
        headers.insert("Ensue-Error", error);
        let kept = body.slice(..body.len().min(link.largest_payload()));
        let subject = link.subject("refused");
        link.persist(|| link.store(&subject, headers.clone(), kept.clone())).await.map(drop).map_err(failed)
    }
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
        let reply = match settlement {
            Settlement::Again => return self.message.ack_with(AckKind::Nak(Some(self.pause))).await.map_err(failed),
            Settlement::Answered(reply) => reply,
            Settlement::Refused(error) => self.set_aside(&error).await.map(|()| error)?,
        };
        if let Some(subject) = self.reply_subject() {
            let fits = reply.len() <= self.link.client.max_payload();
            self.link.tell(subject, if fits { reply } else { TOO_LARGE.to_owned() }).await;
        }
        self.message.double_ack().await.map_err(failed)
    }
}
