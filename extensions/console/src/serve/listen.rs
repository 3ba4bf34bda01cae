//! The server's connections: how many there are, and how they drain. `axum::serve` has no setting for either.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::serve::Listener;
use tokio::net::TcpListener;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore, watch};
use tokio::time::timeout;

use super::connection::{Connection, Timeouts};

/// Connections besides the event streams.
const CONNECTIONS: usize = 1024;
/// The file descriptors that are left to the store and the application.
const SPARE_FILES: usize = 256;
/// How often a client that waits for a seat asks an idle connection to give up its own.
const ASK_AGAIN: Duration = Duration::from_millis(50);
/// Under the 30 seconds that orchestrators commonly allow between SIGTERM and SIGKILL.
const DRAIN: Duration = Duration::from_secs(20);

/// How many connections may be open, and how many of those may be event streams.
pub(super) struct Seats {
    all: usize,
    pub(super) streams: usize,
}

impl Seats {
    /// Raises the process's limit on open files if it must and can, and otherwise makes do with fewer connections.
    pub(super) fn within_file_limit(streams: usize) -> Self {
        let wanted = CONNECTIONS + streams + SPARE_FILES;
        let limit = rlimit::increase_nofile_limit(wanted as u64).ok().and_then(|limit| usize::try_from(limit).ok());
        let Some(limit) = limit.filter(|limit| *limit < wanted) else {
            return Self { all: CONNECTIONS + streams, streams };
        };
        let all = limit - SPARE_FILES.min(limit / 2);
        let streams = streams.min(all / 2);
        tracing::warn!(
            "the process may open only {limit} files, so it takes {all} connections, {streams} of them event streams; \
             raise `ulimit -n` to {wanted}"
        );
        Self { all, streams }
    }
}

pub(super) struct Server {
    pub(super) listener: TcpListener,
    pub(super) router: Router,
    pub(super) seats: Seats,
    pub(super) timeouts: Timeouts,
}

impl Server {
    /// Serves until `stop`, then finishes the requests in hand.
    pub(super) async fn run(mut self, stop: impl Future) {
        let (seats, crowded) = (Arc::new(Semaphore::new(self.seats.all)), Arc::new(Notify::new()));
        let (mut stop, stopping) = (pin!(stop), watch::Sender::new(()));
        loop {
            // axum's `accept` waits out a lack of file descriptors.
            let next = async { (Listener::accept(&mut self.listener).await, take_seat(&seats, &crowded).await) };
            let ((socket, _), seat) = tokio::select! {
                biased;
                _ = &mut stop => break,
                next = next => next,
            };
            let (router, crowded, stopping) = (self.router.clone(), Arc::clone(&crowded), stopping.subscribe());
            let connection = Connection { router, timeouts: self.timeouts, crowded, stopping };
            tokio::spawn(async move {
                connection.serve(socket).await;
                drop(seat);
            });
        }
        drop(self.listener);
        stopping.send_replace(());
        if timeout(DRAIN, stopping.closed()).await.is_err() {
            tracing::warn!("some requests were still open after {DRAIN:?}, and are cut off");
        }
    }
}

async fn take_seat(seats: &Arc<Semaphore>, crowded: &Notify) -> OwnedSemaphorePermit {
    loop {
        if seats.available_permits() == 0 {
            crowded.notify_one();
        }
        if let Ok(Ok(seat)) = timeout(ASK_AGAIN, Arc::clone(seats).acquire_owned()).await {
            return seat;
        }
    }
}
