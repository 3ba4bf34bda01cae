//! A conditional write to a stream, and the settling of one whose answer was lost.
//!
//! The condition lets a message be stored in one place only. So it is safe to send again, and once that place is
//! filled, the token of the message there says who won.

use async_nats::HeaderMap;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use ensue::adapter::StoreError;
use serde::Deserialize;
use serde_json::Value;

use crate::failure::{Result, no_quorum, outcome_unknown, unavailable};
use crate::link::{Link, Trouble};
use crate::meters;
use crate::shortcuts::Shortcut;

const NO_MESSAGE: u32 = 10037;
const WRONG_LAST_SEQUENCE: u32 = 10071;
/// Another write must be decided first.
const WRITE_IN_FLIGHT: u32 = 10164;
const NOT_STORED: u32 = 10077;

pub(crate) struct Conditional<'a> {
    pub stream: &'a str,
    pub subject: &'a str,
    /// The header that states the condition, and the sequence that it expects.
    pub condition: (&'static str, u64),
    /// A random number, which the payload holds too.
    pub token: u64,
    pub payload: Bytes,
    /// The way for the first attempt.
    pub shortcut: Option<&'a Shortcut>,
}

impl Conditional<'_> {
    /// Returns whether a quorum stored it. `winner` reads the token in its place, if that is filled.
    pub async fn publish<F>(mut self, link: &Link, winner: impl Fn() -> F) -> Result<bool>
    where
        F: Future<Output = Result<Option<u64>, Trouble>>,
    {
        let mut headers = HeaderMap::new();
        headers.insert("Nats-Msg-Id", format!("{}-{:x}", self.condition.1, self.token));
        headers.insert(self.condition.0, self.condition.1.to_string());
        let (mut patience, mut may_be_stored) = (link.patience(), false);
        loop {
            let shortcut = self.shortcut.take().filter(|_| !link.is_closed());
            let way = shortcut.map_or(link, |shortcut| &shortcut.link);
            let Err(trouble) = way.store(self.subject, headers.clone(), self.payload.clone()).await else {
                return Ok(true);
            };
            if let (Some(silent), Trouble::Unanswered) = (shortcut, &trouble) {
                silent.rest();
            }
            match &trouble {
                _ if trouble.is(WRONG_LAST_SEQUENCE) && !may_be_stored => return Ok(false),
                _ if trouble.is(WRONG_LAST_SEQUENCE) => {
                    if let Ok(Some(token)) = winner().await {
                        return Ok(token == self.token);
                    }
                }
                _ if trouble.is(WRITE_IN_FLIGHT) => {}
                _ if is_over_a_limit(&trouble) && !may_be_stored => return Err(full(self.stream)),
                Trouble::Undelivered(_) => {}
                // A leader reports some errors, such as a full disk, after its followers have taken the message.
                Trouble::Unanswered | Trouble::Declined(_) => may_be_stored = true,
            }
            if !patience.pause().await {
                let stream = self.stream;
                return Err(match may_be_stored {
                    true => outcome_unknown(format!("a write to the stream `{stream}` was not confirmed: {trouble}")),
                    false => no_quorum(format!("the stream `{stream}` takes no writes: {trouble}")),
                });
            }
            meters::resent();
        }
    }
}

/// Every replica applies the stream's `max_bytes` and `max_msgs` alike, so none has stored such a message.
fn is_over_a_limit(trouble: &Trouble) -> bool {
    let limits = ["maximum bytes exceeded", "maximum messages exceeded"];
    matches!(trouble, Trouble::Declined(error) if error.err_code == NOT_STORED && limits.contains(&&*error.description))
}

pub(crate) fn full(stream: &str) -> StoreError {
    unavailable(format!("the stream `{stream}` is full; raise its `max_bytes` or `max_msgs`"))
}

/// Sends a write whose condition cannot hold. The leader looks at the condition only after the user's rights and the
/// account's limits, so a conflict shows that nothing else is in the way.
pub(crate) async fn probe(link: &Link, subject: &str) -> Result<(), Trouble> {
    let mut headers = HeaderMap::new();
    headers.insert("Nats-Expected-Last-Sequence", (1_u64 << 53).to_string());
    match link.store(subject, headers, Bytes::new()).await {
        Err(trouble) if trouble.is(WRONG_LAST_SEQUENCE) || trouble.is(WRITE_IN_FLIGHT) => Ok(()),
        outcome => outcome.map(drop),
    }
}

/// A stored message.
pub(crate) struct Found {
    pub sequence: u64,
    pub time: String,
    pub headers: Bytes,
    pub payload: Bytes,
}

/// Asks a stream's leader for one message.
pub(crate) async fn look_up(link: &Link, stream: &str, which: &Value) -> Result<Option<Found>, Trouble> {
    #[derive(Deserialize)]
    struct Reply {
        message: Encoded,
    }

    #[derive(Deserialize)]
    struct Encoded {
        seq: u64,
        time: String,
        #[serde(default)]
        hdrs: String,
        #[serde(default)]
        data: String,
    }

    let decode = |text: String| BASE64_STANDARD.decode(text).map(Bytes::from).map_err(|_| Trouble::Unanswered);
    match link.api(&format!("STREAM.MSG.GET.{stream}"), which).await {
        Ok(Reply { message: Encoded { seq, time, hdrs, data } }) => {
            Ok(Some(Found { sequence: seq, time, headers: decode(hdrs)?, payload: decode(data)? }))
        }
        Err(trouble) if trouble.is(NO_MESSAGE) => Ok(None),
        Err(trouble) => Err(trouble),
    }
}

/// The sequence and payload of what [`look_up`] finds.
pub(crate) async fn read_back(link: &Link, stream: &str, which: &Value) -> Result<Option<(u64, Bytes)>, Trouble> {
    Ok(look_up(link, stream, which).await?.map(|found| (found.sequence, found.payload)))
}
