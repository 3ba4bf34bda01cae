//! The bounded queue from commands to the committer, and its shutdown.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use super::commit::proposal::Proposal;
use crate::base::{Error, ErrorKind, RaiseOnDrop, Result, Signal};

pub(crate) struct Queue {
    /// Bounds the commands in flight, and with them the queue.
    places: Arc<Semaphore>,
    capacity: u32,
    /// `None` tells the committer to stop, as dropping this does.
    queue: mpsc::UnboundedSender<Option<Proposal>>,
    pub(crate) closing: Signal,
    closed: Arc<Signal>,
}

impl Queue {
    /// Spawns `work`, which commits what it receives and then cleans up. A shutdown waits for its end.
    pub(crate) fn start<F: Future<Output = ()> + Send + 'static>(
        capacity: u32,
        work: impl FnOnce(mpsc::UnboundedReceiver<Option<Proposal>>) -> F,
    ) -> Self {
        let ((queue, proposals), closed) = (mpsc::unbounded_channel(), Arc::new(Signal::default()));
        let (working, ending) = (work(proposals), RaiseOnDrop(Arc::clone(&closed)));
        tokio::spawn(async move {
            let _ending = ending;
            working.await;
        });
        let places = Arc::new(Semaphore::new(capacity as usize));
        Self { places, capacity, queue, closing: Signal::default(), closed }
    }

    /// Waits for a place among the commands in flight.
    pub(crate) async fn admit(&self) -> Result<OwnedSemaphorePermit> {
        self.check_open()?;
        Arc::clone(&self.places).acquire_owned().await.map_err(|_| shut_down())
    }

    pub(crate) fn check_open(&self) -> Result<()> {
        if self.closing.is_raised() { Err(shut_down()) } else { Ok(()) }
    }

    pub(super) fn propose(&self, proposal: Proposal) {
        if let Err(mpsc::error::SendError(Some(proposal))) = self.queue.send(Some(proposal)) {
            proposal.fail(shut_down());
        }
    }

    /// Refuses new calls, then finishes the commands that were admitted and the background work.
    pub(crate) async fn shut_down(&self) {
        self.closing.raise();
        // The semaphore is fair, so commands that already wait for a place come first.
        if let Ok(_all) = self.places.acquire_many(self.capacity).await {
            self.places.close();
            let _already_stopped = self.queue.send(None);
        }
        self.closed.raised().await;
    }
}

fn shut_down() -> Error {
    ErrorKind::ShutDown.because("the runtime has been shut down")
}
