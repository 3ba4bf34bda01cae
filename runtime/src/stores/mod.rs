//! The stores that come with Ensue. Each keeps events, snapshots and search indexes together.

mod memory;
#[cfg(feature = "postgres")]
mod postgres;
#[cfg(any(feature = "sqlite", feature = "postgres"))]
mod settings;
#[cfg(any(feature = "sqlite", feature = "postgres"))]
mod sql;
#[cfg(feature = "sqlite")]
mod sqlite;
mod url;

pub use memory::MemoryStore;
#[cfg(feature = "postgres")]
pub use postgres::{PostgresLocks, PostgresOptions, PostgresStore};
#[cfg(feature = "sqlite")]
pub use sqlite::{SqliteOptions, SqliteStore};
/// The release of sqlx that the SQL stores use, for projections that write in their transactions.
#[cfg(any(feature = "sqlite", feature = "postgres"))]
pub use sqlx;
pub(crate) use url::{Purpose, open, open_for};
