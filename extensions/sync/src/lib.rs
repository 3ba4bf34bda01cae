//! Replicas of an Ensue application that take commands while cut off, and agree after a sync.
//!
//! Add [`Replicate::replica`] to the runtime's builder, and get the handle with [`Replica::of`]. The model does not
//! change. Each command is signed and durable on its own replica when it is answered; replicas that hold the same
//! entries have the same states. A guard sees only its own replica's state, so two replicas can each spend the same
//! money: [`Replica::subscribe_to_conflicts`] tells of it.

mod bytes;
mod causality;
mod conflict;
#[cfg(feature = "console")]
mod console;
mod entry;
mod error;
mod gossip;
mod http;
mod key_file;
mod keys;
mod ledger;
pub mod limits;
mod log;
mod membership;
mod order;
mod pages;
mod protocol;
mod repair;
mod replica;
mod session;
mod snapshot;
mod verify;

/// The release of the web framework whose router [`Server::router`] gives.
pub use axum;
pub use causality::{Frontiers, Relation};
pub use conflict::{Conflict, Finding};
#[cfg(feature = "console")]
pub use console::ReplicatedConsole;
pub use error::{Error, ErrorKind, Result};
pub use gossip::{Gossip, Gossiping, PeerStatus, SnapshotSchedule};
pub use http::{HttpPeer, Joined, Listening, Server};
pub use keys::{NodeId, NodeKey};
pub use ledger::roster::Role;
pub use log::{Receipt, Refusal};
pub use protocol::{Answer, Exchange, Heads, Peer};
pub use replica::{Authorship, Replica, Replicate, Status};
pub use session::Synced;
pub use snapshot::{Pruning, SnapshotFile, snapshots_in};
pub use verify::Verified;
