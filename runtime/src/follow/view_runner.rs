//! Keeps one view up to date in this process, and its snapshot in the store.

use std::any::Any;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError, RwLock, RwLockWriteGuard};

use async_trait::async_trait;
use futures_util::future::select;
use serde::{Deserialize, Serialize};
use tokio::time::sleep;

use super::enrolment::Follower;
use super::runner::{RETRY, STRETCH};
use super::{BoxError, Failure, View};
use crate::adapter::{Checkpoint, Position};
use crate::guard::{self, lock};
use crate::{Error, Events, Recorded, Result, Runtime, telemetry};

/// The positions between snapshots.
const SNAPSHOT_EVERY: Position = 10_000;

/// A view of any type.
#[async_trait]
pub(super) trait AnyView: Any + Send + Sync {
    fn events(&self, all: Events) -> Events;
    fn standing(&self) -> Standing;
    /// Makes the runner start from the log's beginning.
    fn discard(&self);
    async fn run(self: Arc<Self>, runtime: Runtime, follower: Arc<Follower>);
}

#[derive(Clone, Default)]
pub(super) struct Standing {
    /// `None` while it cannot be read.
    pub(super) position: Option<Position>,
    pub(super) failure: Option<Failure>,
}

#[derive(Default)]
pub(super) struct Held<V> {
    /// `None` at the start, and after a failure that may have left half of an event in it.
    pub(super) view: RwLock<Option<V>>,
    standing: Mutex<Standing>,
    is_discarded: AtomicBool,
}

#[derive(Serialize, Deserialize)]
struct Saved {
    revision: u32,
    state: String,
}

#[async_trait]
impl<V: View> AnyView for Held<V> {
    fn events(&self, all: Events) -> Events {
        V::events(all)
    }

    fn standing(&self) -> Standing {
        lock(&self.standing).clone()
    }

    fn discard(&self) {
        let mut standing = lock(&self.standing);
        self.is_discarded.store(true, Ordering::SeqCst);
        *standing = Standing::default();
    }

    async fn run(self: Arc<Self>, runtime: Runtime, follower: Arc<Follower>) {
        let mut runner = ViewRunner { held: &self, runtime: &runtime, follower: &follower, position: 0, saved: None };
        let stopping = &runtime.core.followers.stopping;
        while !stopping.is_raised() {
            if let Some(Err(error)) = stopping.or(runner.step()).await {
                tracing::warn!(%error, "a view cannot use the store, and will try again");
                stopping.or(sleep(RETRY)).await;
            }
        }
        let _built_from_the_log_otherwise = runner.save().await;
    }
}

struct ViewRunner<'a, V> {
    held: &'a Held<V>,
    runtime: &'a Runtime,
    follower: &'a Follower,
    position: Position,
    /// The position of the last snapshot. `Some(0)` after a rebuild, when the stored one is not to be trusted.
    saved: Option<Position>,
}

