//! Opens the store that a URL names. A URL may hold a password, so messages quote no more of it than its scheme.

use std::sync::Arc;

use super::MemoryStore;
use crate::adapter::{Store, StoreError, StoreErrorKind};

const FORMS: &str = "expected `memory:`, `sqlite://PATH` or `postgres://HOST/DATABASE`";

/// What a store is opened for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Running,
    /// An import. The store must outlive the process, so `memory:` is refused.
    Filling,
    /// The store must exist already, and is neither upgraded nor written to.
    Reading,
}

/// Opens the store at `memory:`, `sqlite://PATH` or `postgres://…`.
pub(crate) async fn open(url: &str) -> Result<Arc<dyn Store>, StoreError> {
    open_for(Purpose::Running, url).await
}

pub(crate) async fn open_for(purpose: Purpose, url: &str) -> Result<Arc<dyn Store>, StoreError> {
    let is_scheme = |text: &str| !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '+');
    let Some((scheme, rest)) = url.split_once(':').filter(|(scheme, _)| is_scheme(scheme)) else {
        return Err(misconfigured(format!("the store URL has no scheme; {FORMS}")));
    };
    match scheme.to_ascii_lowercase().as_str() {
        "memory" if purpose != Purpose::Running => {
            Err(misconfigured("`memory:` starts empty and ends with the process; name a SQLite or PostgreSQL store"))
        }
        "memory" if matches!(rest, "" | "//") => Ok(Arc::new(MemoryStore::new())),
        "memory" => Err(misconfigured("the store URL `memory:` takes nothing after the colon")),
        #[cfg(feature = "sqlite")]
        "sqlite" => {
            let mut options: super::SqliteOptions = url.parse()?;
            options.only_reads = purpose == Purpose::Reading;
            Ok(Arc::new(super::SqliteStore::open_with(options).await?))
        }
        #[cfg(not(feature = "sqlite"))]
        "sqlite" => Err(feature_is_off("sqlite")),
        #[cfg(feature = "postgres")]
        "postgres" | "postgresql" => {
            let mut options: super::PostgresOptions = url.parse()?;
            options.only_reads = purpose == Purpose::Reading;
            Ok(Arc::new(super::PostgresStore::connect_with(options).await?))
        }
        #[cfg(not(feature = "postgres"))]
        "postgres" | "postgresql" => Err(feature_is_off("postgres")),
        _ => Err(misconfigured(format!(
            "unknown store `{}:`; {FORMS}, and a cluster's scheme once its extension crate is added to the builder",
            crate::base::excerpt(scheme)
        ))),
    }
}

#[cfg(not(all(feature = "sqlite", feature = "postgres")))]
fn feature_is_off(feature: &str) -> StoreError {
    misconfigured(format!(
        "this program was built without `{feature}:` stores; turn on the `{feature}` feature of `ensue`"
    ))
}

pub(super) fn misconfigured(message: impl Into<String>) -> StoreError {
    StoreError::new(StoreErrorKind::Configuration, message)
}

#[cfg(test)]
#[cfg(feature = "sqlite")]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_bad_url_names_its_fault_and_creates_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let root = format!("sqlite://{}", folder.path().display());
        for (url, words) in [
            ("", "has no scheme"),
            ("bank.db", "has no scheme"),
            ("user@host:secret", "has no scheme"),
            ("mysql://user:secret@localhost/bank", "unknown store `mysql:`"),
            ("memory:secret", "nothing after the colon"),
            ("sqlite://", "needs the path of a file"),
            ("sqlite::memory:", "use `memory:`"),
            (&root, "it is a folder"),
            (&format!("{root}/missing/a.db"), "missing` does not exist"),
            (&format!("{root}/a%ff.db"), "not UTF-8"),
            (&format!("{root}/a.db?pool_size=0"), "`pool_size` must be from 1 to 1000, not `0`"),
            (&format!("{root}/a.db?pool_size=many"), "a whole number"),
            (&format!("{root}/a.db?lock_timeout=-1s"), "a time such as"),
            (&format!("{root}/a.db?synchronous=off"), "`full` or `normal`"),
            (&format!("{root}/a.db?lock_timout=1s"), "did you mean `lock_timeout`?"),
            #[cfg(not(feature = "postgres"))]
            ("postgresql://user:secret@127.0.0.1/bank", "the `postgres` feature"),
            #[cfg(feature = "postgres")]
            ("postgresql://user:secret@127.0.0.1:port/bank", "invalid port"),
        ] {
            let error = open(url).await.map(drop).unwrap_err();
            assert_eq!(error.kind(), StoreErrorKind::Configuration, "{url}: {error}");
            assert!(error.to_string().contains(words) && !format!("{error:?}").contains("secret"), "{url}: {error:?}");
        }
        assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
    }
}
