//! The routes, which answer only a member's fresh, signed request, and sign whatever they answer.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::Request;
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, on};
use futures_util::stream;
use tokio::fs::File;
use tokio::io::AsyncReadExt;
use tokio::sync::Semaphore;

use super::body::{Incoming, LONGEST_PATIENCE, PATIENCE};
use super::listen::Recognised;
use super::proof::{self, LENGTH, NONCE, Occasion, PROOF, Proof};
use super::tickets::Tickets;
use super::{EVENTS, Failed, HEADS, MEMBERS, Members, Problem, SNAPSHOT, read_counted};
use crate::error::corrupt;
use crate::ledger::rows::json;
use crate::{Error, ErrorKind, Peer, Replica, Result, limits};

/// The exchanges that are read and answered at once, which bounds their memory. Others wait.
const EXCHANGES: usize = 16;
const CHUNK_BYTES: usize = 64 << 10;

/// Lets a replica's fellow members sync with it over HTTP. [Listen](Server::listen), or mount its [`Server::router`].
#[must_use = "a server does nothing until `listen` or `router`"]
pub struct Server {
    replica: Replica,
    snapshots: Option<PathBuf>,
    pub(super) patience: Duration,
    tickets: Tickets,
    exchanges: Semaphore,
}

enum Reply {
    Json(String),
    /// With its length.
    Snapshot(Option<(File, u64)>),
}

/// A request that is not answered, and the status that says so.
struct Denial(StatusCode, Error);

impl From<Error> for Denial {
    fn from(error: Error) -> Self {
        let status = match error.kind() {
            ErrorKind::Malformed | ErrorKind::SchemaUnknown | ErrorKind::OutOfOrder => StatusCode::BAD_REQUEST,
            ErrorKind::InvalidSignature => StatusCode::UNAUTHORIZED,
            ErrorKind::UnknownAuthor | ErrorKind::RevokedAuthor | ErrorKind::NotAllowed => StatusCode::FORBIDDEN,
            ErrorKind::Peer => StatusCode::REQUEST_TIMEOUT,
            ErrorKind::Pruned => StatusCode::CONFLICT,
            ErrorKind::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            ErrorKind::DbCorrupt | ErrorKind::File => StatusCode::INTERNAL_SERVER_ERROR,
            ErrorKind::Store => StatusCode::SERVICE_UNAVAILABLE,
        };
        if status.is_server_error() {
            tracing::warn!(%error, "cannot answer a sync");
        }
        Self(status, error)
    }
}

impl Server {
    /// A server of a replica, which offers no snapshot.
    pub fn new(replica: &Replica) -> Result<Self> {
        let (tickets, exchanges) = (Tickets::new()?, Semaphore::new(EXCHANGES));
        Ok(Self { replica: replica.clone(), snapshots: None, patience: PATIENCE, tickets, exchanges })
    }

    /// Offers new members the latest snapshot that this replica has written into a folder.
    pub fn snapshots(self, folder: impl Into<PathBuf>) -> Self {
        Self { snapshots: Some(folder.into()), ..self }
    }