impl<V: View> ViewRunner<'_, V> {
    fn view(&self) -> RwLockWriteGuard<'_, Option<V>> {
        self.held.view.write().unwrap_or_else(PoisonError::into_inner)
    }

    async fn step(&mut self) -> Result<()> {
        if self.held.is_discarded.swap(false, Ordering::SeqCst) {
            (*self.view(), self.position, self.saved) = (None, 0, Some(0));
        }
        if self.view().is_none() {
            self.restore().await?;
        }
        let core = &self.runtime.core;
        let end = core.log_end().await?;
        telemetry::set_projection_lag(&self.follower.name, end.saturating_sub(self.position));
        let failure = self.held.standing().failure;
        if let Some(failure) = &failure {
            self.pause(sleep(failure.pause())).await;
        } else if self.position >= end {
            self.pause(core.log.wait_for_events(self.position)).await;
            return Ok(());
        }

        let until = end.min(self.position + STRETCH).max(self.position);
        let (events, unreadable) = V::events(self.runtime.events()).page(self.position, until, usize::MAX).await;
        if let Some(error) = unreadable.clone().filter(Error::is_retryable) {
            return Err(error);
        }
        let fail = |event, problem: &str| Some(Failure::after(failure.as_ref(), &self.follower.name, event, problem));
        let applied = apply_all(&mut self.view(), &events);
        let failure = match (applied, unreadable) {
            (Ok(()), None) => {
                self.position = until;
                None
            }
            (Ok(()), Some(error)) => {
                let failure = fail(None, &error.to_string());
                self.position = events.last().map_or(self.position, |last| last.0.position);
                failure
            }
            (Err((event, problem)), _) => {
                let failure = fail(Some(event), &problem);
                self.position = event.0.position - 1;
                failure
            }
        };
        self.publish(|standing| standing.failure = failure);
        if self.position >= self.saved.unwrap_or(0) + SNAPSHOT_EVERY {
            self.save().await?;
        }
        tokio::task::yield_now().await;
        Ok(())
    }

    async fn pause(&self, wait: impl Future<Output = ()>) {
        select(pin!(self.follower.poked.notified()), pin!(wait)).await;
    }

    fn publish(&self, update: impl FnOnce(&mut Standing)) {
        let position = self.view().as_ref().map(|_| self.position);
        let mut standing = lock(&self.held.standing);
        if !self.held.is_discarded.load(Ordering::SeqCst) {
            standing.position = position;
            update(&mut standing);
        }
        self.follower.moved.notify_waiters();
    }

    /// Makes a whole view again, from the stored snapshot or from nothing, and brings it to where the last one was.
    async fn restore(&mut self) -> Result<()> {
        let is_first = self.saved.is_none() && self.position == 0;
        let latest = if is_first { self.runtime.core.log_end().await? } else { self.position };
        let stored = self.runtime.core.log.checkpoint(&self.checkpoint_name()).await?;
        let usable = stored.filter(|stored| self.saved != Some(0) && stored.position <= latest).and_then(|stored| {
            let saved =
                serde_json::from_str::<Saved>(&stored.body).ok().filter(|saved| saved.revision == V::REVISION)?;
            Some((restored::<V>(&saved.state).ok()?, stored.position))
        });
        let (mut view, mut reached) = match usable {
            Some((view, position)) => (Some(view), position),
            None => (guard::catch(emptied::<V>).ok(), 0),
        };
        self.saved = self.saved.or(Some(reached).filter(|reached| *reached > 0));
        while reached < self.position && view.is_some() {
            let until = self.position.min(reached + STRETCH);
            let (events, error) = V::events(self.runtime.events()).page(reached, until, usize::MAX).await;
            error.map_or(Ok(()), Err)?;
            reached = match apply_all(&mut view, &events) {
                Ok(()) => until,
                Err((event, _)) => event.0.position - 1,
            };
        }
        (*self.view(), self.position) = (view, reached);
        self.publish(|_| {});
        Ok(())
    }

    /// A process that saves at the same moment wins, which is as good.
    async fn save(&mut self) -> Result<()> {
        let snapshot = || self.held.view.read().unwrap_or_else(PoisonError::into_inner).as_ref()?.snapshot();
        let is_new = self.saved != Some(self.position) && self.position > 0;
        if let Some(state) = guard::catch(|| is_new.then(snapshot)).ok().flatten().flatten() {
            let (log, name) = (&self.runtime.core.log, self.checkpoint_name());
            let revision = log.checkpoint(&name).await?.map_or(0, |stored| stored.revision) + 1;
            let body = serde_json::to_string(&Saved { revision: V::REVISION, state }).unwrap_or_default();
            log.save_checkpoint(&Checkpoint { name, revision, position: self.position, body }).await?;
        }
        self.saved = Some(self.position);
        Ok(())
    }

    fn checkpoint_name(&self) -> String {
        format!("view/{}", self.follower.name)
    }
}

fn emptied<V: View>() -> V {
    let mut view = V::default();
    view.reset();
    view
}

fn restored<V: View>(snapshot: &str) -> Result<V, String> {
    let mut view = V::default();
    attempt(|| view.restore(snapshot)).map(|()| view)
}

/// After a failure the view is gone, since it may hold half of the event.
fn apply_all<'a, V: View>(view: &mut Option<V>, events: &'a [Recorded]) -> Result<(), (&'a Recorded, String)> {
    for event in events {
        let applied = attempt(|| view.as_mut().ok_or("it could not be reset")?.apply(event));
        if let Err(problem) = applied {
            *view = None;
            return Err((event, problem));
        }
    }
    Ok(())
}

fn attempt(code: impl FnOnce() -> Result<(), BoxError>) -> Result<(), String> {
    guard::catch(code).map_err(|panic| panic.to_string())?.map_err(|error| error.to_string())
}
