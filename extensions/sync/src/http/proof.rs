//! The header by which a request or a response proves who sent it. It holds a hash of the body, so that a stranger is
//! known for one before any of its body is kept.

use std::fmt::{self, Display};

use axum::http::{HeaderMap, Method, StatusCode};
use sha2::{Digest as _, Sha256};

use super::tickets::Ticket;
use crate::bytes::{Bytes, Digest};
use crate::keys::Signature;
use crate::{NodeId, NodeKey};

pub(super) const PROOF: &str = "ensue-proof";
/// What a request without a proof has its response sign.
pub(super) const NONCE: &str = "ensue-nonce";
/// The length of a snapshot, which is hashed in its place: the file has a signature of its own.
pub(super) const LENGTH: &str = "ensue-length";

const PURPOSE: &str = "ensue http";

/// What a proof is tied to besides its ticket and its body.
pub(super) enum Occasion<'a> {
    Request {
        method: &'a Method,
        path: &'a str,
        addressee: NodeId,
    },
    /// `to` is the request's proof, or else its nonce.
    Response {
        status: StatusCode,
        to: &'a str,
    },
}

pub(super) struct Proof {
    pub(super) node: NodeId,
    /// A request spends it, and a response grants it.
    pub(super) ticket: Ticket,
    body: Digest,
    signature: Signature,
}

impl Occasion<'_> {
    fn message(&self, node: NodeId, ticket: Ticket, body: Digest) -> String {
        match self {
            Self::Request { method, path, addressee } => format!("{node} {ticket} {body} {method} {path} {addressee}"),
            Self::Response { status, to } => format!("{node} {ticket} {body} {} {to}", status.as_u16()),
        }
    }
}

fn hash(body: &[u8]) -> Digest {
    Bytes(Sha256::digest(body).into())
}

pub(super) fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

impl Proof {
    pub(super) fn new(key: &NodeKey, occasion: &Occasion<'_>, ticket: Ticket, body: &[u8]) -> Self {
        let (node, body) = (key.id(), hash(body));
        Self { node, ticket, body, signature: key.sign(PURPOSE, occasion.message(node, ticket, body).as_bytes()) }
    }

    /// The proof in a header, if its node made it for this occasion.
    pub(super) fn checked(text: &str, occasion: &Occasion<'_>) -> Option<Self> {
        let mut words = text.splitn(4, ' ');
        let (node, ticket): (NodeId, _) = (words.next()?.parse().ok()?, Ticket::parse(words.next()?)?);
        let (body, signature) = (Bytes::parse(words.next()?)?, words.next()?.parse().ok()?);
        let is_signed = node.has_signed(PURPOSE, occasion.message(node, ticket, body).as_bytes(), &signature);
        is_signed.then_some(Self { node, ticket, body, signature })
    }

    pub(super) fn covers(&self, body: &[u8]) -> bool {
        self.body == hash(body)
    }
}

impl Display for Proof {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {} {}", self.node, self.ticket, self.body, self.signature)
    }
}
