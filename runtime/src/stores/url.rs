//! Opens the store that a URL names. A URL may hold a password, so messages quote no more of it than its scheme.

use std::sync::Arc;

use super::MemoryStore;
use crate::adapter::{Store, StoreError, StoreErrorKind};

const FORMS: &str = "expected `memory:`, `sqlite://PATH` or `postgres://HOST/DATABASE`";

/// Opens the store at `memory:`, `sqlite://PATH` or `postgres://…`.
pub(crate) async fn open(url: &str) -> Result<Arc<dyn Store>, StoreError> {
    let is_scheme = |text: &str| !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '+');
    let Some((scheme, rest)) = url.split_once(':').filter(|(scheme, _)| is_scheme(scheme)) else {
        return Err(misconfigured(format!("the store URL has no scheme; {FORMS}")));
    };
    match scheme.to_ascii_lowercase().as_str() {
        "memory" if matches!(rest, "" | "//") => Ok(Arc::new(MemoryStore::new())),
        "memory" => Err(misconfigured("the store URL `memory:` takes nothing after the colon")),
        #[cfg(feature = "sqlite")]
        "sqlite" => Ok(Arc::new(super::SqliteStore::open_with(url.parse()?).await?)),
        #[cfg(not(feature = "sqlite"))]
        "sqlite" => Err(feature_is_off("sqlite")),
        #[cfg(feature = "postgres")]
        "postgres" | "postgresql" => Ok(Arc::new(super::PostgresStore::connect(url).await?)),
        #[cfg(not(feature = "postgres"))]
        "postgres" | "postgresql" => Err(feature_is_off("postgres")),
        _ => Err(misconfigured(format!("unknown store `{}:`; {FORMS}", crate::text::excerpt(scheme)))),
    }
}

#[cfg(not(all(feature = "sqlite", feature = "postgres")))]
fn feature_is_off(feature: &str) -> StoreError {
    misconfigured(format!(
        "this program was built without `{feature}:` stores; turn on the `{feature}` feature of `ensue`"
    ))
}

pub(super) fn misconfigured(message: impl Into<String>) -> StoreError {
    StoreError::new(StoreErrorKind::Misconfigured, message)
}
