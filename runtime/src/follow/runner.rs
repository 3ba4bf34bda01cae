//! Runs one projection or reaction: while it holds the lease, it applies pages of events and moves the checkpoint.

use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::{Instant, sleep, timeout_at};

use super::followers::Follower;
use super::lease::Lease;
use super::lease_holder::{Interrupted, LeaseHolder};
use super::projection::{Connection, Consumer};
use super::{BoxError, Failure};
use crate::adapter::{Bus, Position, Positions, Recorded};
use crate::base::{Error, ErrorKind, guard, lock, telemetry};
use crate::runtime::{Runtime, wait_for_events};

/// The positions that one step looks at, in each partition.
pub(super) const STEP_POSITIONS: Position = 1000;
/// The pause before a store that failed, or a lease that is held, is tried again.
pub(super) const RETRY: Duration = Duration::from_millis(250);
/// Once caught up, it lets events gather this long, so that checkpoints stay a small share of the store's writes.
const GATHER: Duration = Duration::from_millis(10);
/// The time that a step's calls aim to take. On SQLite, commits wait for a transaction.
const STEP: Duration = Duration::from_millis(25);
/// A transaction that is open for longer is rolled back.
const LONGEST_TRANSACTION: Duration = Duration::from_secs(2);

pub(super) struct Runner {
    pub(super) runtime: Runtime,
    pub(super) consumer: Box<dyn Consumer>,
    pub(super) holder: LeaseHolder,
    /// The last event of each partition that any process has given to the consumer, as far as this one knows.
    pub(super) given: Positions,
    /// The latest [`Lease::restarted_at`] that this process has seen.
    pub(super) restarted_at: Option<u64>,
    /// The events that a step takes, adjusted so that it lasts about [`STEP`].
    pace: usize,
}

/// The calls of one step, where `None` is the reset, and the position that they lead to.
struct Page {
    calls: Vec<Option<Recorded>>,
    until: Positions,
}

/// A step that stopped early: how many of its calls succeeded, and what went wrong with the next.
type Stopped = Option<(usize, String)>;

impl Runner {
    pub(super) fn new(runtime: Runtime, follower: Arc<Follower>, consumer: Box<dyn Consumer>) -> Self {
        Self {
            holder: LeaseHolder::new(runtime.parts.checkpoints.clone(), follower),
            runtime,
            consumer,
            given: Positions::START,
            restarted_at: None,
            pace: 1,
        }
    }

    pub(super) async fn run(mut self) {
        let stopping = Arc::clone(self.runtime.stopping());
        while !stopping.is_raised() {
            if let Err(Interrupted::Store(error)) = self.lead_or_watch().await {
                tracing::warn!(%error, "a projection cannot use the store, and will try again");
                Failure::record_store_error(&mut lock(&self.holder.follower.store_failure), &error);
                stopping.or(sleep(RETRY)).await;
            }
        }
        self.holder.release().await;
    }

    async fn lead_or_watch(&mut self) -> Result<(), Interrupted> {
        let stopping = Arc::clone(self.runtime.stopping());
        let leads = self.holder.acquire().await?;
        self.check_for_lost_events(leads).await?;
        *lock(&self.holder.follower.store_failure) = None;
        while !stopping.is_raised() {
            let (after, end) = (self.holder.lease.position.clone(), self.runtime.log_ends().await?);
            let lag = after.events_until(&end);
            telemetry::set_projection_lag(&self.holder.follower.name, lag);
            if !leads {
                stopping.or(sleep(self.holder.renewal_interval().min(RETRY))).await;
                break;
            }
            if self.holder.lease.is_stopped {
                self.holder.idle(&stopping, std::future::pending()).await?;
                continue;
            }
            if lag == 0 && !self.holder.lease.must_reset {
                if self.runtime.find_lost(&after).await?.is_some() {
                    return Err(Interrupted::LeaseLost);
                }
                self.holder.idle(&stopping, wait_for_events(self.runtime.partitions(), &after)).await?;
                continue;
            }
            self.step(&end).await?;
            let lease = &self.holder.lease;
            match lease
                .failure
                .as_ref()
                .map(Failure::pause)
                .or((lease.position.events_until(&end) == 0).then_some(GATHER))
            {
                Some(pause) => self.holder.idle(&stopping, sleep(pause)).await?,
                None => tokio::task::yield_now().await,
            }
        }
        Ok(())
    }

    async fn step(&mut self, end: &Positions) -> Result<(), Interrupted> {
        let step = match self.plan(end).await {
            Ok(step) => step,
            Err(error) if error.is_retryable() => return Err(error.into()),
            Err(error) if error.kind() == ErrorKind::LogWentBack => {
                self.runtime.stopping().or(sleep(RETRY)).await;
                return Err(Interrupted::LeaseLost);
            }
            Err(error) => return self.give_way(&error.to_string()).await,
        };
        self.note_given(&step.calls);
        let (stopped, calls_took) = match self.consumer.bus() {
            Some(bus) => (self.publish(&*bus, &step).await?, Duration::ZERO),
            None if self.consumer.is_transactional() => self.in_transaction(&step).await?,
            None => self.directly(&step).await?,
        };
        match stopped {
            None if calls_took > STEP => self.pace = self.pace.div_ceil(2),
            None => self.pace = self.pace.max(step.calls.len() * 2),
            // The calls before the failure were rolled back. Smaller steps redo them, until the failing event is first.
            Some((done, _)) if done > 0 && self.consumer.is_transactional() => self.pace = done.div_ceil(2),
            Some((done, problem)) => self.fail(step.calls.get(done).and_then(Option::as_ref), &problem).await?,
        }
        Ok(())
    }