    /// How long a client may stall before it is dropped. The default is 30 seconds.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { patience: timeout.min(LONGEST_PATIENCE), ..self }
    }

    /// The routes under `/sync/v1`, to merge into an application's own router or to nest under any prefix.
    pub fn router<S: Clone + Send + Sync + 'static>(self) -> Router<S> {
        let server = Arc::new(self);
        [HEADS, EVENTS, MEMBERS, SNAPSHOT].into_iter().fold(Router::new(), |router, path| {
            let (server, method) =
                (Arc::clone(&server), if path == EVENTS { MethodFilter::POST } else { MethodFilter::GET });
            router.route(path, on(method, move |request: Request| async move { server.respond(path, request).await }))
        })
    }

    async fn respond(&self, path: &'static str, request: Request) -> Response {
        let (head, body) = request.into_parts();
        let body = Incoming::new(body, if path == EVENTS { limits::MESSAGE_BYTES as u64 } else { 0 }, self.patience);
        let reply = match self.authenticate(path, &head).await {
            Ok(proof) => {
                head.extensions.get().into_iter().for_each(Recognised::set);
                self.answer(path, &proof, body).await.map_err(Denial::from)
            }
            Err(denial) => {
                body.discard().await;
                Err(denial)
            }
        };
        let (status, reply) = reply.map(|reply| (StatusCode::OK, reply)).unwrap_or_else(|Denial(status, error)| {
            let failed = Failed { error: Problem { code: error.kind(), message: error.to_string() } };
            (status, Reply::Json(json(&failed).unwrap_or_default()))
        });
        metrics::counter!("ensue_sync_requests_total", "path" => path, "status" => status.as_str().to_owned())
            .increment(1);
        let to = proof::header(&head.headers, PROOF).or_else(|| proof::header(&head.headers, NONCE));
        self.sign(status, reply, to.unwrap_or_default())
    }

    async fn authenticate(&self, path: &str, head: &Parts) -> Result<Proof, Denial> {
        let unauthorized = |message| Denial(StatusCode::UNAUTHORIZED, ErrorKind::NotAllowed.because(message));
        let text = proof::header(&head.headers, PROOF)
            .ok_or_else(|| unauthorized("only a member's signed request is answered"))?;
        let proof =
            Proof::checked(text, &Occasion::Request { method: &head.method, path, addressee: self.replica.id() });
        let proof = proof
            .ok_or_else(|| ErrorKind::InvalidSignature.because("the proof is not of this request to this node"))?;
        match self.replica.admit(proof.node).await.map_err(Denial::from) {
            // The caller is not known to be a member, and a store's errors name files and hosts.
            Err(Denial(status, error)) if status.is_server_error() => {
                Err(Denial(status, error.kind().because("the replica cannot read its store")))
            }
            Err(denial) => Err(denial),
            Ok(_) if self.tickets.spend(proof.node, proof.ticket) => Ok(proof),
            Ok(_) => Err(unauthorized("the ticket has been used, or is not this server's")),
        }
    }

    async fn answer(&self, path: &str, proof: &Proof, body: Incoming) -> Result<Reply> {
        let _seat = if path == EVENTS { self.exchanges.acquire().await.ok() } else { None };
        let body = body.restarted().whole().await?;
        if !proof.covers(&body) {
            return Err(ErrorKind::InvalidSignature.because("the body is not the one that was signed"));
        }
        // The seat and the body may have been long in coming.
        self.replica.admit(proof.node).await?;
        Ok(match path {
            HEADS => Reply::Json(json(&self.replica.heads().await?)?),
            EVENTS => Reply::Json(json(&self.replica.exchange(read_counted(&body, limits::PAGE_ENTRIES)?).await?)?),
            MEMBERS => {
                let ledger = self.replica.log.current().await?;
                let acts = ledger.roster.credentials(self.replica.id());
                let events = acts.map(|act| serde_json::from_str(&act.text).map_err(corrupt));
                Reply::Json(json(&Members { events: events.collect::<Result<_>>()? })?)
            }
            _ => Reply::Snapshot(self.latest_snapshot().await?),
        })
    }

    async fn latest_snapshot(&self) -> Result<Option<(File, u64)>> {
        let Some(folder) = &self.snapshots else { return Ok(None) };
        let Some(latest) = self.replica.own_snapshots(folder).await?.pop() else { return Ok(None) };
        let failed = |error| Error::file(&latest.path, &error);
        let file = File::open(&latest.path).await.map_err(failed)?;
        let length = file.metadata().await.map_err(failed)?.len();
        Ok(Some((file, length)))
    }

    fn sign(&self, status: StatusCode, reply: Reply, to: &str) -> Response {
        let prove = |body: &str| {
            let occasion = Occasion::Response { status, to };
            [(PROOF, Proof::new(&self.replica.log.key, &occasion, self.tickets.issue(), body.as_bytes()).to_string())]
        };
        let response = match reply {
            Reply::Json(text) => (prove(&text), [(header::CONTENT_TYPE, "application/json")], text).into_response(),
            Reply::Snapshot(file) => {
                let length = file.as_ref().map_or(0, |(_, length)| *length).to_string();
                let body = file.map_or_else(Body::empty, |(file, _)| streamed(file));
                (prove(&length), [(LENGTH, length.as_str()), ("content-type", "application/x-ndjson")], body)
                    .into_response()
            }
        };
        let challenge = (status == StatusCode::UNAUTHORIZED).then_some([(header::WWW_AUTHENTICATE, "Ensue")]);
        (status, challenge, [(header::CACHE_CONTROL, "no-store, no-transform")], response).into_response()
    }
}

fn streamed(file: File) -> Body {
    Body::from_stream(stream::try_unfold(file, |mut file| async move {
        let mut chunk = Vec::with_capacity(CHUNK_BYTES);
        let read = file.read_buf(&mut chunk).await?;
        Ok::<_, std::io::Error>((read > 0).then_some((chunk, file)))
    }))
}
