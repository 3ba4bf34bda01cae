//! Reads a body, of a request or a response, within a bound on its size and on its slowness.

use std::time::Duration;

use axum::body::{Body, BodyDataStream, Bytes, HttpBody};
use futures_util::StreamExt;
use tokio::time::{Instant, timeout_at};

use crate::{ErrorKind, Result};

/// How long either side waits for the other, by default.
pub(super) const PATIENCE: Duration = Duration::from_secs(30);
pub(super) const LONGEST_PATIENCE: Duration = Duration::from_secs(24 * 60 * 60);
/// The slowest link that is waited for, in bytes a second.
const SLOWEST: u64 = 8 << 10;

/// The time that so many bytes may take to cross.
pub(super) fn allowance(patience: Duration, bytes: u64) -> Duration {
    patience + Duration::from_secs(bytes / SLOWEST)
}

pub(super) struct Incoming {
    chunks: BodyDataStream,
    announced: u64,
    received: u64,
    limit: u64,
    started: Instant,
    patience: Duration,
}

impl Incoming {
    pub(super) fn new(body: Body, limit: u64, patience: Duration) -> Self {
        let announced = body.size_hint().lower();
        Self { chunks: body.into_data_stream(), announced, received: 0, limit, started: Instant::now(), patience }
    }

    /// Does not hold the time so far against the sender.
    pub(super) fn restarted(self) -> Self {
        Self { started: Instant::now(), ..self }
    }

    pub(super) fn limited_to(self, limit: u64) -> Self {
        Self { limit, ..self }
    }

    pub(super) async fn next(&mut self) -> Result<Option<Bytes>> {
        self.check_size()?;
        let deadline = (self.started + allowance(self.patience, self.received)).min(Instant::now() + self.patience);
        let chunk = timeout_at(deadline, self.chunks.next()).await;
        let chunk = chunk.map_err(|_| ErrorKind::Peer.because("the message stalled, or came too slowly"))?.transpose();
        let chunk =
            chunk.map_err(|error| ErrorKind::Peer.because(format!("the message broke off: {}", cause(&error))))?;
        self.received += chunk.as_ref().map_or(0, |chunk| chunk.len() as u64);
        self.check_size().map(|()| chunk)
    }

    pub(super) async fn whole(mut self) -> Result<Vec<u8>> {
        let mut whole = Vec::new();
        while let Some(chunk) = self.next().await? {
            whole.extend_from_slice(&chunk);
        }
        Ok(whole)
    }

    /// A sender that is still writing when the connection closes would not hear why it was refused.
    pub(super) async fn discard(mut self) {
        let deadline = self.started + self.patience;
        let _either_way = timeout_at(deadline, async { while let Ok(Some(_)) = self.next().await {} }).await;
    }

    fn check_size(&self) -> Result<()> {
        let too_large = || ErrorKind::TooLarge.because(format!("the message has more than {} bytes", self.limit));
        if self.announced.max(self.received) > self.limit { Err(too_large()) } else { Ok(()) }
    }
}

/// The innermost error, since the outer ones of an HTTP stack only say where it passed.
pub(super) fn cause(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), cause)
}
