//! One process's hold on a lease: taking it, keeping it alive and moving it on.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{Either, select};
use tokio::time::{Instant, timeout_at};

use super::followers::Follower;
use super::lease::Lease;
use crate::adapter::Checkpoints;
use crate::base::{Error, ErrorKind, Signal};

pub(super) struct LeaseHolder {
    checkpoints: Checkpoints,
    pub(super) follower: Arc<Follower>,
    /// As this process last read or wrote it.
    pub(super) lease: Lease,
    /// When this process saw its revision change.
    changed_at: Instant,
    /// When this process sent its last write. The lease lasts a takeover period from then, however late the answer came.
    sent_at: Instant,
}

/// Why the lease must be read again.
pub(super) enum Interrupted {
    /// Somebody else has written it, to take over or to rebuild, or the log has gone back.
    LeaseLost,
    Store(Error),
}

impl<E: Into<Error>> From<E> for Interrupted {
    fn from(error: E) -> Self {
        Self::Store(error.into())
    }
}

impl LeaseHolder {
    pub(super) fn new(checkpoints: Checkpoints, follower: Arc<Follower>) -> Self {
        Self { checkpoints, follower, lease: Lease::default(), changed_at: Instant::now(), sent_at: Instant::now() }
    }

    pub(super) fn renewal_interval(&self) -> Duration {
        self.follower.takeover / 4
    }

    /// Reads the lease, and takes it if it is free, ours already, or held by a process that has gone silent.
    pub(super) async fn acquire(&mut self) -> Result<bool, Interrupted> {
        let read = Lease::read(&self.checkpoints, &self.follower.name).await?;
        if read.revision != self.lease.revision {
            self.changed_at = Instant::now();
        }
        self.lease = read;
        let is_silent = self.changed_at.elapsed() >= self.follower.takeover;
        if self.lease.holder.is_some() && !self.is_ours() && !is_silent {
            return Ok(false);
        }
        self.save(Lease { holder: Some(self.follower.process.clone()), ..self.lease.clone() }).await?;
        Ok(true)
    }

    /// Lets the next process start at once. If this fails, it takes over a little later.
    pub(super) async fn release(&mut self) {
        if self.is_ours() {
            let _released = self.save(Lease { holder: None, ..self.lease.clone() }).await;
        }
    }

    fn is_ours(&self) -> bool {
        self.lease.holder.as_ref() == Some(&self.follower.process)
    }

    pub(super) async fn save(&mut self, next: Lease) -> Result<(), Interrupted> {
        let sent_at = Instant::now();
        if !self.checkpoints.save_checkpoint(&next.next_checkpoint(&self.follower.name)).await? {
            return Err(Interrupted::LeaseLost);
        }
        self.saved(next, sent_at);
        Ok(())
    }

    pub(super) fn saved(&mut self, next: Lease, sent_at: Instant) {
        (self.lease, self.changed_at) = (Lease { revision: next.revision + 1, ..next }, Instant::now());
        self.sent_at = sent_at;
        self.follower.moved.notify_waiters();
    }

    /// Renews the lease if that is due, so that a process that was paused and replaced finds out before it does more.
    async fn keep_alive(&mut self) -> Result<(), Interrupted> {
        if self.changed_at.elapsed() >= self.renewal_interval() {
            self.save(self.lease.clone()).await?;
        }
        let takeover = self.follower.takeover;
        if self.sent_at.elapsed() >= takeover {
            let message = format!("writing its checkpoint took so long that another may take over, after {takeover:?}");
            return Err(ErrorKind::Busy.because(message).into());
        }
        Ok(())
    }

    /// Keeps the lease alive for as long as some work takes, and abandons the work if the lease is lost.
    pub(super) async fn while_alive<T>(&mut self, work: impl Future<Output = T>) -> Result<T, Interrupted> {
        self.keep_alive().await?;
        let mut work = pin!(work);
        loop {
            if let Ok(value) = timeout_at(self.changed_at + self.renewal_interval(), &mut work).await {
                return Ok(value);
            }
            // The work goes on meanwhile, since it may hold the very lock that the write waits for.
            match select(&mut work, pin!(self.save(self.lease.clone()))).await {
                Either::Left((value, saving)) => return saving.await.map(|()| value),
                Either::Right((saved, _)) => saved?,
            }
        }
    }

    /// Waits with the lease alive, but not past a rebuild or the start of a shutdown.
    pub(super) async fn idle(&mut self, stopping: &Signal, wait: impl Future<Output = ()>) -> Result<(), Interrupted> {
        let follower = Arc::clone(&self.follower);
        let is_rebuild_requested =
            async { matches!(select(pin!(follower.rebuild_requested.notified()), pin!(wait)).await, Either::Left(_)) };
        match self.while_alive(stopping.or(is_rebuild_requested)).await? {
            Some(true) => Err(Interrupted::LeaseLost),
            Some(false) | None => Ok(()),
        }
    }
}
