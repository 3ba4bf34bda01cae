//! A request and its answer between two nodes, of any size and duration, over NATS's plain request and reply.
//!
//! The asker sends a piece and waits for a reply, again and again. A reply names the subject for the next turn, or
//! none when the answer is complete. So one piece at a time is under way, and slow work is told from a lost message by
//! its empty replies.

use std::time::Duration;

use async_nats::{Message, Request, Subscriber};
use futures_util::StreamExt;
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::time::{Instant, timeout};

use crate::link::{Link, Trouble};
use crate::wire::{self, Wire};

/// How often a node that is still at work says so, and how long either side waits for the other's turn.
const STILL_WORKING: Duration = Duration::from_secs(1);
pub(crate) const SILENCE: Duration = Duration::from_secs(5);
/// How long a finished part of an answer waits for the rest.
const WAIT_FOR_THE_REST: Duration = Duration::from_millis(10);
const LONGEST_WORK: Duration = Duration::from_secs(120);
const LARGEST_REQUEST: usize = 400 << 20;

#[derive(Clone, Copy)]
pub(crate) enum Lost {
    /// The other node surely did not act on the request.
    Undelivered,
    Unanswered,
}

/// `hear` gets the answer piece by piece. `unheard` is called if nobody listens on the subject.
pub(crate) async fn ask(
    link: &Link,
    mut subject: String,
    request: &[u8],
    unheard: impl Fn(),
    mut hear: impl FnMut(&[u8]),
) -> Result<(), Lost> {
    let deadline = Instant::now() + LONGEST_WORK + 2 * link.timeout;
    let (mut pieces, mut was_sent) = (request.chunks(link.chunk_size()), false);
    while !subject.is_empty() {
        let piece = pieces.next().unwrap_or_default();
        let is_last = pieces.len() == 0;
        let turn = Request::new().payload([&[u8::from(is_last)], piece].concat().into());
        let reply = match link.request(&subject, turn, SILENCE).await {
            Ok(reply) if Instant::now() < deadline => reply,
            Err(Trouble::Undelivered(cause)) if !was_sent => {
                if cause == Trouble::NO_RESPONDERS {
                    unheard();
                }
                return Err(Lost::Undelivered);
            }
            _ => return Err(if is_last { Lost::Unanswered } else { Lost::Undelivered }),
        };
        let mut piece = &reply.payload[..];
        subject = String::take(&mut piece).ok_or(Lost::Unanswered)?;
        hear(piece);
        was_sent = is_last;
    }
    Ok(())
}

/// Starts the work that a first message asks for, and answers with the parts that it gives.
pub(crate) async fn answer(
    link: &Link,
    first: Message,
    start: impl FnOnce(Vec<u8>) -> UnboundedReceiver<Vec<u8>>,
) -> Option<()> {
    let (mut line, mut request) = (Line { link, turn: first, inbox: None }, Vec::new());
    loop {
        let (is_last, piece) = line.turn.payload.split_first().filter(|_| request.len() < LARGEST_REQUEST)?;
        request.extend_from_slice(piece);
        match is_last {
            0 => line.reply_and_listen(&[]).await?,
            _ => break,
        }
    }
    let mut parts = start(request);
    loop {
        let (ready, is_all) = gather(&mut parts).await;
        let mut pieces = ready.chunks(link.chunk_size());
        let last = pieces.next_back().unwrap_or_default();
        for piece in pieces {
            line.reply_and_listen(piece).await?;
        }
        if is_all {
            return line.reply(String::new(), last).await;
        }
        line.reply_and_listen(last).await?;
    }
}

/// The parts to send now, and whether they are the last.
async fn gather(parts: &mut UnboundedReceiver<Vec<u8>>) -> (Vec<u8>, bool) {
    let mut ready = match timeout(STILL_WORKING, parts.recv()).await {
        Ok(Some(first)) => first,
        ended_or_slow => return (Vec::new(), ended_or_slow.is_ok()),
    };
    let rest = async {
        while let Some(part) = parts.recv().await {
            ready.extend(part);
        }
    };
    let is_all = timeout(WAIT_FOR_THE_REST, rest).await.is_ok();
    (ready, is_all)
}

struct Line<'a> {
    link: &'a Link,
    /// The asker's message that awaits a reply.
    turn: Message,
    inbox: Option<(String, Subscriber)>,
}

impl Line<'_> {
    async fn reply(&self, next: String, piece: &[u8]) -> Option<()> {
        let mut reply = wire::encode(&next);
        reply.extend_from_slice(piece);
        self.link.tell(self.turn.reply.as_ref()?.as_str(), reply).await;
        Some(())
    }

    async fn reply_and_listen(&mut self, piece: &[u8]) -> Option<()> {
        let (subject, mut turns) = match self.inbox.take() {
            Some(inbox) => inbox,
            None => {
                let subject = self.link.subject(format_args!("talk.{:016x}", crate::token()));
                (subject.clone(), self.link.subscribe(subject).await.ok()?)
            }
        };
        self.reply(subject.clone(), piece).await?;
        self.turn = timeout(SILENCE, turns.next()).await.ok()??;
        self.inbox = Some((subject, turns));
        Some(())
    }
}
