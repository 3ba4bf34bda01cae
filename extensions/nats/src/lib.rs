//! A cluster that survives losing a node, and a message bus, both on NATS JetStream.
//!
//! Each partition's log is a stream of three replicas, which supplies the quorum. Nodes that host a partition apply
//! its stream in order to a SQLite file, and answer reads from that. Every write names the sequence that it expects
//! the stream to have, so two nodes that both think they coordinate can slow each other but never fork the log.
//!
//! ```no_run
//! use ensue_nats::Nats;
//!
//! # async fn start(builder: ensue::Builder) -> ensue::Result<()> {
//! let runtime = builder.nats().connect("nats://n1,n2,n3/bank?node=a&data=/var/lib/bank").await?;
//! # Ok(())
//! # }
//! ```
//!
//! [`NatsOptions`] lists the settings. [`NatsBus`] works with any store.

mod bus;
mod calls;
mod checkpoints;
mod cluster;
mod failure;
mod host;
mod link;
mod log;
mod meters;
mod node;
mod options;
mod partition;
mod publish;
mod setup;
mod talk;
mod wire;

pub use async_nats::ConnectOptions;
pub use bus::NatsBus;
pub use cluster::{Nats, NatsCluster};
use ensue::__private::{lock, random_token as token};
pub use options::NatsOptions;
