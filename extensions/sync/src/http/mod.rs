//! Syncing over HTTP. Both ends sign what they send, so neither trusts the network; only secrecy needs TLS.

mod body;
mod client;
mod join;
mod listen;
mod proof;
mod server;
mod tickets;
mod transport;

pub use client::HttpPeer;
use ensue::__private::extension::excerpt;
pub use join::Joined;
pub use listen::Listening;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
pub use server::Server;

use crate::protocol::check_count;
use crate::{ErrorKind, Result};

const HEADS: &str = "/sync/v1/heads";
const EVENTS: &str = "/sync/v1/events";
const MEMBERS: &str = "/sync/v1/members";
const SNAPSHOT: &str = "/sync/v1/snapshot";

/// The signed changes of membership, by which a server shows a client that has not heard of it that it is a member.
#[derive(Serialize, Deserialize)]
struct Members {
    events: Vec<Box<RawValue>>,
}

/// The body of a refusal.
#[derive(Serialize, Deserialize)]
struct Failed {
    error: Problem,
}

#[derive(Serialize, Deserialize)]
struct Problem {
    code: ErrorKind,
    message: String,
}

/// Reads a message whose `events` are counted first, since millions of tiny ones would take many times their size.
fn read_counted<T: DeserializeOwned>(body: &[u8], limit: usize) -> Result<T> {
    #[derive(Deserialize)]
    struct Counted {
        #[serde(default)]
        events: Vec<IgnoredAny>,
    }
    let malformed = |error: serde_json::Error| {
        ErrorKind::Malformed.because(format!("the message is malformed: {}", excerpt(&error.to_string())))
    };
    let Counted { events } = serde_json::from_slice(body).map_err(malformed)?;
    check_count(events.len(), limit, "entries")?;
    serde_json::from_slice(body).map_err(malformed)
}
