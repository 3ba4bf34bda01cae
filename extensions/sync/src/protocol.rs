//! The messages of a sync, whatever carries them, and how a replica answers them.

use std::collections::BTreeMap;

use ensue::adapter::async_trait;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::entry::{Link, check_all};
use crate::ledger::Arrival;
use crate::log::{Fork, Pull, Resume};
use crate::{ErrorKind, NodeId, Receipt, Replica, Result, limits};

/// Another replica, as one that syncs with it sees it. Whatever implements this must let only members through.
///
/// A [`Replica`] in the same process is one. The messages are to be carried as their JSON, byte for byte.
/// Implement it with [`async_trait`](macro@ensue::adapter::async_trait).
#[async_trait]
pub trait Peer: Send + Sync {
    /// What it holds.
    async fn heads(&self) -> Result<Heads>;

    /// Gives it entries, and asks it for some.
    async fn exchange(&self, request: Exchange) -> Result<Answer>;
}

/// What a replica holds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Heads {
    pub(crate) community_id: NodeId,
    /// Its Lamport clock. This and the next are only for information.
    head: u64,
    heads_by_type: BTreeMap<String, u64>,
    heads_by_author: BTreeMap<NodeId, Vec<Link>>,
}

impl Heads {
    pub(crate) fn tips(&self) -> Vec<Link> {
        self.heads_by_author.values().flatten().copied().collect()
    }
}

/// A request that carries entries, asks for them, or both.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Exchange {
    pub(crate) community_id: NodeId,
    #[serde(default)]
    pub(crate) events: Vec<Box<RawValue>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) forks: Vec<Fork>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) pull: Option<Pull>,
    /// Asks what comes before an entry in its chain.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) lineage_of: Option<Link>,
}

impl Exchange {
    pub(crate) fn of(community_id: NodeId) -> Self {
        Self { community_id, events: Vec::new(), forks: Vec::new(), pull: None, lineage_of: None }
    }
}

/// The answer to an [`Exchange`].
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Answer {
    accepted: u64,
    duplicates: u64,
    waiting: u64,
    rejected: u64,
    rejected_reasons: Vec<crate::Refusal>,
    new_head: u64,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) events: Vec<Box<RawValue>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) forks: Vec<Fork>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) resume: Option<Resume>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(crate) withheld: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) lineage: Vec<Link>,
}

impl Answer {
    /// What became of the entries that the request carried.
    pub fn receipt(&self) -> Receipt {
        let Self { accepted, duplicates, waiting, .. } = *self;
        Receipt { accepted, duplicates, waiting, refused: self.rejected_reasons.clone() }
    }
}

pub(crate) fn check_count(count: usize, limit: usize, what: &str) -> Result<()> {
    let too_many = || ErrorKind::TooLarge.because(format!("the message has {count} {what}, and the limit is {limit}"));
    if count > limit { Err(too_many()) } else { Ok(()) }
}

pub(crate) fn check_forks(forks: &[Fork]) -> Result<()> {
    check_count(forks.len(), limits::PAGE_ENTRIES, "forks")?;
    check_count(forks.iter().map(|fork| fork.beside.len()).sum(), limits::TIPS, "tips beside its forks")
}

#[async_trait]
impl Peer for Replica {
    async fn heads(&self) -> Result<Heads> {
        let ledger = self.log.current().await?;
        let chains = &ledger.chains;
        Ok(Heads {
            community_id: ledger.community()?,
            head: chains.lamport,
            heads_by_type: chains.by_type.clone(),
            heads_by_author: chains.authors.values().map(|author| (*author, chains.tips_of(*author))).collect(),
        })
    }

    async fn exchange(&self, Exchange { community_id, events, forks, pull, lineage_of }: Exchange) -> Result<Answer> {
        self.check_community(community_id).await?;
        check_count(events.len(), limits::PAGE_ENTRIES, "entries")?;
        check_forks(&forks)?;
        let tips = pull.iter().map(|pull| pull.have.len().max(pull.until.as_ref().map_or(0, Vec::len)));
        check_count(tips.sum(), limits::TIPS, "tips")?;

        let mut answer = Answer::default();
        if !events.is_empty() {
            let receipt = self.log.ingest(check_all(events).await?, &forks, Arrival::Received, community_id).await?;
            (answer.accepted, answer.duplicates, answer.waiting) =
                (receipt.accepted, receipt.duplicates, receipt.waiting);
            (answer.rejected, answer.rejected_reasons) = (receipt.refused.len() as u64, receipt.refused);
            self.accept_cuts().await?;
        }
        if let Some(pull) = pull {
            let page = self.log.page_for(&pull).await.map_err(|error| self.log.note_damage(error))?;
            (answer.events, answer.resume, answer.withheld) = (page.entries, page.resume, page.withheld);
            answer.forks = page.forks;
        }
        if let Some(link) = lineage_of {
            answer.lineage = self.log.lineage(link).await?;
        }
        Ok(Answer { new_head: self.log.current().await?.chains.lamport, ..answer })
    }
}
