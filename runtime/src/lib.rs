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

#![cfg_attr(
    not(all(feature = "__cluster", feature = "__replica")),
    allow(
        dead_code,
        unused_imports,
        reason = "some items serve only those features, and a build with both checks them"
    )
)]

extern crate self as ensue;

#[doc(hidden)]
#[path = "private.rs"]
pub mod __private;
mod actor;
pub mod adapter;
mod backup;
mod base;
mod builder;
mod cluster;
mod command;
mod decide;
pub mod follow;
mod index;
mod load;
pub mod model;
mod read;
#[cfg(feature = "__replica")]
mod replica;
mod runtime;
mod state;
pub mod stores;
pub mod testing;

pub use actor::{Actor, Branch, Command, Decision, Event, NoRejection, Stop, To};
pub use base::{Causality, Error, ErrorKind, EventId, Fault, ParseError, Result, SystemId, VectorClock, limits};
pub use builder::Builder;

pub use adapter::cursor::Cursor;
pub use adapter::recorded::{Provenance, Recorded};
pub use cluster::{ClusterStatus, NodeStatus, PartitionStatus};
pub use decide::{Accepted, Handled, Outcome, Outcomes};
pub use ensue_macros::{Actor, Rejection, Value, actors, handlers};
pub use jiff::civil::Date;
pub use jiff::{SignedDuration, Timestamp};
pub use read::{Events, Fetched, Fetching, History, Point, Step};
pub use runtime::{Runtime, Sending};
pub use rust_decimal::Decimal;
pub use serde_json::value::RawValue;
pub use state::Meta;
pub use uuid::Uuid;

/// Finding actors by their `searchableBy` fields.
///
/// A path such as `Account::BALANCE` makes a [`Query`](search::Query), which [`Runtime::find`] runs.
pub mod search {
    pub use crate::index::{Path, Query};
    pub use crate::model::key::{Key, Ordered, Searchable};
    pub use crate::read::Finding;
}

/// Work on a whole store: moving it through a file, and checking it against its log.
///
/// ```no_run
/// # async fn run(actors: fn() -> ensue::Builder) -> Result<(), Box<dyn std::error::Error>> {
/// actors().storage_at("sqlite://bank.db").export_file("bank.jsonl", |_| {}).await?;
/// let file = std::fs::File::open("bank.jsonl")?;
/// actors().storage_at("postgres://db.internal/bank").import(file, |_| {}).await?;
/// # Ok(())
/// # }
/// ```
pub mod storage {
    pub use crate::backup::{Difference, Moved, Part, Verified};
    pub use crate::builder::Storage;
}

/// What it takes to read a stream of events or states. These are the items of `futures` 0.3, so its other tools apply.
pub mod stream {
    pub use futures_util::stream::{BoxStream, Stream, StreamExt, TryStreamExt};
}
