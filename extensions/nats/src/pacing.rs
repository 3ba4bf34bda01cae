//! Makes the busy partitions of one node commit side by side, in rounds.
//!
//! A caller's next command is mostly for another partition. Out of step, each partition would commit again as soon as
//! it was done, with the few commands that it had, and a small commit costs a cluster as much as a large one.

use std::sync::Arc;
use std::time::Duration;

use ensue::__private::cluster::Pacer;
use ensue::adapter::async_trait;
use tokio::sync::watch;

/// The longest that a partition waits for the others' commits, however slow its own are.
const LONGEST_WAIT: Duration = Duration::from_millis(20);

/// A round ends when all the commits that began in it have ended.
#[derive(Default)]
pub(crate) struct CommitRounds(watch::Sender<Round>);

#[derive(Clone, Copy, Default)]
struct Round {
    number: u64,
    commits: usize,
}

/// A commit that is part of a round until this is dropped.
struct UnderWay {
    rounds: Arc<CommitRounds>,
    round: u64,
}

#[async_trait]
impl Pacer for CommitRounds {
    async fn wait(&self, last_commit: Duration) {
        self.wait_at_most(LONGEST_WAIT.min(2 * last_commit)).await;
    }

    fn begin_commit(self: Arc<Self>) -> Box<dyn Send> {
        let mut number = 0;
        self.0.send_if_modified(|round| {
            (number, round.commits) = (round.number, round.commits + 1);
            false
        });
        Box::new(UnderWay { rounds: self, round: number })
    }
}

impl CommitRounds {
    /// Waits for the commits that are under way. After `limit` it ends their round for all, so a partition that is
    /// stuck holds the others up just once.
    async fn wait_at_most(&self, limit: Duration) {
        let mut rounds = self.0.subscribe();
        let Round { number, commits } = *rounds.borrow_and_update();
        if commits > 0 && tokio::time::timeout(limit, rounds.changed()).await.is_err() {
            self.leave(number, usize::MAX);
        }
    }

    fn leave(&self, number: u64, commits: usize) {
        self.0.send_if_modified(|round| {
            if round.number != number {
                return false;
            }
            round.commits = round.commits.saturating_sub(commits);
            round.number += u64::from(round.commits == 0);
            round.commits == 0
        });
    }
}

impl Drop for UnderWay {
    fn drop(&mut self) {
        self.rounds.leave(self.round, 1);
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use futures_util::FutureExt;

    use super::*;

    const NEVER: Duration = Duration::from_secs(3600);

    #[tokio::test]
    async fn a_wait_ends_when_the_last_commit_ends() {
        let rounds = Arc::new(CommitRounds::default());
        assert!(rounds.wait_at_most(NEVER).now_or_never().is_some());
        let (first, second, mut waiting) =
            (Arc::clone(&rounds).begin_commit(), Arc::clone(&rounds).begin_commit(), pin!(rounds.wait_at_most(NEVER)));
        assert!(waiting.as_mut().now_or_never().is_none());
        drop(first);
        assert!(waiting.as_mut().now_or_never().is_none());
        drop(second);
        let _next_round = Arc::clone(&rounds).begin_commit();
        assert!(waiting.now_or_never().is_some());
    }

    #[tokio::test]
    async fn a_stuck_commit_is_waited_for_once() {
        let rounds = Arc::new(CommitRounds::default());
        let (stuck, mut patient) = (Arc::clone(&rounds).begin_commit(), pin!(rounds.wait_at_most(NEVER)));
        assert!(patient.as_mut().now_or_never().is_none());
        rounds.wait_at_most(Duration::ZERO).await;
        assert!(patient.now_or_never().is_some() && rounds.wait_at_most(NEVER).now_or_never().is_some());

        let _next_round = Arc::clone(&rounds).begin_commit();
        drop(stuck);
        assert!(rounds.wait_at_most(NEVER).now_or_never().is_none());
    }
}
