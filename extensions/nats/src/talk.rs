//! A request and its answer between two nodes, of any size and duration, over NATS's plain request and reply.
//!
//! The asker sends a piece and waits for a reply, again and again. A reply names the subject for the next turn, or
//! none when the answer is complete. So one piece at a time is under way, and slow work is told from a lost message by
//! its empty replies.

use std::time::Duration;

use async_nats::{Message, Request, Subscriber};
use futures_util::StreamExt;
use tokio::time::{Instant, timeout};

use crate::link::{Link, Trouble};
use crate::wire::{self, Wire};

/// How often a node that is still at work says so, and how long either side waits for the other's turn.
const STILL_WORKING: Duration = Duration::from_secs(1);
pub(crate) const SILENCE: Duration = Duration::from_secs(5);
const LONGEST_WORK: Duration = Duration::from_secs(120);
const LARGEST_REQUEST: usize = 400 << 20;

pub(crate) enum Lost {
    /// The other node surely did not act on the request.
    Undelivered,
    Unanswered,
}

/// `unheard` is called if nobody listens on the subject.
pub(crate) async fn ask(link: &Link, mut subject: String, request: &[u8], unheard: impl Fn()) -> Result<Vec<u8>, Lost> {
    let deadline = Instant::now() + LONGEST_WORK + 2 * link.timeout;
    let (mut pieces, mut answer, mut was_sent) = (request.chunks(link.chunk_size()), Vec::new(), false);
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
        answer.extend_from_slice(piece);
        was_sent = is_last;
    }
    Ok(answer)
}

/// Does the work that a first message asks for, and answers. Work that has begun ends even if the asker is gone.
pub(crate) async fn answer<F>(link: &Link, first: Message, work: impl FnOnce(Vec<u8>) -> F) -> Option<()>
where
    F: Future<Output = Vec<u8>> + Send + 'static,
{
    let (mut line, mut request) = (Line { link, turn: first, inbox: None }, Vec::new());
    loop {
        let (is_last, piece) = line.turn.payload.split_first().filter(|_| request.len() < LARGEST_REQUEST)?;
        request.extend_from_slice(piece);
        match is_last {
            0 => line.reply_and_listen(&[]).await?,
            _ => break,
        }
    }
    let mut work = Box::pin(work(request));
    let answer = match timeout(STILL_WORKING, &mut work).await {
        Ok(answer) => answer,
        Err(_) => {
            let mut work = tokio::spawn(work);
            loop {
                line.reply_and_listen(&[]).await?;
                if let Ok(answer) = timeout(STILL_WORKING, &mut work).await {
                    break answer.ok()?;
                }
            }
        }
    };
    let mut pieces = answer.chunks(link.chunk_size());
    let last = pieces.next_back().unwrap_or_default();
    for piece in pieces {
        line.reply_and_listen(piece).await?;
    }
    line.reply(String::new(), last).await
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
