//! Lets the busy partitions of one node commit side by side, in waves.
//!
//! A caller's next command is mostly for another partition. Out of step, each partition would set off again as soon as
//! it was done, with the few commands that it had, and a small commit costs a cluster as much as a large one.

use std::time::Duration;

use tokio::sync::watch;

#[derive(Default)]
pub(crate) struct Waves(watch::Sender<Wave>);

#[derive(Clone, Copy, Default)]
struct Wave {
    number: u64,
    commits: usize,
}

/// A commit that is part of a wave until this is dropped.
pub(super) struct UnderWay<'a> {
    waves: &'a Waves,
    wave: u64,
}

impl Waves {
    /// Waits for the commits that are under way. After `limit` it ends their wave for all, so a partition that is stuck
    /// holds the others up just once.
    pub(super) async fn lull(&self, limit: Duration) {
        let mut waves = self.0.subscribe();
        let Wave { number, commits } = *waves.borrow_and_update();
        if commits > 0 && tokio::time::timeout(limit, waves.changed()).await.is_err() {
            self.leave(number, usize::MAX);
        }
    }

    pub(super) fn join(&self) -> UnderWay<'_> {
        let mut number = 0;
        self.0.send_if_modified(|wave| {
            (number, wave.commits) = (wave.number, wave.commits + 1);
            false
        });
        UnderWay { waves: self, wave: number }
    }

    fn leave(&self, number: u64, commits: usize) {
        self.0.send_if_modified(|wave| {
            if wave.number != number {
                return false;
            }
            wave.commits = wave.commits.saturating_sub(commits);
            wave.number += u64::from(wave.commits == 0);
            wave.commits == 0
        });
    }
}

impl Drop for UnderWay<'_> {
    fn drop(&mut self) {
        self.waves.leave(self.wave, 1);
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use futures_util::FutureExt;

    use super::*;

    const NEVER: Duration = Duration::from_secs(3600);

    #[tokio::test]
    async fn a_lull_comes_when_the_last_commit_ends() {
        let waves = Waves::default();
        assert!(waves.lull(NEVER).now_or_never().is_some());
        let (first, second, mut lull) = (waves.join(), waves.join(), pin!(waves.lull(NEVER)));
        assert!(lull.as_mut().now_or_never().is_none());
        drop(first);
        assert!(lull.as_mut().now_or_never().is_none());
        drop(second);
        let _next_wave = waves.join();
        assert!(lull.now_or_never().is_some());
    }

    #[tokio::test]
    async fn a_stuck_commit_is_waited_for_once() {
        let waves = Waves::default();
        let (stuck, mut patient) = (waves.join(), pin!(waves.lull(NEVER)));
        assert!(patient.as_mut().now_or_never().is_none());
        waves.lull(Duration::ZERO).await;
        assert!(patient.now_or_never().is_some() && waves.lull(NEVER).now_or_never().is_some());

        let _next_wave = waves.join();
        drop(stuck);
        assert!(waves.lull(NEVER).now_or_never().is_none());
    }
}
