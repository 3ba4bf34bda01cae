//! The server's connections: how many, how slow, and how they drain. `axum::serve` has no setting for any of these.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::serve::Listener;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_io_timeout::TimeoutStream;

/// Connections besides the event streams. Further ones wait in the listener's backlog.
const CONNECTIONS: usize = 1024;
/// Under the 30 seconds that orchestrators commonly allow between SIGTERM and SIGKILL.
const DRAIN: Duration = Duration::from_secs(20);

pub(super) struct Server {
    pub(super) listener: TcpListener,
    pub(super) router: Router,
    pub(super) streams: usize,
    pub(super) client_timeout: Duration,
}

impl Server {
    /// Serves until `stop`, then finishes the requests in hand.
    pub(super) async fn run(mut self, stop: impl Future) {
        let (seats, connections) = (Arc::new(Semaphore::new(CONNECTIONS + self.streams)), GracefulShutdown::new());
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(self.client_timeout);
        let mut stop = pin!(stop);
        loop {
            // axum's `accept` waits out a lack of file descriptors.
            let next = async { (Arc::clone(&seats).acquire_owned().await, Listener::accept(&mut self.listener).await) };
            let (seat, (socket, _)) = tokio::select! {
                biased;
                _ = &mut stop => break,
                next = next => next,
            };
            let _only_latency_suffers = socket.set_nodelay(true);
            let mut socket = TimeoutStream::new(socket);
            socket.set_write_timeout(Some(self.client_timeout));
            let service = TowerToHyperService::new(self.router.clone());
            let connection = connections.watch(http.serve_connection(TokioIo::new(Box::pin(socket)), service));
            tokio::spawn(async move {
                if let Err(error) = connection.await {
                    tracing::debug!(%error, "a connection ended early");
                }
                drop(seat);
            });
        }
        drop(self.listener);
        if tokio::time::timeout(DRAIN, connections.shutdown()).await.is_err() {
            tracing::warn!("some requests were still open after {DRAIN:?}, and are cut off");
        }
    }
}
