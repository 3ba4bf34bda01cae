//! Opening a store without starting on it, since a start may write.

use std::sync::Arc;

use super::Builder;
use crate::adapter::{EventStore, SnapshotStore, Store};
use crate::backup::Storage;
use crate::base::{ErrorKind, Result};
use crate::runtime::Core;
use crate::stores::{self, MemoryStore, Purpose};

const CLUSTER: &str = "a cluster has no one store to export, import or verify; back up and restore its streams with \
                       the tools of NATS, and to verify a node, give `--store` one of the `copy.db` in its data folder";

impl Builder {
    /// The store that [`Builder::connect`] would start on, to export, import or verify instead. A cluster is refused,
    /// and so is `memory:`.
    pub fn storage_at(self, url: impl AsRef<str>) -> Storage {
        Storage { builder: self, url: Some(url.as_ref().to_owned()) }
    }

    /// Like [`Builder::storage_at`], for the store that [`Builder::start`] would use.
    pub fn storage(self) -> Storage {
        Storage { builder: self, url: None }
    }

    /// The store, and the log that it has or that takes its place.
    pub(crate) async fn open_for(
        &mut self,
        purpose: Purpose,
        url: Option<&str>,
    ) -> Result<(Arc<dyn Store>, Arc<dyn EventStore>)> {
        if url.map_or(self.cluster.chosen.is_some(), |url| self.cluster.opener(url).is_some()) {
            return Err(ErrorKind::Configuration.because(CLUSTER));
        }
        let store = match (url, self.store.take()) {
            (Some(url), _) => stores::open_for(purpose, url).await?,
            (None, Some(store)) => store,
            (None, None) if self.event_store.is_some() => Arc::new(MemoryStore::default()),
            (None, None) => return Err(ErrorKind::Configuration.because("name a store, or give the builder one")),
        };
        let log = self.log_in(&store);
        Ok((store, log))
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