    /// Gives up the lease, since another process may run a later release that can read what this one cannot.
    pub(super) async fn give_way(&mut self, problem: &str) -> Result<(), Interrupted> {
        self.fail(None, problem).await?;
        self.holder.release().await;
        let pause = self.holder.lease.failure.as_ref().map_or(RETRY, Failure::pause).max(RETRY * 2);
        self.runtime.stopping().or(sleep(pause)).await;
        Err(Interrupted::LeaseLost)
    }

    /// Fails only when the very next event cannot be read.
    async fn plan(&mut self, end: &Positions) -> Result<Page, Error> {
        let after = &self.holder.lease.position;
        if self.holder.lease.must_reset {
            return Ok(Page { calls: vec![None], until: after.clone() });
        }
        let until = self.runtime.identify(&after.toward(end, STEP_POSITIONS)).await?;
        let (events, is_all) = self.consumer.events(self.runtime.events()).page(after, &until, self.pace).await;
        let until = match is_all {
            Err(error) if events.is_empty() => return Err(error),
            Ok(true) => until,
            _ => after.past(&events),
        };
        Ok(Page { calls: events.into_iter().map(Some).collect(), until })
    }

    /// At least once: the checkpoint moves after the bus has the whole page.
    async fn publish(&mut self, bus: &dyn Bus, step: &Page) -> Result<Stopped, Interrupted> {
        let events: Vec<Recorded> = step.calls.iter().flatten().cloned().collect();
        if !events.is_empty()
            && let Err(error) = self.holder.while_alive(bus.publish(&events)).await?
        {
            return Ok(Some((0, error.to_string())));
        }
        self.holder.save(self.holder.lease.moved_to(step.until.clone())).await.map(|()| None)
    }

    /// At least once: the checkpoint moves after the calls.
    async fn directly(&mut self, step: &Page) -> Result<(Stopped, Duration), Interrupted> {
        let (mut stopped, started) = (None, Instant::now());
        for (done, event) in step.calls.iter().enumerate() {
            let mut nothing = ();
            let calling = call(&mut *self.consumer, &self.runtime, &mut nothing, event.as_ref());
            if let Err(problem) = self.holder.while_alive(calling).await? {
                stopped = Some((done, problem));
                break;
            }
            if self.runtime.stopping().is_raised() && done + 1 < step.calls.len() {
                stopped = Some((done + 1, String::new()));
                break;
            }
        }
        let calls_took = started.elapsed();
        let reached = match stopped {
            None => Some(step.until.clone()),
            Some((done, _)) => (done > 0).then(|| self.holder.lease.position.past(step.calls[..done].iter().flatten())),
        };
        if let Some(position) = reached {
            self.holder.save(self.holder.lease.moved_to(position)).await?;
        }
        Ok((stopped, calls_took))
    }

    /// Exactly once: the checkpoint moves in the transaction of the calls.
    async fn in_transaction(&mut self, step: &Page) -> Result<(Stopped, Duration), Interrupted> {
        let next = Lease { in_database: true, ..self.holder.lease.moved_to(step.until.clone()) };
        let checkpoint = next.next_checkpoint(&self.holder.follower.name);
        let mut transaction =
            self.runtime.parts.checkpoints.begin_checkpoint(&checkpoint).await?.ok_or(Interrupted::LeaseLost)?;
        let mut lost = transaction.lost().map(|()| Err("its connection to the store was lost".to_owned()));
        let started = Instant::now();
        for (done, event) in step.calls.iter().enumerate() {
            let calling = pin!(call(&mut *self.consumer, &self.runtime, transaction.connection(), event.as_ref()));
            // Marked as a handler, which may send no command: on SQLite that would wait for this very transaction.
            let guarded = guard::deciding(calling).map(|caught| caught.unwrap_or_else(|panic| Err(panic.to_string())));
            let is_late = || Err(format!("it kept its transaction open for more than {LONGEST_TRANSACTION:?}"));
            // A reset may have a great deal to delete.
            let called = match event {
                Some(_) => timeout_at(started + LONGEST_TRANSACTION, guarded).await.unwrap_or_else(|_| is_late()),
                None => futures_util::future::select(pin!(guarded), &mut lost).await.factor_first().0,
            };
            if let Err(problem) = called {
                return Ok((Some((done, problem)), started.elapsed()));
            }
        }
        let (calls_took, sent_at) = (started.elapsed(), Instant::now());
        if let Err(error) = transaction.commit().await {
            return Ok((Some((step.calls.len().saturating_sub(1), error.to_string())), calls_took));
        }
        self.holder.saved(next, sent_at);
        Ok((None, calls_took))
    }

    async fn fail(&mut self, event: Option<&Recorded>, problem: &str) -> Result<(), Interrupted> {
        if self.runtime.stopping().is_raised() {
            return Ok(());
        }
        let lease = &self.holder.lease;
        let failure = Some(Failure::after(lease.failure.as_ref(), &self.holder.follower.name, event, problem));
        self.holder.save(Lease { failure, ..lease.clone() }).await
    }
}

async fn call(
    consumer: &mut dyn Consumer,
    runtime: &Runtime,
    connection: Connection<'_>,
    event: Option<&Recorded>,
) -> Result<(), String> {
    let calling = match event {
        Some(event) => consumer.apply(runtime, connection, event),
        None => consumer.reset(connection),
    };
    let called: Result<Result<(), BoxError>, _> = AssertUnwindSafe(calling).catch_unwind().await;
    called.map_err(|panic| guard::describe_panic(&*panic).to_string())?.map_err(|error| error.to_string())
}
