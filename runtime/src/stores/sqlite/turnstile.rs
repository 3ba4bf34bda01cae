//! Makes the writers of different processes take turns.
//!
//! A writer that finds SQLite locked sleeps and retries, so a process that commits without a pause would always win. So
//! each writer locks a side file while it waits for the database, and the one that has just committed must wait too.

use std::fs::{File, TryLockError};
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

pub(super) struct Turnstile(Arc<File>);

/// Keeps other writers back until it is dropped.
pub(super) struct TurnstileGuard(Arc<File>);

impl Turnstile {
    pub fn beside(database: &Path) -> io::Result<Self> {
        let mut path = database.canonicalize()?.into_os_string();
        path.push("-turn");
        // A file opened for reading can be locked, so this works even if another user owns it.
        let file = File::open(&path).or_else(|_| File::options().append(true).create(true).open(&path))?;
        Ok(Self(Arc::new(file)))
    }

    /// Locks the file, or returns `None` at the deadline. Where files cannot be locked, only fairness is lost.
    pub async fn enter(&self, deadline: Instant) -> Option<TurnstileGuard> {
        while let Err(TryLockError::WouldBlock) = self.0.try_lock() {
            if Instant::now() >= deadline {
                return None;
            }
            sleep(Duration::from_micros(500)).await;
        }
        Some(TurnstileGuard(self.0.clone()))
    }
}

impl Drop for TurnstileGuard {
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}
