//! Keeps one view up to date in this process, and its snapshot in the store.

use std::any::Any;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError, RwLock, RwLockWriteGuard};

use async_trait::async_trait;
use futures_util::future::select;
use serde::{Deserialize, Serialize};
use tokio::time::sleep;

use super::followers::Follower;
use super::lease::Body;
use super::runner::RETRY;
use super::{BoxError, Failure, View};
use crate::adapter::replica::Rank;
use crate::adapter::{Positions, Recorded, StoreErrorKind};
use crate::base::{Result, guard, lock, telemetry};
use crate::read::Events;
use crate::runtime::{Runtime, wait_for_events};

/// The events between snapshots.
const SNAPSHOT_EVERY: u64 = 10_000;

pub(super) const START: Positions = Positions::START;

/// A view of any type.
#[async_trait]
pub(crate) trait AnyView: Any + Send + Sync {
    fn events(&self, all: Events) -> Events;
    fn status(&self) -> ViewStatus;
    /// Makes the runner start from the log's beginning.
    fn discard(&self);
    async fn run(self: Arc<Self>, runtime: Runtime, follower: Arc<Follower>);
}

#[derive(Clone, Default)]
pub(crate) struct ViewStatus {
    /// `None` while it cannot be read.
    pub(super) position: Option<Positions>,
    pub(super) failure: Option<Failure>,
}

#[derive(Default)]
pub(crate) struct SharedView<V> {
    /// `None` at the start, and after a failure that may have left half of an event in it.
    pub(super) view: RwLock<Option<V>>,
    status: Mutex<ViewStatus>,
    is_discarded: AtomicBool,
}

#[derive(Serialize, Deserialize)]
struct Saved {
    revision: u32,
    state: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    through: Option<Rank>,
}

#[async_trait]
impl<V: View> AnyView for SharedView<V> {
    fn events(&self, all: Events) -> Events {
        V::events(all)
    }

    fn status(&self) -> ViewStatus {
        lock(&self.status).clone()
    }

    fn discard(&self) {
        let mut status = lock(&self.status);
        self.is_discarded.store(true, Ordering::SeqCst);
        *status = ViewStatus::default();
    }

    async fn run(self: Arc<Self>, runtime: Runtime, follower: Arc<Follower>) {
        let mut runner = ViewRunner {
            shared: &self,
            runtime: &runtime,
            follower: &follower,
            position: START,
            saved: None,
            through: None,
        };
        let stopping = runtime.stopping();
        while !stopping.is_raised() {
            if let Some(Err(error)) = stopping.or(runner.step()).await {
                tracing::warn!(%error, "a view cannot use the store, and will try again");
                stopping.or(sleep(RETRY)).await;
            }
        }
        let _built_from_the_log_otherwise = runner.save().await;
    }
}

pub(super) struct ViewRunner<'a, V> {
    shared: &'a SharedView<V>,
    pub(super) runtime: &'a Runtime,
    pub(super) follower: &'a Follower,
    pub(super) position: Positions,
    /// The position of the last snapshot. `START` after a rebuild, when the stored one is not to be trusted.
    pub(super) saved: Option<Positions>,
    /// On a replica, the greatest rank that the view holds.
    pub(super) through: Option<Rank>,
}

