//! Empty stores for tests, and the throwaway servers behind them.
//!
//! The servers need the feature `servers`. They listen on loopback, and end with the process that started them.

#![expect(clippy::expect_used, reason = "a test that cannot be set up should fail")]

use std::sync::Arc;

use ensue::adapter::{Store, StoreError};
use ensue::stores::{MemoryStore, SqliteStore};
#[cfg(feature = "servers")]
pub use ensue_test_servers::{Postgres, Redis};
use tempfile::TempDir;

/// The URL of an empty store, which lasts at least as long as this does.
#[derive(Debug)]
pub struct EmptyStore {
    url: String,
    _folder: Option<TempDir>,
}

impl EmptyStore {
    /// `memory:`, which is another store each time that it is opened.
    pub fn memory() -> Self {
        Self { url: "memory:".to_owned(), _folder: None }
    }

    /// A file in a temporary folder.
    pub fn sqlite() -> Self {
        let folder = TempDir::new().expect("a temporary folder");
        Self { url: format!("sqlite://{}", folder.path().join("store.db").display()), _folder: Some(folder) }
    }

    /// A schema on this process's shared server.
    #[cfg(feature = "servers")]
    pub fn postgres() -> Self {
        Self { url: Postgres::shared().empty_store(), _folder: None }
    }

    /// The URL.
    pub fn url(&self) -> &str {
        &self.url
    }
}

/// Opens the store at a URL with no runtime on top of it.
pub async fn open(url: &str) -> Result<Arc<dyn Store>, StoreError> {
    Ok(match url.split(':').next() {
        Some("memory") => Arc::new(MemoryStore::new()),
        #[cfg(feature = "servers")]
        Some("postgres") => Arc::new(ensue::stores::PostgresStore::connect(url).await?),
        _ => Arc::new(SqliteStore::open_with(url.parse()?).await?),
    })
}

/// Runs each named `async fn(url: &str)` as a test on memory, SQLite and, with the feature `servers`, PostgreSQL.
///
/// ```
/// async fn starts_empty(url: &str) {
///     assert!(url.contains(':'));
/// }
///
/// ensue_tests::on_every_store!(starts_empty);
/// ```
#[macro_export]
macro_rules! on_every_store {
    ($($test:ident),+ $(,)?) => {$(
        $crate::on_every_store!(@ $test: memory, sqlite, #[cfg(feature = "servers")] postgres);
    )+};
    (@ $test:ident: $($(#[$condition:meta])? $store:ident),+) => {
        #[cfg(test)]
        mod $test {$(
            $(#[$condition])?
            #[::tokio::test(flavor = "multi_thread", worker_threads = 2)]
            async fn $store() {
                let store = $crate::servers::EmptyStore::$store();
                super::$test(store.url()).await;
            }
        )+}
    };
}

/// Like [`on_every_store!`] without memory, for tests that open one store more than once.
#[macro_export]
macro_rules! on_every_database {
    ($($test:ident),+ $(,)?) => {$(
        $crate::on_every_store!(@ $test: sqlite, #[cfg(feature = "servers")] postgres);
    )+};
}
