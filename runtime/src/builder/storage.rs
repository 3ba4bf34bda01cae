//! Opening a store without starting on it, since a start may write.

use std::fmt::{self, Debug};
use std::io::{Read, Write};
use std::path::Path;
use std::sync::Arc;

use super::Builder;
use crate::adapter::{EventStore, Store};
use crate::backup;
use crate::backup::{Difference, Moved, StoreParts, Verified};
use crate::base::{ErrorKind, Result};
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
    async fn open_for(&mut self, purpose: Purpose, url: Option<&str>) -> Result<(Arc<dyn Store>, Arc<dyn EventStore>)> {
        if url.map_or(self.cluster.is_some(), |url| self.cluster_at(url).is_some()) {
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

    async fn parts_of(mut self, store: Arc<dyn Store>) -> Result<StoreParts> {
        let registry = Arc::new(self.assemble()?);
        let (_, replica) = self.open_log(&store).await?;
        let (log, snapshots, index) = (self.log_in(&store), self.snapshots_in(&store), self.index_in(&store));
        Ok(StoreParts { registry, log, replica, snapshots, index, is_index_in_commits: self.is_index_in_commits() })
    }
}

/// A store that no runtime has started on. See [`Builder::storage_at`].
///
/// Each method opens the store and closes it again, and only an import creates or upgrades it. Its future may be
/// dropped, or its process killed, at any point. It reads and writes files on the thread that polls it.
#[must_use = "it does nothing until `export`, `import` or `verify`"]
pub struct Storage {
    builder: Builder,
    url: Option<String>,
}

impl Storage {
    /// Writes the store as it is now, as JSON Lines. Others may write to it meanwhile, unless it is a replica's.
    pub async fn export(mut self, out: impl Write + Send, progress: impl FnMut(&Moved) + Send) -> Result<Moved> {
        let (_, log) = self.builder.open_for(Purpose::Reading, self.url.as_deref()).await?;
        closing(&*log, backup::export(&*log, out, progress)).await
    }

    /// [`Storage::export`] to a new file, which appears only when it is whole and durable. Until then its name ends in
    /// `.partial`, and another call carries on from what that holds. Delete that file if the store is restored from a
    /// backup meanwhile.
    pub async fn export_file(mut self, path: impl AsRef<Path>, progress: impl FnMut(&Moved) + Send) -> Result<Moved> {
        let (_, log) = self.builder.open_for(Purpose::Reading, self.url.as_deref()).await?;
        closing(&*log, backup::export_file(&*log, path.as_ref(), progress)).await
    }

    /// Fills an empty store from an export, in UTF-8 or UTF-16. Each line is checked before it is stored.
    ///
    /// No runtime may be running on the store, and none starts until an import has ended. One that fails may have
    /// stored a part, and another call with the same export carries on.
    pub async fn import(mut self, export: impl Read + Send, progress: impl FnMut(&Moved) + Send) -> Result<Moved> {
        let lines = backup::after_header(export)?;
        let (_, log) = self.builder.open_for(Purpose::Filling, self.url.as_deref()).await?;
        closing(&*log, backup::import(&*log, lines, progress)).await
    }

    /// Replays the log, and gives `found` whatever else in the store disagrees with it. It writes nothing, and others
    /// may write meanwhile.
    pub async fn verify(
        mut self,
        mut found: impl FnMut(Difference) + Send,
        mut progress: impl FnMut(&Verified) + Send,
    ) -> Result<Verified> {
        let (store, log) = self.builder.open_for(Purpose::Reading, self.url.as_deref()).await?;
        let verifying = async { backup::verify(self.builder.parts_of(store).await?, &mut found, &mut progress).await };
        closing(&*log, verifying).await
    }
}

impl Debug for Storage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Storage").finish_non_exhaustive()
    }
}

async fn closing<T>(log: &dyn EventStore, work: impl Future<Output = T>) -> T {
    let done = work.await;
    log.close().await;
    done
}
