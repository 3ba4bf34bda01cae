//! One sync: compare heads, push what the peer lacks, and pull what is lacking here.
//!
//! Each page is durable by itself, and the next sync starts from the heads, so one that is cut loses nothing.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use futures_util::future::join;

use crate::causality::{Budget, Frontiers, History, LOCAL, Node, REMOTE, Relation, Retrieved};
use crate::entry::{Change, Checked, Link, check_all};
use crate::ledger::{Arrival, Ledger, reaches};
use crate::log::{Fork, Pull, Resume};
use crate::protocol::{check_count, check_forks};
use crate::{ErrorKind, Exchange, NodeId, Peer, Receipt, Replica, Result, Role, limits};

/// The search for where a chain forked yields after this much, and gives up after so many attempts.
const FORK_BUDGET: u32 = 200 * LOCAL;
const FORK_ATTEMPTS: usize = 10_000;

/// What a sync did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Synced {
    /// What became of the entries that the peer was sent.
    pub sent: Receipt,
    /// What became of those that it sent.
    pub received: Receipt,
    /// How long it took.
    pub duration: Duration,
}

struct Session<'a> {
    replica: &'a Replica,
    peer: &'a dyn Peer,
    community: NodeId,
    synced: Synced,
    /// One side lacks entries that the other cannot send.
    is_withheld: bool,
}

/// A page from the peer, with its signatures checked.
struct Fetched {
    entries: Vec<Checked>,
    forks: Vec<Fork>,
    resume: Option<Resume>,
    is_withheld: bool,
}

impl Replica {
    /// Exchanges entries with a peer, until each holds all that the other held at the start.
    ///
    /// With nothing new on either side it makes one call. An entry that is found damaged here is fetched again.
    pub async fn sync_with(&self, peer: &dyn Peer) -> Result<Synced> {
        self.repair_from(peer).await?;
        loop {
            let error = match self.sync_once(peer).await {
                Err(error) if error.damaged_position.is_some() => self.log.note_damage(error),
                synced => return synced,
            };
            if !self.repair_from(peer).await? {
                return Err(error);
            }
        }
    }

    async fn sync_once(&self, peer: &dyn Peer) -> Result<Synced> {
        let (started, community) = (Instant::now(), self.log.current().await?.community()?);
        let mut session = Session::new(self, peer, community);
        session.run().await?;
        Ok(Synced { duration: started.elapsed(), ..session.synced })
    }

    /// Fetches a community's log from a peer and, having been invited, becomes a member. It can be called again if it
    /// is cut short.
    pub async fn join_through(&self, community: NodeId, peer: &dyn Peer) -> Result<Synced> {
        let (started, me, ledger) = (Instant::now(), self.id(), self.log.current().await?);
        if ledger.last_row.is_some() {
            self.check_community(community).await?;
        }
        let mut session = Session::new(self, peer, community);
        session.pull(Arrival::Received).await?;
        session.check_whole()?;
        let decide = |ledger: &Ledger| match ledger.roster.roles.get(&me) {
            Some(Role::Invited) => Ok(Some((community, Change::Joined {}))),
            Some(Role::Member | Role::Admin) => Ok(None),
            Some(_) => {
                Err(ErrorKind::RevokedAuthor.because(format!("{me} has left {community} for good; use a new key")))
            }
            None => Err(ErrorKind::UnknownAuthor
                .because(format!("{me} has not been invited to {community}; have an administrator invite it"))),
        };
        self.log.change_membership(decide).await?;
        session.run().await?;
        Ok(Synced { duration: started.elapsed(), ..session.synced })
    }

    /// After a start from a snapshot, fetches the entries that the snapshot stands for. Returns whether none is lacking
    /// any more, at once if none was.
    pub async fn backfill_from(&self, peer: &dyn Peer) -> Result<bool> {
        self.backfill(peer).await.map(|(_, is_whole)| is_whole)
    }

