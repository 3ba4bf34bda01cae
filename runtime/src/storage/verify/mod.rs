//! Compares a store with its own log.
//!
//! Others may be writing. So each check is made as of a length of the log, and what has moved on since is no difference.

mod actors;
mod indexes;
mod log;
mod names;
mod snapshots;

use std::sync::{Arc, Mutex};

use serde::Serialize;

use self::snapshots::Shown;
use super::archive;
use crate::adapter::{Archive, EventStore, SnapshotStore, Store};
use crate::core::Core;
use crate::guard::lock;
use crate::{Builder, Result};

const RESTORE: &str = "restore the store from a backup, since this cannot be worked out again";

/// Something in a store that its log does not bear out.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Difference {
    /// Where it is: `log`, `name`, `command`, `checkpoint`, `actor`, `snapshot`, `pack` or `index`.
    pub part: &'static str,
    /// What is wrong, in one line.
    pub message: String,
    /// How to mend it, in one line.
    pub remedy: String,
}

/// What [`Storage::verify`](super::Storage::verify) has looked at.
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

type Report<'a> = &'a mut (dyn FnMut(&Verified, Option<&Difference>) + Send);

struct Audit<'a> {
    /// It folds from no snapshot but those that are put in `shown`.
    core: &'a Core,
    shown: &'a Shown,
    stored: &'a dyn SnapshotStore,
    archive: &'a dyn Archive,
    findings: Mutex<(Verified, Report<'a>)>,
}

pub(super) async fn verify(
    builder: Builder,
    store: Arc<dyn Store>,
    log: &dyn EventStore,
    mut report: impl FnMut(&Verified, Option<&Difference>) + Send,
) -> Result<Verified> {
    let (archive, shown) = (archive(log)?, Arc::new(Shown::default()));
    let (core, stored) = builder.core_with_snapshots(store, Arc::clone(&shown) as _).await?;
    let findings = Mutex::new((Verified::default(), &mut report as Report<'_>));
    let audit = Audit { core: &core, shown: &shown, stored: &*stored, archive, findings };
    let checked = audit.check_all().await;
    core.lifecycle.shut_down().await;
    checked.map(|()| lock(&audit.findings).0)
}

impl Audit<'_> {
    async fn check_all(&self) -> Result<()> {
        self.core.refuse_a_replicas_store().await?;
        self.check_log().await?;
        self.check_commands().await?;
        self.check_checkpoints().await?;
        for kind in &self.core.registry.kinds {
            self.check_actors(kind).await?;
            self.check_event_indexes(kind).await?;
        }
        Ok(())
    }

    fn count(&self, add: impl FnOnce(&mut Verified)) {
        let (verified, report) = &mut *lock(&self.findings);
        add(verified);
        report(verified, None);
    }

    fn differ(&self, part: &'static str, message: String, remedy: impl Into<String>) {
        let (verified, report) = &mut *lock(&self.findings);
        verified.differences += 1;
        report(verified, Some(&Difference { part, message, remedy: remedy.into() }));
    }

    /// False on a replica that lacks its first events, as it may.
    async fn is_whole(&self) -> Result<bool> {
        match &self.core.replication {
            Some(replication) => Ok(replication.is_whole().await?),
            None => Ok(true),
        }
    }
}
