//! A client's socket, which notes what hyper does not tell: when a request begins, and that its URL is too long.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use ensue::__private::extension::lock;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::Instant;
use tokio_io_timeout::TimeoutStream;

/// hyper's limit, past which it would answer with an empty 414.
pub(super) const LONGEST_TARGET: usize = 65_534;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Phase {
    /// The connection is new, or a request's head has begun to arrive.
    Receiving,
    Answering,
    /// A reply has been made, and its last bytes may still be on their way out.
    Idle,
    /// A reply has been made before the request's body was read, and so is the last.
    CutShort,
}

/// A connection's phase, and when that began. Clones share it.
#[derive(Clone)]
pub(super) struct Activity(Arc<Mutex<(Phase, Instant)>>);

impl Activity {
    pub(super) fn new() -> Self {
        Self(Arc::new(Mutex::new((Phase::Receiving, Instant::now()))))
    }

    pub(super) fn enter(&self, phase: Phase) {
        *lock(&self.0) = (phase, Instant::now());
    }

    /// The phase, and how long it has lasted.
    pub(super) fn phase(&self) -> (Phase, Duration) {
        let (phase, since) = *lock(&self.0);
        (phase, since.elapsed())
    }
}

pub(super) struct Socket {
    stream: Pin<Box<TimeoutStream<TcpStream>>>,
    activity: Activity,
    /// The spaces so far in the request's first line. Its target lies between the first two.
    spaces: u8,
    target_bytes: usize,
}

impl Socket {
    pub(super) fn new(stream: TcpStream, write_timeout: Duration, activity: Activity) -> Self {
        let mut stream = TimeoutStream::new(stream);
        stream.set_write_timeout(Some(write_timeout));
        Self { stream: Box::pin(stream), activity, spaces: 0, target_bytes: 0 }
    }

    /// Whether a read has failed for that reason.
    pub(super) fn is_target_too_long(&self) -> bool {
        self.target_bytes > LONGEST_TARGET
    }

    pub(super) fn into_inner(self) -> impl AsyncRead + AsyncWrite + Unpin {
        self.stream
    }

    fn note_received(&mut self, bytes: &[u8]) {
        match self.activity.phase().0 {
            Phase::Answering | Phase::CutShort => return,
            Phase::Receiving => {}
            Phase::Idle => {
                self.activity.enter(Phase::Receiving);
                (self.spaces, self.target_bytes) = (0, 0);
            }
        }
        for byte in bytes {
            match (self.spaces, byte) {
                (2, _) => break,
                (_, b' ') => self.spaces += 1,
                (1, _) => self.target_bytes += 1,
                _ => {}
            }
        }
    }

    /// Idle time counts from the last byte of a reply, which a slow client takes long after it was made.
    fn note_sent(&self, written: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        if written.is_ready() && self.activity.phase().0 == Phase::Idle {
            self.activity.enter(Phase::Idle);
        }
        written
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(self.stream.as_mut().poll_read(context, buffer))?;
        if buffer.filled().len() > before {
            self.note_received(&buffer.filled()[before..]);
        }
        Poll::Ready(if self.is_target_too_long() { Err(io::Error::other("the URL is too long")) } else { Ok(()) })
    }
}

impl AsyncWrite for Socket {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let written = self.stream.as_mut().poll_write(context, bytes);
        self.note_sent(written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = self.stream.as_mut().poll_write_vectored(context, slices);
        self.note_sent(written)
    }

    /// Without this, hyper would copy each reply into a buffer of its own, which the budget for pages does not count.
    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream.as_mut().poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream.as_mut().poll_shutdown(context)
    }
}