    /// Also returns how many entries came.
    pub(crate) async fn backfill(&self, peer: &dyn Peer) -> Result<(u64, bool)> {
        let ledger = self.log.current().await?;
        if ledger.chains.floor.is_empty() {
            return Ok((0, true));
        }
        let mut session = Session::new(self, peer, ledger.community()?);
        session.pull(Arrival::Backfilled).await?;
        let is_whole = self.log.finish_backfill().await?;
        self.accept_cuts().await?;
        Ok((session.synced.received.accepted, is_whole))
    }
}

impl<'a> Session<'a> {
    fn new(replica: &'a Replica, peer: &'a dyn Peer, community: NodeId) -> Self {
        Self { replica, peer, community, synced: Synced::default(), is_withheld: false }
    }

    async fn run(&mut self) -> Result<()> {
        let heads = self.peer.heads().await?;
        self.replica.check_community(heads.community_id).await?;
        let mut theirs = heads.tips();
        check_count(theirs.len(), limits::TIPS, "tips")?;
        if self.replica.log.current().await?.chains.tips == theirs.iter().copied().collect::<BTreeSet<_>>() {
            return Ok(());
        }
        self.push(theirs.clone()).await?;
        if !self.lacking(&theirs).await?.is_empty() {
            self.pull(Arrival::Received).await?;
        }

        // Where a chain has forked, each side took the other to be ahead on it.
        let forked = self.lacking(&theirs).await?;
        if !forked.is_empty() && !self.is_withheld {
            theirs = self.peer.heads().await?.tips();
            for tip in self.lacking(&theirs).await? {
                theirs.retain(|link| *link != tip);
                theirs.extend(self.shared_with(tip).await?);
            }
            self.push(theirs).await?;
            self.pull(Arrival::Received).await?;
        }
        let log = &self.replica.log;
        self.is_withheld |= log.current().await?.chains.lacks_old_fork(&*log.store, &heads.tips()).await?;
        self.replica.accept_cuts().await?;
        self.check_whole()
    }

    fn check_whole(&self) -> Result<()> {
        let message = "one side lacks entries that the other has pruned or not yet backfilled; \
                       sync with a member that has them, or start a new replica from a snapshot";
        let mut refused = self.synced.sent.refused.iter().chain(&self.synced.received.refused);
        if self.is_withheld || refused.any(|refusal| refusal.reason == ErrorKind::Pruned) {
            Err(ErrorKind::Pruned.because(message))
        } else {
            Ok(())
        }
    }

    async fn lacking(&self, tips: &[Link]) -> Result<Vec<Link>> {
        let (log, mut lacking) = (&self.replica.log, Vec::new());
        let chains = &log.current().await?.chains;
        for tip in tips {
            // A tip among the deleted entries may be a fork's. Below a snapshot, none is taken in before the backfill.
            if !reaches(&chains.floor, tip)
                && !chains.pruned.contains(tip)
                && chains.locate(&*log.store, tip).await?.is_none()
            {
                lacking.push(*tip);
            }
        }
        Ok(lacking)
    }

    async fn push(&mut self, have: Vec<Link>) -> Result<()> {
        let mut wanted = Pull { have, until: None, resume: None };
        loop {
            let page = self.replica.log.page_for(&wanted).await?;
            self.is_withheld |= page.withheld;
            if !page.entries.is_empty() {
                let request = Exchange { events: page.entries, forks: page.forks, ..Exchange::of(self.community) };
                let answer = self.peer.exchange(request).await?;
                self.synced.sent.add(answer.receipt());
            }
            wanted.resume = page.resume;
            if wanted.resume.is_none() {
                return Ok(());
            }
        }
    }

