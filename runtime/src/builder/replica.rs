//! How `ensue-sync` lays a replica over a runtime's store.

use std::sync::Arc;

use super::Builder;
use crate::adapter::{EventStore, Store};
use crate::base::StoreError;
use crate::replica::{Replica, Replication};

/// Makes a runtime use its store through a replica. `open` gives the log that takes the place of the store's own, and
/// what orders its events.
pub fn wrap<F>(mut builder: Builder, open: impl FnOnce(Arc<dyn Store>) -> F + Send + 'static) -> Builder
where
    F: Future<Output = Result<(Arc<dyn EventStore>, Arc<dyn Replication>), StoreError>> + Send + 'static,
{
    builder.replica = Some(Box::new(|store| {
        Box::pin(async {
            let (log, replication) = open(store).await?;
            Ok((log, Some(Arc::new(Replica(replication)) as _)))
        })
    }));
    builder
}
