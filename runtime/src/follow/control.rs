//! Asking after projections, waiting for them and rebuilding them. Any process that lists one can do all three.

use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use super::followers::Follower;
use super::lease::Lease;
use super::{Role, Status};
use crate::adapter::{Cursor, Positions};
use crate::base::{ErrorKind, Result};
use crate::runtime::Runtime;

/// How often a wait asks the store about a runner in another process.
const POLL: Duration = Duration::from_millis(20);
/// How often a rebuild tries to get its write in between the runner's.
const ATTEMPTS: usize = 1000;

impl Runtime {
    /// Where each projection, reaction and view stands, in the order that the builder was given them.
    pub async fn projections(&self) -> Result<Vec<Status>> {
        self.check_open()?;
        let mut all = Vec::new();
        for follower in self.followers() {
            all.push(self.status(follower).await?.1);
        }
        let end = self.log_ends().await?;
        all.iter_mut().for_each(|status| status.lag = status.cursor.positions().events_until(&end));
        Ok(all)
    }

    /// Waits until a projection, reaction or view has dealt with the event at `cursor`, so that a caller reads its own
    /// writes. When `timeout` passes first, the error is [`Busy`](ErrorKind::Busy) and says what holds it up.
    pub async fn wait_for(&self, name: &str, cursor: &Cursor, timeout: Duration) -> Result<()> {
        let (follower, started) = (self.follower(name)?, Instant::now());
        loop {
            self.check_open()?;
            let moved = follower.moved.notified();
            let (has_begun, status) = self.status(follower).await?;
            let behind = status.cursor.positions().events_until(&cursor.positions());
            if has_begun && behind == 0 {
                return Ok(());
            }
            if started.elapsed() >= timeout {
                let cause = match (status.failure, status.node) {
                    (Some(failure), _) => format!("it fails {}", failure.message),
                    (None, None) => "no process runs it".to_owned(),
                    (None, Some(_)) => format!("it is {behind} events behind"),
                };
                return Err(ErrorKind::Busy.because(format!("`{name}` did not catch up within {timeout:?}: {cause}")));
            }
            let _moved_or_due = timeout_at(Instant::now() + POLL, moved).await;
        }
    }

    /// Has a projection reset and read the log again from its start, in whichever process runs it. For a view it does
    /// so in this process. It returns once that is ordered; [`Runtime::wait_for`] waits for the result.
    ///
    /// A reaction or a publisher cannot be rebuilt, since that would repeat its side effects.
    pub async fn rebuild(&self, name: &str) -> Result<()> {
        self.check_open()?;
        let follower = self.follower(name)?;
        self.partitions()[0].loader.check_log_whole().await?;
        match &follower.view {
            Some(view) => view.discard(),
            None if follower.role == Role::Reaction => {
                let message = format!("`{name}` is a reaction, and a rebuild would repeat its side effects");
                return Err(ErrorKind::InvalidQuery.because(message));
            }
            None if follower.role == Role::Publisher => {
                let message = format!("`{name}` publishes to a bus; to publish everything again, give it a new name");
                return Err(ErrorKind::InvalidQuery.because(message));
            }
            None => self.order_reset(name).await?,
        }
        follower.rebuild_requested.notify_one();
        Ok(())
    }

    async fn order_reset(&self, name: &str) -> Result<()> {
        for _ in 0..ATTEMPTS {
            let lease = Lease {
                must_reset: true,
                ..Lease::read(&self.parts.checkpoints, name).await?.moved_to(Positions::default())
            };
            if self.parts.checkpoints.save_checkpoint(&lease.next_checkpoint(name)).await? {
                return Ok(());
            }
        }
        Err(ErrorKind::Busy.because(format!("the runner of `{name}` kept writing its checkpoint; try again")))
    }

    /// The flag is false until its read model has been reset. The caller fills in the lag.
    async fn status(&self, follower: &Follower) -> Result<(bool, Status)> {
        let (position, node, failure) = match follower.view.as_ref().map(|view| view.status()) {
            Some(status) => (status.position, Some(follower.process.node.clone()), status.failure),
            None => {
                let Lease { position, must_reset, holder, failure, .. } =
                    Lease::read(&self.parts.checkpoints, &follower.name).await?;
                (Some(position).filter(|_| !must_reset), holder.map(|holder| holder.node), failure)
            }
        };
        let (name, has_begun) = (follower.name.clone(), position.is_some());
        let cursor = position.unwrap_or_default().into_cursor();
        Ok((has_begun, Status { name, role: follower.role, cursor, lag: 0, node, failure }))
    }
}