impl<V: View> ViewRunner<'_, V> {
    pub(super) fn view(&self) -> RwLockWriteGuard<'_, Option<V>> {
        self.shared.view.write().unwrap_or_else(PoisonError::into_inner)
    }

    async fn step(&mut self) -> Result<()> {
        if self.shared.is_discarded.swap(false, Ordering::SeqCst) {
            (*self.view(), self.position, self.saved) = (None, START, Some(START));
        } else if self.runtime.find_lost(&self.position).await?.is_some() {
            tracing::warn!("the log has lost events that a view had applied; it is built again");
            (*self.view(), self.position, self.saved) = (None, START, None);
            self.publish(|status| status.failure = None);
        }
        #[cfg(feature = "__replica")]
        if self.runtime.partitions()[0].loader.replica.is_some() {
            return self.step_by_lamport().await;
        }
        self.step_in_order().await
    }

    /// Waits until there is work. Returns the log's end and the last failure, or `None` if the log must be read again.
    pub(super) async fn next_task(&self, is_due_anyway: bool) -> Result<Option<(Positions, Option<Failure>)>> {
        let end = self.runtime.log_ends().await?;
        let lag = self.position.events_until(&end);
        telemetry::set_projection_lag(&self.follower.name, lag);
        let failure = self.shared.status().failure;
        if let Some(failure) = &failure {
            self.pause(sleep(failure.pause())).await;
        } else if lag == 0 && !is_due_anyway {
            self.pause(wait_for_events(self.runtime.partitions(), &self.position)).await;
            return Ok(None);
        }
        Ok(Some((self.runtime.identify(&end).await?, failure)))
    }

    pub(super) async fn end_step(&mut self, failure: Option<Failure>) -> Result<()> {
        self.publish(|status| status.failure = failure);
        if self.saved.as_ref().unwrap_or(&START).events_until(&self.position) >= SNAPSHOT_EVERY {
            self.save().await?;
        }
        tokio::task::yield_now().await;
        Ok(())
    }

    async fn pause(&self, wait: impl Future<Output = ()>) {
        select(pin!(self.follower.rebuild_requested.notified()), pin!(wait)).await;
    }

    pub(super) fn publish(&self, update: impl FnOnce(&mut ViewStatus)) {
        let position = self.view().as_ref().map(|_| self.position.clone());
        let mut status = lock(&self.shared.status);
        if !self.shared.is_discarded.load(Ordering::SeqCst) {
            status.position = position;
            update(&mut status);
        }
        self.follower.moved.notify_waiters();
    }

    /// The stored snapshot, if it is trusted and holds nothing after `latest`.
    pub(super) async fn stored(&self, latest: &Positions) -> Result<Option<(V, Positions, Option<Rank>)>> {
        let stored = self.runtime.parts.checkpoints.checkpoint(&self.checkpoint_name()).await?;
        let stored = stored.filter(|_| self.saved != Some(START)).and_then(|stored| Body::<Saved>::read(&stored).ok());
        let Some((position, saved)) = stored else { return Ok(None) };
        let is_usable = saved.revision == V::REVISION
            && latest.events_until(&position) == 0
            && self.runtime.find_lost(&position).await?.is_none();
        Ok(is_usable.then(|| restored::<V>(&saved.state).ok()).flatten().map(|view| (view, position, saved.through)))
    }

    /// A process that saves at the same moment wins, which is as good.
    async fn save(&mut self) -> Result<()> {
        let snapshot = || self.shared.view.read().unwrap_or_else(PoisonError::into_inner).as_ref()?.snapshot();
        let is_new = self.saved.as_ref() != Some(&self.position) && self.position != START;
        if let Some(state) = guard::catch(|| is_new.then(snapshot)).ok().flatten().flatten() {
            let (checkpoints, name) = (&self.runtime.parts.checkpoints, self.checkpoint_name());
            let revision = checkpoints.checkpoint(&name).await?.map_or(0, |stored| stored.revision) + 1;
            let saved = Saved { revision: V::REVISION, state, through: self.through };
            match checkpoints.save_checkpoint(&Body::write(name, revision, &self.position, saved)).await {
                // It may be too large for the store, and trying again after each page would only slow the view.
                Err(error) if error.kind() == StoreErrorKind::Refused => {
                    tracing::warn!(%error, "a view's snapshot is not kept, so the next start reads more of the log");
                }
                saved => drop(saved?),
            }
        }
        self.saved = Some(self.position.clone());
        Ok(())
    }

    fn checkpoint_name(&self) -> String {
        format!("view/{}", self.follower.name)
    }
}

pub(super) fn empty_view<V: View>() -> V {
    let mut view = V::default();
    view.reset();
    view
}

fn restored<V: View>(snapshot: &str) -> Result<V, String> {
    let mut view = V::default();
    attempt(|| view.restore(snapshot)).map(|()| view)
}

/// After a failure the view is gone, since it may hold half of the event. The error counts those before it.
pub(super) fn apply_all<V: View>(view: &mut Option<V>, events: &[Recorded]) -> Result<(), (usize, String)> {
    for (done, event) in events.iter().enumerate() {
        let applied = attempt(|| view.as_mut().ok_or("it could not be reset")?.apply(event));
        if let Err(problem) = applied {
            *view = None;
            return Err((done, problem));
        }
    }
    Ok(())
}

fn attempt(code: impl FnOnce() -> Result<(), BoxError>) -> Result<(), String> {
    guard::catch(code).map_err(|panic| panic.to_string())?.map_err(|error| error.to_string())
}
