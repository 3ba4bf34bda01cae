//! The background work of a replica: syncing with its peers, and writing snapshots.

mod rounds;
mod upkeep;

use std::collections::BTreeSet;
use std::time::Duration;

use futures_util::future::{join, join_all, select};
pub use rounds::PeerStatus;
#[cfg(feature = "console")]
pub(crate) use rounds::{CaughtUp, catch_up};
use rounds::{Report, Rounds};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
pub use upkeep::SnapshotSchedule;

use crate::entry::Link;
use crate::{HttpPeer, Replica, Result};

/// The watch on the log looks this often whether the runtime has been shut down.
const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// Keeps an interval of zero from spinning.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(10);

/// Keeps a replica in step with its peers: at the start, on a timer, and soon after its log grows, whether by a command
/// of any process or by another sync. One peer that is down or slow does not hold up the others.
#[derive(Debug)]
#[must_use = "gossip does nothing until `start`"]
pub struct Gossip {
    replica: Replica,
    peers: Vec<HttpPeer>,
    every: Duration,
    push_after: Option<Duration>,
    snapshots: Option<SnapshotSchedule>,
}

/// [`Gossip`] at work. It ends when this is dropped or the runtime shuts down; a sync that is cut loses nothing.
#[derive(Debug)]
#[must_use = "gossip stops when this is dropped"]
pub struct Gossiping {
    /// Counts the calls of [`Gossiping::sync_now`].
    demands: watch::Sender<u64>,
    reports: Vec<watch::Receiver<Report>>,
    task: JoinSet<()>,
}

impl Gossip {
    /// Gossip with no peer and no snapshots.
    pub fn new(replica: &Replica) -> Self {
        let (every, push_after) = (Duration::from_secs(5 * 60), Some(Duration::from_millis(100)));
        Self { replica: replica.clone(), peers: Vec::new(), every, push_after, snapshots: None }
    }

    /// Adds a peer.
    pub fn peer(mut self, peer: HttpPeer) -> Self {
        self.peers.push(peer);
        self
    }

    /// The longest pause between two syncs with a peer. The default is five minutes.
    ///
    /// After a failure the pause is about a second, and doubles up to this.
    pub fn every(self, pause: Duration) -> Self {
        Self { every: pause.max(SHORTEST_INTERVAL), ..self }
    }

    /// How long new entries gather before they are pushed. The default is 100 ms, and `None` leaves them to the timer.
    pub fn push_after(self, delay: impl Into<Option<Duration>>) -> Self {
        Self { push_after: delay.into(), ..self }
    }

    /// Also writes snapshots. Let only one of a replica's processes do so.
    pub fn snapshots(self, snapshots: SnapshotSchedule) -> Self {
        Self { snapshots: Some(snapshots), ..self }
    }

    /// Starts it on the current Tokio runtime.
    pub fn start(self) -> Gossiping {
        let Self { replica, peers, every, push_after, snapshots } = self;
        let (demands, tips) = (watch::Sender::new(0), watch::Sender::new(BTreeSet::new()));
        let rounds =
            peers.into_iter().map(|peer| Rounds::new(&replica, peer, every, demands.subscribe(), tips.subscribe()));
        let (rounds, reports): (Vec<_>, Vec<_>) = rounds.unzip();

        let mut task = JoinSet::new();
        task.spawn(async move {
            let upkeep = join_all(snapshots.map(|snapshots| snapshots.run(&replica)));
            let work = join(join_all(rounds.into_iter().map(Rounds::run)), upkeep);
            select(Box::pin(watch_until_shutdown(&replica, push_after, &tips)), Box::pin(work)).await;
        });
        Gossiping { demands, reports, task }
    }
}

impl Gossiping {
    /// How each peer has fared, in the order that they were added.
    pub fn status(&self) -> Vec<PeerStatus> {
        self.reports.iter().map(|report| report.borrow().status.clone()).collect()
    }

    /// Syncs with every peer, even one that is being left alone after a failure, and tells how that went.
    pub async fn sync_now(&self) -> Vec<PeerStatus> {
        self.demands.send_modify(|count| *count += 1);
        let demand = *self.demands.borrow();
        let answer = async |mut report: watch::Receiver<Report>| {
            let answered = report.wait_for(|report| report.answers >= demand).await.map(|report| report.status.clone());
            answered.unwrap_or_else(|_| report.borrow().status.ended())
        };
        join_all(self.reports.iter().cloned().map(answer)).await
    }

    /// Stops it, and returns when it no longer uses the store.
    pub async fn stop(mut self) {
        self.task.shutdown().await;
    }
}

async fn watch_until_shutdown(replica: &Replica, push_after: Option<Duration>, tips: &watch::Sender<BTreeSet<Link>>) {
    while !replica.runtime.cursor().await.is_err_and(|error| error.kind() == ensue::ErrorKind::ShutDown) {
        match push_after {
            Some(delay) if publish_growth(replica, tips).await.is_ok() => sleep(delay).await,
            _ => sleep(LONGEST_WAIT).await,
        }
    }
}

/// Publishes the log's tips, and then waits a while for it to grow.
async fn publish_growth(replica: &Replica, tips: &watch::Sender<BTreeSet<Link>>) -> Result<()> {
    let (end, _) = replica.log.store.heads(&[]).await?;
    let now = replica.log.current().await?.chains.tips.clone();
    tips.send_if_modified(|known| std::mem::replace(known, now) != *known);
    let _woken_or_not = timeout(LONGEST_WAIT, replica.log.store.wait_for_events(end)).await;
    Ok(())
}
