//! Empty stores for tests. Those on PostgreSQL need the feature `servers`.

#![expect(clippy::expect_used, reason = "a test that cannot be set up should fail")]

use std::sync::Arc;

use ensue::adapter::{Store, StoreError};
use ensue::stores::{MemoryStore, SqliteStore};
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
        Self::at("memory:".to_owned())
    }

    /// A file in a temporary folder.
    pub fn sqlite() -> Self {
        let folder = TempDir::new().expect("a temporary folder");
        Self { url: format!("sqlite://{}", folder.path().join("store.db").display()), _folder: Some(folder) }
    }

    /// One that a server keeps.
    pub fn at(url: String) -> Self {
        Self { url, _folder: None }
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

/// An [`EmptyStore`] on `memory`, `sqlite` or `postgres`, which is a schema on this process's shared server.
///
/// It is a macro because only tests, and not this library, can depend on `ensue-test-servers`.
#[macro_export]
macro_rules! empty_store {
    (postgres) => {
        $crate::servers::EmptyStore::at(::ensue_test_servers::Postgres::shared().empty_store())
    };
    ($store:ident) => {
        $crate::servers::EmptyStore::$store()
    };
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
                let store = $crate::empty_store!($store);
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
