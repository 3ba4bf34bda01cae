//! Keeps other processes from writing for a moment, so that a command that keeps losing conflicts gets through.
//!
//! A process that commits without pause would otherwise win every race against one that must reload first.

use std::pin::pin;
use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use crate::adapter::LogWriter;

/// Other processes wait this long for a command to be tried again, on top of twice what its last try took.
const MARGIN: Duration = Duration::from_millis(200);
/// It must stay well under the time for which other processes wait for the store's write lock.
const LONGEST: Duration = Duration::from_secs(3);

pub(super) struct WritePriority {
    log: LogWriter,
    /// Set while the others are kept waiting.
    ends: Option<Instant>,
}

impl WritePriority {
    pub(super) fn new(log: LogWriter) -> Self {
        Self { log, ends: None }
    }

    pub(super) async fn take(&mut self, last_try: Duration) {
        if self.ends.is_none() && self.log.take_turn().await.is_ok() {
            self.ends = Some(Instant::now() + LONGEST.min(MARGIN + 2 * last_try));
        }
    }

    pub(super) async fn release(&mut self) {
        if self.ends.take().is_some() {
            self.log.end_turn().await;
        }
    }

    /// Waits for `next`, and releases the priority meanwhile if its time runs out.
    pub(super) async fn expire_during<T>(&mut self, next: impl Future<Output = T>) -> T {
        let mut next = pin!(next);
        if let Some(end) = self.ends.filter(|end| Instant::now() < *end)
            && let Ok(value) = timeout_at(end, &mut next).await
        {
            return value;
        }
        self.release().await;
        next.await
    }
}
