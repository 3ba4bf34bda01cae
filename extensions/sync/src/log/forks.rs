//! Forks that begin among the entries that retention has deleted, as when an old backup is restored and written to.
//!
//! The hashes are gone, so the replica that deleted them cannot tell a fork's first entry from an old one that comes
//! again. A sender that holds both branches can, and says so. The rest of the fork follows a stored entry.

use ensue::adapter::EventStore;
use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use super::lookup::Reach;
use crate::Result;
use crate::entry::Link;
use crate::ledger::{Chains, Place, Run, reaches};

/// A sender's word that an entry branches off before some links of its chain. That stays true however late it arrives.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Fork {
    first: Link,
    pub(crate) beside: Vec<Link>,
}

impl Fork {
    /// `first` must be none of `have`, nor come before any of them.
    pub(super) fn new(first: Link, have: &[Link]) -> Self {
        Self { first, beside: have.iter().filter(|link| link.chain == first.chain).copied().collect() }
    }
}

impl Chains {
    /// Whether an asker has what comes just before the first entry that it lacks of a run.
    pub(super) async fn is_rooted(&self, store: &dyn EventStore, run: &Run, had: &Reach) -> Result<bool> {
        let Some(parent) = run.parent.filter(|_| had.of(run) < run.first()) else { return Ok(true) };
        let stored = self.locate(store, &parent).await?;
        Ok(stored.is_none_or(|(run, _)| had.includes(Place { run: run.id, sequence: parent.sequence })))
    }

    /// The first entries of those forks that are surely none of the deleted ones.
    pub(super) async fn never_pruned(&self, store: &dyn EventStore, forks: &[Fork]) -> Result<HashSet<Link>> {
        let mut new = HashSet::default();
        for Fork { first, beside } in forks.iter().filter(|fork| reaches(&self.pruned, &fork.first)) {
            let mut roots = HashSet::default();
            for link in beside {
                roots.extend(self.root_of(store, *link).await?);
            }
            if self.pruned.iter().all(|tip| tip.chain != first.chain || roots.contains(tip)) {
                new.insert(*first);
            }
        }
        Ok(new)
    }

    /// The latest entry that is not stored, at or before a link in its chain.
    async fn root_of(&self, store: &dyn EventStore, mut link: Link) -> Result<Option<Link>> {
        while let Some((run, _)) = self.locate(store, &link).await? {
            let Some(parent) = run.parent else { return Ok(None) };
            link = parent;
        }
        Ok(Some(link))
    }
}
