//! A replica at a URL. Nothing is sent to it but this node's id until it has proved to be a member.

use std::fmt::{self, Debug, Display};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::http::{Method, StatusCode, header};
use ensue::__private::extension::excerpt;
use ensue::adapter::async_trait;
use reqwest::{Client, RequestBuilder, Url};
use serde::de::DeserializeOwned;

use super::body::{Incoming, LONGEST_PATIENCE, PATIENCE, allowance, cause};
use super::proof::{self, LENGTH, NONCE, Occasion, PROOF, Proof};
use super::tickets::Ticket;
use super::{EVENTS, Failed, HEADS, MEMBERS, Members, read_counted, transport};
use crate::entry::check_all;
use crate::ledger::roster::Roster;
use crate::ledger::rows::json;
use crate::log::lock;
use crate::{Answer, Error, ErrorKind, Exchange, Heads, NodeId, Peer, Replica, Result, limits};

/// A request is made again when its ticket is stale, as it is after the server restarts.
const ATTEMPTS: usize = 3;
const LONGEST_MESSAGE: usize = 400;
/// Anybody may send credentials. Honest ones have a few entries, and one more for each promotion that they rest on.
const CREDENTIALS: usize = 256;
const CREDENTIAL_BYTES: u64 = 4 << 20;

/// The [`Server`](crate::Server) at a URL, as one replica reaches it. Pass it to [`Replica::sync_with`].
///
/// Keep it, or a clone: its first call costs one more round trip than later ones.
#[derive(Clone)]
pub struct HttpPeer {
    pub(super) replica: Replica,
    url: Url,
    client: Client,
    patience: Duration,
    contact: Arc<Mutex<Contact>>,
}

#[derive(Default)]
struct Contact {
    /// Who answered last.
    node: Option<NodeId>,
    /// What it has granted, one for each call that may be in flight.
    tickets: Vec<Ticket>,
    /// It has shown itself a member by entries that this replica does not hold yet.
    vouch: Option<Vouch>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Vouch {
    node: NodeId,
    community: NodeId,
    /// How many changes of membership this replica held. Any further one may void the node's invitation.
    acts: usize,
}

/// A response whose proof is good, and whose body is still to come.
pub(super) struct Response {
    status: StatusCode,
    pub(super) proof: Proof,
    /// The signed length of a snapshot.
    pub(super) length: Option<u64>,
    pub(super) body: Incoming,
}

impl HttpPeer {
    /// `url` is `http://` or `https://`, a host, and whatever comes before `/sync/v1`. Nothing is sent yet.
    pub fn new(replica: &Replica, url: &str) -> Result<Self> {
        let url = transport::base_url(url)?;
        let client = transport::client(&url, None)?;
        Ok(Self { replica: replica.clone(), url, client, patience: PATIENCE, contact: Arc::default() })
    }

    /// Makes HTTPS trust these certificate authorities in place of the system's.
    pub fn trust(self, pem: &[u8]) -> Result<Self> {
        Ok(Self { client: transport::client(&self.url, Some(transport::roots_in(pem)?))?, ..self })
    }

    /// How long the server may stall before a call fails. The default is 30 seconds.
    #[must_use]
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { patience: timeout.min(LONGEST_PATIENCE), ..self }
    }

    /// Its URL.
    pub fn url(&self) -> &str {
        self.url.as_str().trim_end_matches('/')
    }

    /// The node that last answered there.
    pub fn node(&self) -> Option<NodeId> {
        lock(&self.contact).node
    }

    pub(super) fn failure(&self, code: ErrorKind, problem: impl Display) -> Error {
        let problem: String = problem.to_string().chars().take(LONGEST_MESSAGE).collect();
        code.because(format!("`{}` {}", self.url(), problem.replace(char::is_control, " ")))
    }

    /// Calls a member of a community. With none, this replica is empty, and so has nothing to give away.
    pub(super) async fn call(&self, community: Option<NodeId>, path: &str, body: Bytes) -> Result<Response> {
        let mut attempt = 1;
        loop {
            let (node, ticket) = self.ticket().await?;
            if let Some(community) = community.filter(|_| path != MEMBERS) {
                self.check_member(node, community).await?;
            }
            let method = if path == EVENTS { Method::POST } else { Method::GET };
            let occasion = Occasion::Request { method: &method, path, addressee: node };
            let proof = Proof::new(&self.replica.log.key, &occasion, ticket, &body).to_string();
            let mut request = self.request(method, path).header(PROOF, &proof);
            if path == EVENTS {
                request = request.header(header::CONTENT_TYPE, "application/json").body(body.clone());
            }
            let response = self.send(request, &proof, body.len()).await?;
            match response.status {
                StatusCode::OK if response.proof.node == node => return Ok(response),
                StatusCode::OK => {
                    return Err(self.failure(ErrorKind::InvalidSignature, "answered in another node's name"));
                }
                StatusCode::UNAUTHORIZED if attempt < ATTEMPTS => response.body.discard().await,
                _ => {
                    let Failed { error } = self.read(response).await?;
                    return Err(self.failure(error.code, format_args!("refused: {}", error.message)));
                }
            }
            attempt += 1;
        }
    }

    /// One that an earlier response granted, or else one that is asked for.
    async fn ticket(&self) -> Result<(NodeId, Ticket)> {
        loop {
            {
                let mut contact = lock(&self.contact);
                if let Some(granted) = contact.node.zip(contact.tickets.pop()) {
                    return Ok(granted);
                }
            }
            let nonce = crate::bytes::Bytes::<16>::random()?.to_string();
            let greeting = self.request(Method::GET, HEADS).header(NONCE, &nonce);
            self.send(greeting, &nonce, 0).await?.body.discard().await;
        }
    }

