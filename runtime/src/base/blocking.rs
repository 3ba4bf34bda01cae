//! Runs work that may compute for long, such as a user's regular expression, away from the threads that serve calls.

use std::cell::RefCell;
use std::sync::{Arc, LazyLock};

use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use super::{RaiseOnDrop, Signal};

/// More at once would finish no sooner.
static THREADS: LazyLock<Semaphore> =
    LazyLock::new(|| Semaphore::new(std::thread::available_parallelism().map_or(2, |cores| cores.get().max(2))));

thread_local! {
    static ABANDONED: RefCell<Option<Arc<Signal>>> = const { RefCell::new(None) };
}

/// Dropping this future stops the work at its next wait, or when it next asks [`is_abandoned`].
pub(crate) async fn on_a_blocking_thread<T: Send + 'static>(work: impl Future<Output = T> + Send + 'static) -> T {
    let (thread, abandoned) = (THREADS.acquire().await, Arc::<Signal>::default());
    let _abandons = RaiseOnDrop(Arc::clone(&abandoned));
    let running = tokio::task::spawn_blocking(move || {
        let _thread = thread;
        ABANDONED.set(Some(Arc::clone(&abandoned)));
        let _forgets = ForgetOnDrop;
        Handle::current().block_on(abandoned.or(work))
    });
    match running.await {
        Ok(Some(value)) => value,
        Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
        // Only the end of the async runtime cancels the task, and that drops the caller too.
        _ => std::future::pending().await,
    }
}

/// Tokio uses the thread again for other work.
struct ForgetOnDrop;

impl Drop for ForgetOnDrop {
    fn drop(&mut self) {
        ABANDONED.set(None);
    }
}

/// Whether this thread runs work whose result nobody waits for any more.
pub(crate) fn is_abandoned() -> bool {
    ABANDONED.with_borrow(|signal| signal.as_ref().is_some_and(|signal| signal.is_raised()))
}

#[cfg(test)]
mod tests {
    use tokio::sync::oneshot;

    use super::*;

    #[tokio::test]
    async fn work_that_never_waits_leaves_the_caller_free_and_learns_that_it_was_dropped() {
        let ((has_begun, begun), (has_ended, ended)) = (oneshot::channel(), oneshot::channel());
        let working = tokio::spawn(on_a_blocking_thread(async move {
            has_begun.send(is_abandoned()).unwrap();
            while !is_abandoned() {
                std::thread::yield_now();
            }
            has_ended.send(()).unwrap();
        }));
        assert!(!begun.await.unwrap());
        working.abort();
        ended.await.unwrap();
    }
}
