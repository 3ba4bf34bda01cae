//! A node's copy of one partition: a SQLite store to which the partition's stream is applied in order.
//!
//! The stream is the authority, so the copy never waits for the disk. After any failure of its own it is retired and
//! opened afresh, which leaves one way of recovering for crashes and errors alike.

mod apply;
mod commit;
mod join;
mod open;

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use ensue::adapter::{CommandKey, EventStore, Position, StoreError, StoreErrorKind};
use ensue::stores::SqliteStore;
use tokio::sync::{Mutex, Notify, SetOnce, watch};
use tokio::time::{sleep, timeout};

use self::apply::{Backlog, Stored, Tail};
use crate::failure::{Result, unavailable, unreadable};
use crate::log::{Known, Log};

/// How long a host lets records gather, unless a read waits for them. A local commit rewrites a page for each actor
/// that it touches, so few large ones cost much less than many small ones.
const GATHERING: Duration = Duration::from_millis(500);
/// Gathering ends early at this many events, which bounds what a read may have to wait for.
const MOST_GATHERED: Position = 4096;

pub(crate) struct Host {
    /// Tells this copy's indexes from those of any other.
    pub id: u64,
    pub store: SqliteStore,
    log: Arc<Log>,
    /// The count of events that the store had when it was opened.
    length_at_start: Position,
    /// Whoever holds this may append to the stream, or read on in it.
    tail: Mutex<Tail>,
    backlog: std::sync::Mutex<Backlog>,
    /// The command ids of the backlog, and of what is being stored from it.
    unstored_commands: std::sync::Mutex<HashSet<CommandKey>>,
    /// Whoever holds this may write to the store's log.
    stored: Mutex<Stored>,
    applied: watch::Sender<Known>,
    is_awaited: Notify,
    retired: SetOnce<Retirement>,
}

pub(crate) struct Retirement {
    pub cause: StoreError,
    /// Whether the file must be rebuilt.
    pub is_damaged: bool,
}

impl Host {
    /// The count of events that this copy holds. They never change, so reading among them needs no refresh.
    pub fn length(&self) -> Position {
        self.applied.borrow().length
    }

    pub fn sequence(&self) -> u64 {
        self.applied.borrow().sequence
    }

    /// Returns the store once it holds every write that was acknowledged before this call.
    pub async fn refreshed(&self) -> Result<&SqliteStore> {
        let end = self.end().await?;
        let mut applied = self.applied.subscribe();
        while applied.borrow_and_update().sequence < end {
            self.is_awaited.notify_one();
            tokio::select! {
                progress = timeout(self.log.link.timeout, applied.changed()) => {
                    let _ = progress.map_err(|_| unavailable(format!("cannot catch up with `{}`", self.log.stream)))?;
                }
                retirement = self.retired.wait() => return Err(retirement.cause.clone()),
            }
        }
        Ok(&self.store)
    }

    /// Applies what this node and others write, until this copy is retired.
    pub async fn follow(&self) -> &Retirement {
        let mut known = self.log.known.subscribe();
        let following = async {
            while known.wait_for(|known| known.sequence > self.sequence()).await.is_ok() {
                let enough = self.length() + MOST_GATHERED;
                tokio::select! {
                    () = sleep(GATHERING) => {}
                    () = self.is_awaited.notified() => {}
                    _ = known.wait_for(|known| known.length >= enough) => {}
                }
                let end = known.borrow().sequence;
                if self.store_up_to(end).await.is_err() {
                    sleep(Duration::from_millis(100)).await;
                }
            }
            std::future::pending().await
        };
        tokio::select! {
            (never, ()) = futures_util::future::join(following, self.store.maintain()) => never,
            retirement = self.retired.wait() => retirement,
        }
    }

    /// Holds up no commit, unless another node has written.
    async fn store_up_to(&self, end: u64) -> Result<()> {
        self.write_backlog().await?;
        if self.sequence() < end {
            self.catch_up(&mut *self.tail.lock().await, end).await?;
            self.write_backlog().await?;
        }
        Ok(())
    }

    pub fn is_retired(&self) -> bool {
        self.retired.initialized()
    }

    /// Passes on what a read returned, unless the file is damaged or may have been replaced under the read.
    pub fn vet<T>(&self, read: Result<T>) -> Result<T> {
        match read {
            Err(error) if error.kind() == StoreErrorKind::Unreadable => Err(self.retire(error, true)),
            read => self.check_in_service().and(read),
        }
    }

    pub async fn close(&self) {
        let _no_more_commits = self.tail.lock().await;
        if self.write_backlog().await.is_ok() {
            let _only_slows_the_next_start = self.stored.lock().await.save_mark(&self.store).await;
        }
        self.retire(unavailable(format!("this node no longer hosts `{}`", self.log.stream)), false);
        self.store.close().await;
    }

    async fn end(&self) -> Result<u64> {
        let applied = self.sequence();
        match self.log.end().await? {
            end if end < applied => Err(self.retire(self.lost_by_the_stream(), false)),
            end => Ok(end),
        }
    }

    fn lost_by_the_stream(&self) -> StoreError {
        unreadable(format!("this node's copy holds writes that the stream `{}` does not", self.log.stream))
    }

    fn check_in_service(&self) -> Result<()> {
        self.retired.get().map_or(Ok(()), |retirement| Err(retirement.cause.clone()))
    }

    fn retire(&self, cause: StoreError, is_damaged: bool) -> StoreError {
        let _retired_before = self.retired.set(Retirement { cause: cause.clone(), is_damaged });
        cause
    }

    /// A local write that failed leaves the copy at an unknown place.
    fn retire_for(&self, local: StoreError) -> StoreError {
        let is_damaged = matches!(local.kind(), StoreErrorKind::Unreadable | StoreErrorKind::Refused);
        self.retire(unavailable(format!("this node's copy of `{}` failed: {local}", self.log.stream)), is_damaged)
    }
}
