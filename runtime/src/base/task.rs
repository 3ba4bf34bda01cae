//! Small tools for tasks that run side by side.

use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Poll;
use std::time::Duration;

use futures_util::future::{BoxFuture, Either, join_all, select};
use tokio::sync::SetOnce;
use tokio::task::{JoinHandle, JoinSet};
use tracing::Instrument;

/// Locks a mutex and ignores poisoning. Use it only where a panic cannot leave the data half changed.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `work` to its end even if the caller stops polling, though not if the caller drops it.
///
/// A stream that loses a `select!` stays alive unpolled. Were it in the middle of a store call, it would keep a
/// connection or the write lock from everybody else. Work that is ready at once costs no task.
pub(crate) async fn run_to_end<T: Send + 'static>(work: impl Future<Output = T> + Send + 'static) -> T {
    let mut work: BoxFuture<'static, T> = Box::pin(work);
    if let Poll::Ready(value) = std::future::poll_fn(|context| work.as_mut().poll(context).into()).await {
        return value;
    }
    let mut task = JoinSet::new();
    task.spawn(work.in_current_span());
    match task.join_next().await {
        Some(Ok(value)) => value,
        Some(Err(error)) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
        // Only the end of the async runtime cancels the task, and that drops the caller too.
        _ => std::future::pending().await,
    }
}

/// Lets other tasks add to a queue until it has `expected` items, or has not grown in so many yields.
pub async fn gather(length: impl Fn() -> usize, expected: usize, most_idle_yields: usize) {
    let (mut waiting, mut idle_yields) = (length(), 0);
    while waiting < expected && idle_yields < most_idle_yields {
        tokio::task::yield_now().await;
        idle_yields = if length() == waiting { idle_yields + 1 } else { 0 };
        waiting = length();
    }
}

/// A flag that is raised once, and can be waited for.
#[derive(Default)]
pub(crate) struct Signal(SetOnce<()>);

impl Signal {
    pub(crate) fn raise(&self) {
        let _raised_before = self.0.set(());
    }

    pub(crate) fn is_raised(&self) -> bool {
        self.0.initialized()
    }

    pub(crate) async fn raised(&self) {
        self.0.wait().await;
    }

    /// Cuts a wait short when the flag goes up.
    pub(crate) async fn or<T>(&self, wait: impl Future<Output = T>) -> Option<T> {
        match select(pin!(self.raised()), pin!(wait)).await {
            Either::Left(_) => None,
            Either::Right((value, _)) => Some(value),
        }
    }
}

/// Raises a signal when its holder ends, however that happens.
pub(crate) struct RaiseOnDrop(pub(crate) Arc<Signal>);

impl Drop for RaiseOnDrop {
    fn drop(&mut self) {
        self.0.raise();
    }
}

/// Background tasks that are asked to stop together.
#[derive(Default)]
pub(crate) struct Tasks {
    pub(crate) stopping: Arc<Signal>,
    running: tokio::sync::Mutex<Vec<JoinHandle<()>>>,
}

impl Tasks {
    pub(crate) async fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.running.lock().await.push(tokio::spawn(task));
    }

    /// Raises [`Tasks::stopping`], and aborts the tasks that have not ended after `grace`.
    pub(crate) async fn stop(&self, grace: Duration) {
        self.stopping.raise();
        let mut running = self.running.lock().await;
        running.retain(|task| !task.is_finished());
        let _in_time = tokio::time::timeout(grace, join_all(running.iter_mut())).await;
        running.drain(..).for_each(|task| task.abort());
    }
}
