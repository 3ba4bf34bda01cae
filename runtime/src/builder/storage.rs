//! Opening a store without starting on it, since a start may write.

use std::sync::Arc;

use super::Builder;
use crate::adapter::{EventStore, SnapshotStore, Store};
use crate::core::Core;
use crate::storage::Storage;
use crate::stores::{self, MemoryStore};
use crate::{ErrorKind, Result};

const CLUSTER: &str = "a cluster has no one store to export, import or verify; back up and restore its streams with \
                       the tools of NATS, and to verify a node, give `--store` one of the `copy.db` in its data folder";

impl Builder {
    /// Opens a store to export, import or verify it, in place of starting on it. With a URL the store is that of
    /// [`Builder::connect`], and with none that of [`Builder::start`]. A cluster is refused.
    pub async fn storage(mut self, url: Option<&str>) -> Result<Storage> {
        if url.map_or(self.cluster.chosen.is_some(), |url| self.cluster.opener(url).is_some()) {
            return Err(ErrorKind::Configuration.because(CLUSTER));
        }
        let store = match url {
            Some(url) => stores::open(url).await?,
            None => self.store.take().unwrap_or_else(|| Arc::new(MemoryStore::default())),
        };
        Ok(Storage { log: self.log_in(&store), store, builder: self })
    }

    pub(super) fn log_in(&self, store: &Arc<dyn Store>) -> Arc<dyn EventStore> {
        self.event_store.clone().unwrap_or_else(|| Arc::clone(store) as _)
    }

    /// A core that folds with no cache and no snapshots but `shown`, and the snapshot store that it would have had.
    pub(crate) async fn core_with_snapshots(
        mut self,
        store: Arc<dyn Store>,
        shown: Arc<dyn SnapshotStore>,
    ) -> Result<(Arc<Core>, Arc<dyn SnapshotStore>)> {
        let stored = self.snapshot_store.replace(shown).unwrap_or_else(|| Arc::clone(&store) as _);
        (self.snapshot_cache, self.event_cache) = (None, None);
        let registry = self.assemble()?;
        Ok((self.only_core(registry, store).await?, stored))
    }
}
