//! Keeps users' code from taking the runtime down with it.

use std::any::Any;
use std::cell::Cell;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::task::Poll;

use super::Fault;

thread_local! {
    static DECIDING: Cell<bool> = const { Cell::new(false) };
}

/// Runs users' code and turns a panic into a fault.
pub(crate) fn catch<T>(code: impl FnOnce() -> T) -> Result<T, Fault> {
    catch_unwind(AssertUnwindSafe(code)).map_err(|payload| describe_panic(&*payload))
}

pub(crate) fn describe_panic(payload: &(dyn Any + Send)) -> Fault {
    let text = payload.downcast_ref::<&str>().copied().or(payload.downcast_ref::<String>().map(String::as_str));
    Fault::new(format!("panicked: {}", text.unwrap_or("with no message")))
}

/// Runs a decision, catching its panics and marking its thread for [`is_deciding`] during each poll.
///
/// It comes pinned, since an `async fn` that pinned it would hold room for two copies.
pub(crate) fn deciding<T>(mut decision: Pin<&mut impl Future<Output = T>>) -> impl Future<Output = Result<T, Fault>> {
    poll_fn(move |context| {
        let outer = DECIDING.replace(true);
        let polled = catch(|| decision.as_mut().poll(context));
        DECIDING.set(outer);
        polled.map_or_else(|fault| Poll::Ready(Err(fault)), |poll| poll.map(Ok))
    })
}

/// Whether the caller is a handler.
pub(crate) fn is_deciding() -> bool {
    DECIDING.get()
}
