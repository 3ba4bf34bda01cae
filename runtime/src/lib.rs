//! Event-sourced actors: declare state, commands and events, and get a typed, durable, searchable system.
//!
//! Write a model in a `.actor` file for [`actors!`], or on a struct with [`macro@Actor`] and [`handlers`]. Then give
//! its actors to [`Runtime::builder`], and [`send`](Runtime::send), [`fetch`](Runtime::fetch) and
//! [`find`](Runtime::find).
//!
//! # Guarantees
//!
//! - An actor's state is its events applied in commit order. No clock, snapshot or cache changes that.
//! - A command is stored whole or not at all, and is durable by the time that it is answered.
//! - Commands on one store, or one partition of a cluster, are serializable, across processes too. So a handler may run more than once.
//! - A command with a [command id](Sending::command_id) applies once.
//! - Every read sees every acknowledged command, and nothing that is not committed.
//!
//! # Features
//!
//! | Feature | Adds |
//! |---|---|
//! | `sqlite`, the default | The SQLite store, with SQLite bundled |
//! | `postgres` | The PostgreSQL store, with TLS through rustls |
//! | `contract` | The tests that an [adapter] must pass |
//!
//! # Compatibility
//!
//! Whatever these pages show follows semantic versioning. Hidden items serve generated code and Ensue's own crates,
//! and may change in any release. Three crates before 1.0 are part of the API: `futures` for [streams](stream), `sqlx`
//! in [`stores`], and `metrics`, whose recorder must be of the same version. So are the major versions of Tokio,
//! which must run it, of `tracing`, and of the crates whose types it re-exports or names.

extern crate self as ensue;

#[doc(hidden)]
#[path = "private.rs"]
pub mod __private;
mod actor;
pub mod adapter;
mod builder;
mod caches;
mod clock;
mod cluster;
mod command;
mod commit;
mod core;
mod cursor;
mod derived;
mod emit;
mod error;
mod external;
mod few;
mod fold;
pub mod follow;
mod guard;
mod hot;
mod ids;
mod json;
mod lifecycle;
pub mod limits;
mod lines;
mod merging;
pub mod model;
mod ops;
mod outcome;
mod read;
mod recorded;
mod registry;
mod replicated;
mod runtime;
pub mod search;
mod send;
mod snapshot;
pub mod storage;
pub mod stores;
mod task;
mod telemetry;
pub mod testing;
mod text;
mod vector;
mod wiring;

pub use actor::{Actor, Command, Event};
pub use adapter::cluster::{ClusterStatus, NodeStatus, PartitionStatus};
pub use builder::Builder;
pub use cursor::Cursor;
pub use emit::{NoRejection, To};
pub use ensue_macros::{Actor, Rejection, Value, actors, handlers};
pub use error::{Error, ErrorKind, Result};
pub use external::Decision;
pub use ids::{EventId, ParseError, SystemId};
pub use jiff::civil::Date;
pub use jiff::{SignedDuration, Timestamp};
pub use merging::Branch;
pub use outcome::{Accepted, Handled, Outcome, Outcomes};
pub use read::{Events, Fetched, Fetching, History, Meta, Point, Step};
pub use recorded::{Provenance, Recorded};
pub use runtime::Runtime;
pub use rust_decimal::Decimal;
pub use send::Sending;
pub use serde_json::value::RawValue;
pub use uuid::Uuid;
pub use vector::{Causality, VectorClock};
pub use wiring::{Fault, Stop};

/// What it takes to read a stream of events or states. These are the items of `futures` 0.3, so its other tools apply.
pub mod stream {
    pub use futures_util::stream::{BoxStream, Stream, StreamExt, TryStreamExt};
}
