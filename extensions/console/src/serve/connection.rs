//! One connection: how long it may wait, and how it ends so that the client gets the last reply.
//!
//! hyper has one timeout for an idle connection and for a slow request. The first must be long, for load balancers, and
//! the second short, so both are kept here.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use axum::Router;
use axum::http::{HeaderValue, Request, Response, StatusCode, header};
use hyper::body::{Body, Incoming};
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout};

use super::Problem;
use super::bodies::{ReplyBody, RequestBody};
use super::socket::{Activity, LONGEST_TARGET, Phase, Socket};

/// How often the timeouts are looked at. A connection that has waited this long may be closed to make room.
const TICK: Duration = Duration::from_secs(1);
/// A client that was cut short and sends nothing for this long has finished.
const QUIET: Duration = Duration::from_secs(5);

#[derive(Clone, Copy)]
pub(super) struct Timeouts {
    /// For a request to arrive, and for the client to take more of a reply.
    pub(super) client: Duration,
    /// Between a reply and the first byte of the next request.
    pub(super) idle: Duration,
}

pub(super) struct Connection {
    pub(super) router: Router,
    pub(super) timeouts: Timeouts,
    /// Notified when another client waits for a seat.
    pub(super) crowded: Arc<Notify>,
    /// Changes when the server stops, which then waits for this to be dropped.
    pub(super) stopping: watch::Receiver<()>,
}

impl Connection {
    pub(super) async fn serve(mut self, stream: TcpStream) {
        let _only_latency_suffers = stream.set_nodelay(true);
        let activity = Activity::new();
        let mut socket = Socket::new(stream, self.timeouts.client, activity.clone());
        let may_still_send = self.answer_requests(&mut socket, &activity).await;
        if socket.is_target_too_long() {
            let _it_may_have_gone = socket.write_all(target_too_long().as_bytes()).await;
        }
        if may_still_send {
            let _closed_anyway = timeout(self.timeouts.client, linger(socket)).await;
        }
    }

    /// Returns whether the client may be in the middle of a request that was not read to its end.
    ///
    /// When the client hangs up, hyper ends the connection, and so drops the work on its request.
    async fn answer_requests(&mut self, socket: &mut Socket, activity: &Activity) -> bool {
        let (router, tracked) = (TowerToHyperService::new(self.router.clone()), activity.clone());
        let service = service_fn(move |request| answer(&router, request, tracked.clone()));
        let connection =
            http1::Builder::new().header_read_timeout(None).serve_connection(TokioIo::new(socket), service);
        let (mut connection, mut is_closing) = (pin!(connection), false);
        loop {
            tokio::select! {
                biased;
                ended = connection.as_mut() => {
                    let failed = ended.inspect_err(|error| tracing::debug!(%error, "a connection ended early")).is_err();
                    return !is_closing && (failed || activity.phase().0 == Phase::CutShort);
                }
                _ = self.stopping.changed(), if !is_closing => {}
                phase = overdue(activity, self.timeouts, &self.crowded) => {
                    if phase == Phase::Receiving || is_closing {
                        return false;
                    }
                }
            }
            // The end of the last reply may still have to be sent.
            connection.as_mut().graceful_shutdown();
            is_closing = true;
        }
    }
}

fn answer(
    router: &TowerToHyperService<Router>,
    request: Request<Incoming>,
    activity: Activity,
) -> impl Future<Output = Result<Response<ReplyBody>, Infallible>> + use<> {
    activity.enter(Phase::Answering);
    let is_read = Arc::new(AtomicBool::new(request.body().is_end_stream()));
    let answering = router.call(request.map(|body| RequestBody { body, is_read: Arc::clone(&is_read) }));
    async move {
        let mut response = answering.await?;
        let next = if is_read.load(Relaxed) { Phase::Idle } else { Phase::CutShort };
        if next == Phase::CutShort {
            response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
        }
        Ok(response.map(|body| ReplyBody { body, activity, next }))
    }
}

/// Waits until the connection has had no request in hand for too long, or another client needs its seat.
async fn overdue(activity: &Activity, timeouts: Timeouts, crowded: &Notify) -> Phase {
    let waiting = || Some(activity.phase()).filter(|(phase, waited)| *phase != Phase::Answering && *waited >= TICK);
    loop {
        let is_seat_needed = tokio::select! {
            () = sleep(TICK) => false,
            () = crowded.notified(), if waiting().is_some() => true,
        };
        let limit = |phase| if phase == Phase::Receiving { timeouts.client } else { timeouts.idle };
        if let Some((phase, _)) = waiting().filter(|&(phase, waited)| is_seat_needed || waited >= limit(phase)) {
            return phase;
        }
    }
}

/// Discards what the client still sends. Closing on unread bytes resets the connection, and it would lose the reply.
async fn linger(socket: Socket) {
    let (mut socket, mut discarded) = (socket.into_inner(), vec![0; 16 << 10]);
    let _it_may_have_gone = socket.shutdown().await;
    while let Ok(Ok(1..)) = timeout(QUIET, socket.read(&mut discarded)).await {}
}

fn target_too_long() -> String {
    let detail = format!("a path and its query have at most {LONGEST_TARGET} bytes; split a long list among requests");
    let problem = Problem::new(StatusCode::URI_TOO_LONG, "url_too_long", detail).to_json();
    let head = "HTTP/1.1 414 URI Too Long\r\ncontent-type: application/problem+json\r\nconnection: close";
    format!("{head}\r\ncontent-length: {}\r\n\r\n{problem}", problem.len())
}
