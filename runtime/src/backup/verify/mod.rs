//! Compares a store with its own log.
//!
//! Others may be writing. So each check is made as of a length of the log, and what has moved on since is no difference.

mod actors;
mod indexes;
mod log;
mod names;
mod snapshots;

use std::fmt::{self, Display};
use std::sync::{Arc, Mutex};

use serde::Serialize;

use self::snapshots::ChosenSnapshots;
use super::archive;
use crate::actor::Registry;
use crate::adapter::{Archive, EventStore, SearchIndex, SnapshotStore};
use crate::base::{ErrorKind, Result, lock};
use crate::load::{Loader, ReplicaFold, SharedCaches};

const RESTORE: &str = "restore the store from a backup, since this cannot be worked out again";

/// Something in a store that disagrees with its log.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Difference {
    /// Where it is.
    pub part: Part,
    /// What is wrong, in one line.
    pub message: String,
    /// How to mend it, in one line.
    pub remedy: String,
}

/// Where a [`Difference`] is. It displays and serializes in lowercase.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Part {
    /// The events' positions, versions, ids and metadata.
    Log,
    /// The mappings of business ids.
    Name,
    /// The record of a command id.
    Command,
    /// The place of a projection or a reaction.
    Checkpoint,
    /// An actor whose events do not replay.
    Actor,
    /// A snapshot.
    Snapshot,
    /// An event pack.
    Pack,
    /// A search index.
    Index,
}

impl Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// What [`Storage::verify`](crate::storage::Storage::verify) has looked at.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Verified {
    /// The events that it read.
    pub events: u64,
    /// The actors that it replayed.
    pub actors: u64,
    /// The actors that it could not replay, since the model lacks their types.
    pub unknown_actors: u64,
    /// The snapshots that it compared. Those of another version of the model are never used, and are left out.
    pub snapshots: u64,
    /// The actors and events that it compared with an index. What the next search would index anew is left out.
    pub indexed: u64,
    /// The differences that it found.
    pub differences: u64,
}

struct Findings<'a> {
    verified: Verified,
    found: &'a mut (dyn FnMut(Difference) + Send),
    progress: &'a mut (dyn FnMut(&Verified) + Send),
}

/// A store to verify, and the model to replay it with.
pub(crate) struct StoreParts {
    pub(crate) registry: Arc<Registry>,
    pub(crate) log: Arc<dyn EventStore>,
    pub(crate) replica: Option<Arc<dyn ReplicaFold>>,
    pub(crate) snapshots: Arc<dyn SnapshotStore>,
    pub(crate) index: Arc<dyn SearchIndex>,
    pub(crate) is_index_in_commits: bool,
}

struct Verifier<'a> {
    store: &'a StoreParts,
    archive: &'a dyn Archive,
    /// It has no cache, and no snapshot but those that are put in `chosen`.
    loader: Loader,
    chosen: Arc<ChosenSnapshots>,
    findings: Mutex<Findings<'a>>,
}

pub(crate) async fn verify(
    store: StoreParts,
    found: &mut (dyn FnMut(Difference) + Send),
    progress: &mut (dyn FnMut(&Verified) + Send),
) -> Result<Verified> {
    let (chosen, no_caches) = (Arc::new(ChosenSnapshots::default()), SharedCaches::new(None, None));
    let loader =
        Loader::new(&store.registry, &store.log, Arc::clone(&chosen) as _, no_caches, "", store.replica.clone());
    let findings = Mutex::new(Findings { verified: Verified::default(), found, progress });
    let verifier = Verifier { store: &store, archive: archive(&*store.log)?, loader, chosen, findings };
    verifier.check_all().await.map(|()| lock(&verifier.findings).verified)
}

impl Verifier<'_> {
    async fn check_all(&self) -> Result<()> {
        self.check_log().await?;
        self.check_commands().await?;
        self.check_checkpoints().await?;
        for actor_type in &self.store.registry.types {
            self.check_actors(actor_type).await?;
            match self.check_event_indexes(actor_type).await {
                // The rows that do not decode have been named.
                Err(error) if error.kind() == ErrorKind::Store && lock(&self.findings).verified.differences > 0 => {}
                checked => checked?,
            }
        }
        Ok(())
    }

    fn count(&self, add: impl FnOnce(&mut Verified)) {
        let Findings { verified, progress, .. } = &mut *lock(&self.findings);
        add(verified);
        progress(verified);
    }

    fn report(&self, part: Part, message: String, remedy: impl Into<String>) {
        let Findings { verified, found, .. } = &mut *lock(&self.findings);
        verified.differences += 1;
        found(Difference { part, message, remedy: remedy.into() });
    }
}
