//! A server on a port of its own. `axum::serve` would let a stranger hold any number of idle connections for ever.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::serve::Listener;
use hyper::server::conn::http1::Builder;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio_io_timeout::TimeoutStream;

use super::Server;
use crate::{ErrorKind, Result};

/// Further ones wait in the listener's backlog.
const CONNECTIONS: usize = 512;
/// A connection is closed after this long, unless a member's request has come over it.
const GRACE: Duration = Duration::from_secs(10);

/// Goes with each request of a connection, and is set once one of them has proved to be a member's.
#[derive(Clone, Default)]
pub(super) struct Recognised(Arc<AtomicBool>);

impl Recognised {
    pub(super) fn set(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    async fn is_unset_after(&self, grace: Duration) -> bool {
        tokio::time::sleep(grace).await;
        !self.0.load(Ordering::Relaxed)
    }
}

/// A [`Server`] that is listening. Dropping it closes the port and cuts every sync in hand, which loses nothing.
#[derive(Debug)]
#[must_use = "the server stops when this is dropped"]
pub struct Listening {
    address: SocketAddr,
    task: JoinSet<()>,
}

impl Listening {
    /// Its address, with the port that the system chose for port 0.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Stops it, and returns when the port is free.
    pub async fn stop(mut self) {
        self.task.shutdown().await;
    }
}

impl Server {
    /// Serves plain HTTP in the background.
    pub async fn listen(self, address: impl Into<SocketAddr>) -> Result<Listening> {
        let wanted = address.into();
        let refused = |error| ErrorKind::NotAllowed.because(format!("cannot listen on `{wanted}`: {error}"));
        let listener = TcpListener::bind(wanted).await.map_err(refused)?;
        let (address, mut task) = (listener.local_addr().map_err(refused)?, JoinSet::new());
        task.spawn(self.accept(listener));
        Ok(Listening { address, task })
    }

    async fn accept(self, mut listener: TcpListener) {
        let (patience, mut open) = (self.patience, JoinSet::new());
        let service = TowerToHyperService::new(self.router::<()>());
        loop {
            while open.try_join_next().is_some() {}
            if open.len() >= CONNECTIONS {
                open.join_next().await;
            }
            let (socket, _) = Listener::accept(&mut listener).await;
            socket.set_nodelay(true).ok();
            let mut guarded = Box::pin(TimeoutStream::new(socket));
            guarded.as_mut().set_write_timeout_pinned(Some(patience));
            let mut builder = Builder::new();
            builder.header_read_timeout(patience).timer(TokioTimer::new());
            let (service, recognised) = (service.clone(), Recognised::default());
            open.spawn(async move {
                let marking = service_fn(|mut request: hyper::Request<hyper::body::Incoming>| {
                    request.extensions_mut().insert(recognised.clone());
                    service.call(request)
                });
                tokio::select! {
                    _ = builder.serve_connection(TokioIo::new(guarded), marking) => {}
                    true = recognised.is_unset_after(patience.min(GRACE)) => {}
                }
            });
        }
    }
}
