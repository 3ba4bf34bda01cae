//! Makes the writers of different processes take turns.
//!
//! SQLite's waiters sleep and try again, so a process that commits without a pause wins every time. Here a writer
//! holds a lock on a side file while it waits for the database, and the last one to commit must get past it to go again.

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
        // Reading is enough to lock, so the file may be another user's.
        let file = File::open(&path).or_else(|_| File::options().append(true).create(true).open(&path))?;
        Ok(Self(Arc::new(file)))
    }

    /// Gives up at the deadline. A file system with no such locks lets everyone through, which costs only fairness.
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