    /// The proof may rest on entries that this replica lacks, but none that it holds can be left out of it.
    async fn check_member(&self, node: NodeId, community: NodeId) -> Result<()> {
        let mut roster = self.replica.log.roster().await?;
        let vouch = Some(Vouch { node, community, acts: roster.acts.len() });
        if !roster.roles.contains_key(&node) {
            if lock(&self.contact).vouch == vouch {
                return Ok(());
            }
            roster = self.with_credentials(roster, community).await?;
        }
        match roster.roles.get(&node) {
            Some(role) if role.is_admitted() => lock(&self.contact).vouch = vouch,
            Some(_) => {
                return Err(self.failure(
                    ErrorKind::RevokedAuthor,
                    format_args!("is {node}, which has been revoked or has retired"),
                ));
            }
            None => {
                return Err(self.failure(
                    ErrorKind::UnknownAuthor,
                    format_args!("is {node}, which is not a member of {community}"),
                ));
            }
        }
        Ok(())
    }

    /// A roster with what the server shows of its membership.
    async fn with_credentials(&self, mut roster: Arc<Roster>, community: NodeId) -> Result<Arc<Roster>> {
        let response = Box::pin(self.call(None, MEMBERS, Bytes::new())).await?;
        let body = self.signed_body(Response { body: response.body.limited_to(CREDENTIAL_BYTES), ..response }).await?;
        let Members { events } = read_counted(&body, CREDENTIALS).map_err(|error| self.cut_short(&error))?;
        let mut acts: Vec<_> = check_all(events).await?.into_iter().flatten().collect();
        // Whatever stands of a node that has left came before its removal, and so is held already.
        let has_left = |author| roster.roles.get(&author).is_some_and(|role| !role.is_admitted());
        acts.retain(|act| act.change().is_some() && !has_left(act.body.author));
        let extending = tokio::task::spawn_blocking(move || {
            for act in acts {
                if roster.check(&act, community).is_ok() {
                    Arc::make_mut(&mut roster).extend([act]);
                }
            }
            roster
        });
        extending.await.map_err(|error| ErrorKind::Store.because(format!("cannot check a membership: {error}")))
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.client.request(method, format!("{}{path}", self.url()))
    }

    /// `to` is what the response must have signed of the request.
    async fn send(&self, request: RequestBuilder, to: &str, bytes: usize) -> Result<Response> {
        let allowed = allowance(self.patience, bytes as u64);
        let response = (tokio::time::timeout(allowed, request.send()).await)
            .map_err(|_| self.failure(ErrorKind::Peer, format_args!("did not answer within {allowed:?}")))?
            .map_err(|error| self.failure(ErrorKind::Peer, format_args!("cannot be reached: {}", cause(&error))))?;

        let (status, headers) = (response.status(), response.headers());
        let unsigned = || self.failure(ErrorKind::Peer, format_args!("answered `{status}`, and not as a replica does"));
        let proof =
            Proof::checked(proof::header(headers, PROOF).ok_or_else(unsigned)?, &Occasion::Response { status, to });
        let proof = proof
            .ok_or_else(|| self.failure(ErrorKind::InvalidSignature, "did not sign its answer to this request"))?;
        let length = proof::header(headers, LENGTH).filter(|length| proof.covers(length.as_bytes()));
        let length = length.and_then(|length| length.parse().ok());

        let mut contact = lock(&self.contact);
        if contact.node.replace(proof.node) != Some(proof.node) || status == StatusCode::UNAUTHORIZED {
            contact.tickets.clear();
        }
        contact.tickets.push(proof.ticket);
        let body = Body::new(reqwest::Body::from(response));
        Ok(Response { status, proof, length, body: Incoming::new(body, limits::MESSAGE_BYTES as u64, self.patience) })
    }

    pub(super) fn cut_short(&self, error: &Error) -> Error {
        self.failure(error.kind(), format_args!("answered, but {error}"))
    }

    async fn signed_body(&self, response: Response) -> Result<Vec<u8>> {
        let body = response.body.whole().await.map_err(|error| self.cut_short(&error))?;
        if !response.proof.covers(&body) {
            return Err(self.failure(ErrorKind::InvalidSignature, "answered, but the answer was altered on the way"));
        }
        Ok(body)
    }

    async fn read<T: DeserializeOwned>(&self, response: Response) -> Result<T> {
        let body = self.signed_body(response).await?;
        let malformed = |error: serde_json::Error| format!("sent a malformed answer: {}", excerpt(&error.to_string()));
        serde_json::from_slice(&body).map_err(|error| self.failure(ErrorKind::Malformed, malformed(error)))
    }

    async fn ask<T: DeserializeOwned>(&self, path: &str, body: Bytes) -> Result<T> {
        let community = self.replica.log.roster().await?.community;
        self.read(self.call(community, path, body).await?).await
    }
}

#[async_trait]
impl Peer for HttpPeer {
    async fn heads(&self) -> Result<Heads> {
        self.ask(HEADS, Bytes::new()).await
    }

    async fn exchange(&self, request: Exchange) -> Result<Answer> {
        self.ask(EVENTS, json(&request)?.into()).await
    }
}

impl Debug for HttpPeer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("HttpPeer").field(&self.url()).finish()
    }
}
