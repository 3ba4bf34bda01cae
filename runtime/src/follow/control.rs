//! Asking after projections, waiting for them and rebuilding them. Any process that lists one can do all three.

use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use super::followers::Follower;
use super::lease::Lease;
use super::{Role, Status};
use crate::adapter::{Cursor, Positions};
use crate::base::{ErrorKind, Result, lock};
use crate::runtime::Runtime;

/// How often a wait asks the store about a runner in another process.
const POLL: Duration = Duration::from_millis(20);
/// How often a rebuild tries to get its write in between the runner's.
const ATTEMPTS: usize = 1000;

enum Phase {
    /// Its read model is yet to be reset, or holds events that the log has lost.
    NotBuilt,
    Running,
    /// It waits for an operator, since the log has lost events that it was given.
    Stopped,
}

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
    ///
    /// It is [`LogWentBack`](ErrorKind::LogWentBack) if the log has lost that event, or the follower has stopped over a loss.
    pub async fn wait_for(&self, name: &str, cursor: &Cursor, timeout: Duration) -> Result<()> {
        let (follower, started) = (self.follower(name)?, Instant::now());
        follower.check_reachable()?;
        loop {
            self.check_open()?;
            let moved = follower.moved.notified();
            let (phase, status) = self.status(follower).await?;
            self.check_cursor(cursor).await?;
            let behind = status.cursor.positions().events_until(&cursor.positions());
            match (phase, &status.failure) {
                (Phase::Running, _) if behind == 0 => return Ok(()),
                (Phase::Stopped, Some(failure)) => {
                    return Err(ErrorKind::LogWentBack.because(format!("`{name}` has stopped {}", failure.message)));
                }
                _ => {}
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
        follower.check_reachable()?;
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
            None => {
                let reset =
                    |lease: Lease| Lease { must_reset: true, last_given: None, ..lease.moved_to(Positions::START) };
                self.change_lease(name, |lease| std::future::ready(Ok(reset(lease)))).await?;
            }
        }
        follower.rebuild_requested.notify_one();
        Ok(())
    }

    /// Lets a reaction or a publisher go on that has stopped because the log lost events that it was given.
    ///
    /// It goes on from its checkpoint, or after `after`. That is needed only if the checkpoint's own event is lost too.
    pub async fn resume(&self, name: &str, after: Option<Cursor>) -> Result<()> {
        self.check_open()?;
        let follower = self.follower(name)?;
        let refusal = |problem: &str| ErrorKind::InvalidQuery.because(format!("`{name}` {problem}"));
        if matches!(follower.role, Role::Projection | Role::View) {
            return Err(refusal("is a read model, which cannot take back a lost event; `rebuild` it instead"));
        }
        let after = &after;
        let resumed = |lease: Lease| async move {
            let position = after.as_ref().map_or(lease.position.clone(), Cursor::positions);
            if !lease.is_stopped {
                return Err(refusal("has not stopped over lost events"));
            }
            if self.find_lost(&position).await?.is_some() || (lease.must_reset && after.is_none()) {
                return Err(refusal(
                    "would go on from a place that the log lacks; give the cursor of an event that it has dealt with",
                ));
            }
            Ok(lease.moved_to(self.identify(&position).await?))
        };
        self.change_lease(name, resumed).await?;
        follower.rebuild_requested.notify_one();
        Ok(())
    }

    async fn change_lease<F: Future<Output = Result<Lease>>>(
        &self,
        name: &str,
        change: impl Fn(Lease) -> F,
    ) -> Result<()> {
        let checkpoints = &self.parts.checkpoints;
        for _ in 0..ATTEMPTS {
            let lease = change(Lease::read(checkpoints, name).await?).await?;
            let lease = Lease { restarted_at: Some(lease.revision), ..lease };
            if checkpoints.save_checkpoint(&lease.next_checkpoint(name)).await? {
                return Ok(());
            }
        }
        Err(ErrorKind::Busy.because(format!("the runner of `{name}` kept writing its checkpoint; try again")))
    }

    /// The caller fills in the lag.
    async fn status(&self, follower: &Follower) -> Result<(Phase, Status)> {
        let (mut position, node, failure, is_stopped) = match follower.view.as_ref().map(|view| view.status()) {
            Some(status) => (status.position, Some(follower.process.node.clone()), status.failure, false),
            None => {
                let Lease { position, must_reset, holder, failure, is_stopped, .. } =
                    Lease::read(&self.parts.checkpoints, &follower.name).await?;
                (Some(position).filter(|_| !must_reset), holder.map(|holder| holder.node), failure, is_stopped)
            }
        };
        if let Some(place) = &position
            && self.find_lost(place).await?.is_some()
        {
            position = None;
        }
        let failure = lock(&follower.store_failure).clone().filter(|_| !is_stopped).or(failure);
        let phase = match position {
            _ if is_stopped => Phase::Stopped,
            None => Phase::NotBuilt,
            Some(_) => Phase::Running,
        };
        let (name, cursor) = (follower.name.clone(), position.unwrap_or_default().into_cursor());
        Ok((phase, Status { name, role: follower.role, cursor, lag: 0, node, failure }))
    }
}

impl Follower {
    /// A view lives only in the process that runs it.
    fn check_reachable(&self) -> Result<()> {
        if self.runs_here || self.view.is_none() {
            return Ok(());
        }
        let message = format!(
            "`{}` is a view, which each process builds for itself, and this one does not run projections",
            self.name
        );
        Err(ErrorKind::Configuration.because(message))
    }
}
