//! Throwaway servers, folders and crates for tests. It needs none of Ensue's crates, so the tests of each can use it.
//!
//! The servers listen on loopback, and end with the process that started them.

#![expect(clippy::expect_used, reason = "a test that cannot be set up should fail")]

mod disk;
mod folder;
mod nats;
mod pgbouncer;
mod postgres;
mod project;
mod proxy;
mod redis;
mod supervisor;

use std::path::Path;

pub use disk::on_small_disk;
pub use folder::{Folder, Ran, finish};
pub use nats::Nats;
pub use pgbouncer::PgBouncer;
pub use postgres::Postgres;
pub use project::{Project, share_builds};
pub use proxy::Proxy;
pub use redis::Redis;

/// The root of Ensue's checkout.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).expect("a crate in `tests/servers`")
}