    /// Each page is fetched and checked while the one before it is stored.
    async fn pull(&mut self, arrival: Arrival) -> Result<()> {
        let (log, listed) = (&self.replica.log, |tips: &BTreeSet<Link>| tips.iter().copied().collect());
        let chains = &log.current().await?.chains;
        let pull = match arrival {
            Arrival::Backfilled => {
                Pull { have: listed(&chains.filled), until: Some(listed(&chains.floor)), resume: None }
            }
            _ => Pull { have: listed(&chains.tips), until: None, resume: None },
        };
        let mut next = Some(self.fetch(&pull, None).await?);
        while let Some(Fetched { entries, forks, resume, is_withheld }) = next {
            let fetching = async {
                match resume {
                    Some(_) => self.fetch(&pull, resume).await.map(Some),
                    None => Ok(None),
                }
            };
            let (fetched, receipt) = join(fetching, log.ingest(entries, &forks, arrival, self.community)).await;
            self.synced.received.add(receipt?);
            (self.is_withheld, next) = (self.is_withheld || is_withheld, fetched?);
        }
        Ok(())
    }

    async fn fetch(&self, pull: &Pull, resume: Option<Resume>) -> Result<Fetched> {
        let pull = Some(Pull { resume, ..pull.clone() });
        let answer = self.peer.exchange(Exchange { pull, ..Exchange::of(self.community) }).await?;
        check_count(answer.events.len(), limits::PAGE_ENTRIES, "entries")?;
        check_forks(&answer.forks)?;
        let resume =
            answer.resume.filter(|next| !answer.events.is_empty() && resume.is_none_or(|last| next.follows(last)));
        Ok(Fetched {
            entries: check_all(answer.events).await?,
            forks: answer.forks,
            resume,
            is_withheld: answer.withheld,
        })
    }

    /// The latest entries held here that come before a tip of the peer's in its chain.
    async fn shared_with(&self, tip: Link) -> Result<Vec<Link>> {
        let ledger = self.replica.log.current().await?;
        let mine: Vec<Link> = ledger.chains.tips.iter().filter(|mine| mine.chain == tip.chain).copied().collect();
        let mut history = ChainHistory { session: self, ledger: &ledger, staged: HashMap::default() };
        let mut frontiers = Frontiers::new([tip], mine.iter().copied());
        for _ in 0..FORK_ATTEMPTS {
            frontiers = match frontiers.compare(&mut history, Budget(FORK_BUDGET)).await? {
                Relation::Equal | Relation::StrictAscends => return Ok(vec![tip]),
                Relation::StrictDescends => return Ok(mine),
                Relation::DivergedSince { meet } => return Ok(meet),
                Relation::Disjoint => break,
                Relation::BudgetExceeded(frontiers) => frontiers,
            };
            tokio::task::yield_now().await;
        }
        // Sending the whole chain is never wrong.
        Ok(Vec::new())
    }
}

/// One chain as a tree of entries, some here and some at the peer.
struct ChainHistory<'a> {
    session: &'a Session<'a>,
    ledger: &'a Ledger,
    /// Each entry that the peer has told of, with the one before it.
    staged: HashMap<Link, Option<Link>>,
}

impl History<Link> for ChainHistory<'_> {
    async fn retrieve(&mut self, link: Link, budget: &mut Budget) -> Result<Retrieved<Link>> {
        let found =
            |previous: Option<Link>| Retrieved::Found(Node { depth: link.sequence, parents: Vec::from_iter(previous) });
        let (chains, Session { replica, peer, community, .. }) = (&self.ledger.chains, self.session);
        if link.sequence <= 1 || chains.absent().contains(&link) {
            return Ok(found(None));
        }
        if let Some(previous) = self.staged.get(&link) {
            return Ok(found(*previous));
        }
        if !budget.spend(LOCAL) {
            return Ok(Retrieved::OverBudget);
        }
        if let Some((_, entry)) = chains.load(&*replica.log.store, &link).await? {
            return Ok(found(entry.previous()));
        }
        if !budget.spend(REMOTE) {
            return Ok(Retrieved::OverBudget);
        }
        let lineage = peer.exchange(Exchange { lineage_of: Some(link), ..Exchange::of(*community) }).await?.lineage;
        let steps = lineage.iter().zip(lineage.iter().skip(1));
        let steps = steps.filter(|(link, previous)| link.chain == previous.chain && link.sequence > previous.sequence);
        self.staged = steps.map(|(link, previous)| (*link, Some(*previous))).collect();
        Ok(found(self.staged.get(&link).copied().flatten()))
    }
}
