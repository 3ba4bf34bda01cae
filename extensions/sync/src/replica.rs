//! The handle of a replica, and what it can tell of itself.

use std::any::Any;
use std::collections::BTreeMap;
use std::fmt::{self, Debug};
use std::sync::Arc;

use ensue::__private::replica;
use ensue::adapter::Position;
use ensue::{Builder, EventId, Runtime, SystemId, VectorClock};
use serde::Serialize;

use crate::causality::{Budget, Frontiers, Relation};
use crate::ledger::rows::{Stamped, Verdict};
use crate::log::{ReplicaStore, SignedLog, StreamHistory};
use crate::pages::{last_row_of, row};
use crate::{ErrorKind, NodeId, NodeKey, Result, Role};

/// It is not exported, so the traits that need it can gain methods.
pub trait Sealed {}

impl Sealed for Builder {}

/// Adds [`replica`](Replicate::replica) to a runtime's builder. It is sealed.
pub trait Replicate: Sealed {
    /// Makes the store a replica, which signs what it writes with `key`. The store must be new, or a replica already.
    ///
    /// It takes commands once it has [created a community](Replica::create_community) or joined one.
    #[must_use]
    fn replica(self, key: NodeKey) -> Self;
}

impl Replicate for Builder {
    fn replica(self, key: NodeKey) -> Self {
        replica::wrap(self, |store| async {
            let log = SignedLog::open(store, key).await?;
            Ok((Arc::new(ReplicaStore(Arc::clone(&log))) as _, log as _))
        })
    }
}

/// One member's copy of a community's log. Clones share it, and several processes may open its store.
#[derive(Clone)]
pub struct Replica {
    pub(crate) runtime: Runtime,
    pub(crate) log: Arc<SignedLog>,
}

/// Where a replica stands.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// This node.
    pub node: NodeId,
    /// Its community, once it has one.
    pub community: Option<NodeId>,
    /// Every node that has been invited.
    pub members: BTreeMap<NodeId, Role>,
    /// Its Lamport clock.
    pub lamport: u64,
    /// How far it has each chain. An author has one chain for each store that it has written to.
    pub clock: VectorClock,
    /// The author of each of those chains.
    pub authors: BTreeMap<String, NodeId>,
    /// The entries that wait in this process for others that they follow.
    pub waiting: usize,
    /// It started from a snapshot, and lacks some of the entries that the snapshot stands for.
    pub is_backfilling: bool,
    /// How far retention has deleted each chain.
    pub pruned: VectorClock,
}

/// Who wrote an event, and knowing what.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Authorship {
    /// The node that signed it.
    pub author: NodeId,
    /// Its Lamport time, which the events of one command share.
    pub lamport: u64,
    /// Its author's vector clock, with it counted.
    pub clock: VectorClock,
    /// Its actor's heads when it was written.
    pub parents: Vec<EventId>,
    /// It does not count: its author was revoked, or its command id was used before.
    pub is_void: bool,
}

impl Replica {
    /// The replica of a runtime that was built with [`Replicate::replica`].
    pub fn of(runtime: &Runtime) -> Result<Self> {
        let log = replica::replication_of(runtime).and_then(|log| (log as Arc<dyn Any + Send + Sync>).downcast().ok());
        let plain = || ErrorKind::NotAllowed.because("this runtime is no replica; add `.replica(key)` to its builder");
        Ok(Self { runtime: runtime.clone(), log: log.ok_or_else(plain)? })
    }

    /// Its runtime.
    pub fn runtime(&self) -> &Runtime {
        &self.runtime
    }

    /// This node's id.
    pub fn id(&self) -> NodeId {
        self.log.key.id()
    }

    /// Where it stands now.
    pub async fn status(&self) -> Result<Status> {
        let ledger = self.log.current().await?;
        ledger.check_installed()?;
        let chains = &ledger.chains;
        Ok(Status {
            node: self.id(),
            community: ledger.roster.community,
            members: ledger.roster.roles.clone(),
            lamport: chains.lamport,
            clock: chains.clock(),
            authors: chains.authors.iter().map(|(chain, author)| (chain.to_string(), *author)).collect(),
            waiting: self.log.entries_waiting().await,
            is_backfilling: !chains.floor.is_empty(),
            pruned: chains.pruned.iter().map(|tip| (tip.chain.to_string(), tip.sequence)).collect(),
        })
    }

    pub(crate) async fn check_community(&self, community: NodeId) -> Result<()> {
        let own = self.log.current().await?.community()?;
        let other =
            || ErrorKind::UnknownAuthor.because(format!("one replica is of {own}, and the other of {community}"));
        if own == community { Ok(()) } else { Err(other()) }
    }

    /// Who wrote an event. `None` when its entry is not stored here.
    pub async fn authorship(&self, event: EventId) -> Result<Option<Authorship>> {
        let (ledger, store) = (self.log.current().await?, &*self.log.store);
        let stamped = row(store, event).await?.and_then(|row| Stamped::of(&row.event).ok());
        let Some((stamp, link)) = stamped.and_then(|stamped| stamped.stamp.zip(stamped.tail.entry)) else {
            return Ok(None);
        };
        Ok(ledger.chains.load(store, &link).await?.map(|(_, entry)| Authorship {
            author: entry.body.author,
            lamport: entry.body.lamport,
            clock: entry.body.clock,
            parents: stamp.parents,
            is_void: ledger.verdict(&link.hash) != Verdict::Counts,
        }))
    }

    /// The events of an actor that no other descends from: one, unless there is a fork that no command has closed.
    pub async fn heads_of(&self, actor: SystemId) -> Result<Vec<EventId>> {
        let last = last_row_of(&*self.log.store, actor, Position::MAX).await?;
        Ok(last.map(|row| Stamped::of(&row.event)).transpose()?.iter().flat_map(|it| it.tail.head_ids()).collect())
    }

    /// How two sets of an actor's events stand to each other, reading its history from the store at most `reads` times.
    pub async fn compare(&self, actor: SystemId, from: Frontiers, reads: u32) -> Result<Relation> {
        from.compare(&mut StreamHistory::stored(&*self.log.store, actor), Budget(reads)).await
    }
}

impl Debug for Replica {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Replica").field("id", &self.id()).finish_non_exhaustive()
    }
}
