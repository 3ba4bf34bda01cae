//! The syncs with one peer: when each starts, and what is told of it.

use std::collections::BTreeSet;
use std::time::Duration;

use ensue::Timestamp;
use metrics::{counter, gauge, histogram};
use tokio::sync::watch;
use tokio::time::sleep;

use crate::bytes::Bytes;
use crate::entry::Link;
use crate::{Error, ErrorKind, HttpPeer, NodeId, Peer, Replica, Result, Synced};

const FIRST_RETRY: Duration = Duration::from_secs(1);

/// How the syncs with one peer have gone, since the gossip started.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PeerStatus {
    /// Its URL.
    pub url: String,
    /// The node that last answered there.
    pub node: Option<NodeId>,
    /// When a sync with it last succeeded.
    pub synced_at: Option<Timestamp>,
    /// How many have failed since.
    pub failures: u32,
    /// Why the latest failed, if it did.
    pub error: Option<Error>,
    /// The entries that it has accepted, in the syncs that succeeded.
    pub sent: u64,
    /// The entries that have been accepted from it.
    pub received: u64,
    /// The entries that either side has refused.
    pub refused: u64,
    /// The entries below this replica's first snapshot that have been fetched from it.
    pub backfilled: u64,
    /// In the last sync that succeeded, it lacked some of those. Only another member can end the backfill.
    pub cannot_backfill: bool,
}

impl PeerStatus {
    pub(super) fn ended(&self) -> Self {
        Self {
            error: Some(ErrorKind::Store.because("gossip has ended, since the runtime has been shut down")),
            ..self.clone()
        }
    }
}

#[derive(Debug)]
pub(super) struct Report {
    pub(super) status: PeerStatus,
    /// The demands that had been made when its sync began.
    pub(super) answers: u64,
}

pub(super) struct Rounds {
    replica: Replica,
    peer: HttpPeer,
    every: Duration,
    demands: watch::Receiver<u64>,
    tips: watch::Receiver<BTreeSet<Link>>,
    report: watch::Sender<Report>,
}

pub(crate) struct CaughtUp {
    pub(crate) synced: Synced,
    pub(crate) backfilled: u64,
    pub(crate) cannot_backfill: bool,
}

/// Syncs, and fetches what a start from a snapshot left out.
pub(crate) async fn catch_up(replica: &Replica, peer: &dyn Peer) -> Result<CaughtUp> {
    let first = match replica.sync_with(peer).await {
        Err(error) if error.kind() != ErrorKind::Pruned => return Err(error),
        first => first,
    };
    let (backfilled, is_whole) = replica.backfill(peer).await?;
    // The peer may have lacked what this replica had yet to backfill from it, or the other way round.
    let synced = if first.is_err() && is_whole { replica.sync_with(peer).await? } else { first? };
    Ok(CaughtUp { synced, backfilled, cannot_backfill: !is_whole })
}

impl Rounds {
    pub(super) fn new(
        replica: &Replica,
        peer: HttpPeer,
        every: Duration,
        demands: watch::Receiver<u64>,
        tips: watch::Receiver<BTreeSet<Link>>,
    ) -> (Self, watch::Receiver<Report>) {
        let status = PeerStatus { url: peer.url().to_owned(), ..PeerStatus::default() };
        let (report, reports) = watch::channel(Report { status, answers: 0 });
        (Self { replica: replica.clone(), peer, every, demands, tips, report }, reports)
    }

    pub(super) async fn run(mut self) {
        let mut status = self.report.borrow().status.clone();
        loop {
            let answers = *self.demands.borrow_and_update();
            self.tips.mark_unchanged();
            let shared = self.round(&mut status).await;
            self.report.send_replace(Report { status: status.clone(), answers });

            // A peer that failed is left alone, however much is written meanwhile.
            let news = async {
                while shared.is_some() && self.tips.changed().await.is_ok() {
                    if shared.as_ref() != Some(&self.tips.borrow_and_update()) {
                        return true;
                    }
                }
                false
            };
            tokio::select! {
                () = sleep(pause(self.every, status.failures)) => {}
                Ok(()) = self.demands.changed() => {}
                true = news => {}
            }
        }
    }

    /// Returns tips that the peer is now known to have.
    async fn round(&self, status: &mut PeerStatus) -> Option<BTreeSet<Link>> {
        let attempt = async {
            self.replica.repair_from(&self.peer).await?;
            let before = self.replica.log.current().await?.chains.tips.clone();
            catch_up(&self.replica, &self.peer).await.map(|synced| (before, synced))
        };
        let (outcome, peer) = (attempt.await, status.url.clone());
        status.node = self.peer.node();
        let label = if outcome.is_ok() { "done" } else { "failed" };
        counter!("ensue_sync_rounds_total", "peer" => peer.clone(), "outcome" => label).increment(1);
        match outcome {
            Ok((shared, CaughtUp { synced, backfilled, cannot_backfill })) => {
                if cannot_backfill && !status.cannot_backfill {
                    tracing::warn!(peer, "this peer lacks entries that the backfill needs");
                }
                (status.backfilled, status.cannot_backfill) = (status.backfilled + backfilled, cannot_backfill);
                record(status, &synced);
                Some(shared)
            }
            Err(error) => {
                if status.error.as_ref() != Some(&error) {
                    tracing::warn!(peer, %error, "a sync failed, and will be tried again");
                }
                (status.failures, status.error) = (status.failures.saturating_add(1), Some(error));
                None
            }
        }
    }
}

fn record(status: &mut PeerStatus, Synced { sent, received, duration }: &Synced) {
    let (peer, now) = (status.url.clone(), Timestamp::now());
    (status.synced_at, status.failures, status.error) = (Some(now), 0, None);
    gauge!("ensue_sync_last_success_seconds", "peer" => peer.clone()).set(now.as_second() as f64);
    histogram!("ensue_sync_seconds", "peer" => peer.clone()).record(*duration);
    for (direction, receipt, total) in [("sent", sent, &mut status.sent), ("received", received, &mut status.received)]
    {
        *total = total.saturating_add(receipt.accepted);
        status.refused += receipt.refused.len() as u64;
        counter!("ensue_sync_entries_total", "peer" => peer.clone(), "direction" => direction)
            .increment(receipt.accepted);
        for refusal in &receipt.refused {
            counter!("ensue_sync_refused_total", "peer" => peer.clone(), "reason" => refusal.reason.to_string())
                .increment(1);
        }
        if let Some(first) = receipt.refused.first() {
            tracing::warn!(peer, direction, count = receipt.refused.len(), first = ?first.message, "entries were refused");
        }
    }
}

/// A retry comes up to a quarter early, so that the clients of a hub that was down do not all return at once.
fn pause(every: Duration, failures: u32) -> Duration {
    let Some(doublings) = failures.checked_sub(1) else { return every };
    let pause = FIRST_RETRY.saturating_mul(2_u32.saturating_pow(doublings)).min(every);
    pause - pause / 1024 * Bytes::<1>::random().map_or(0, |Bytes([byte])| byte.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pause_doubles_with_each_failure_up_to_the_interval() {
        let every = Duration::from_secs(300);
        assert_eq!(pause(every, 0), every);
        for (failures, seconds) in [(1, 1), (2, 2), (5, 16), (10, 300), (u32::MAX, 300)] {
            let longest = Duration::from_secs(seconds);
            assert!((longest * 3 / 4..=longest).contains(&pause(every, failures)), "{failures}");
        }
    }
}
