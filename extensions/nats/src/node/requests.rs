//! Requests between nodes: forwarded commands, and calls on a copy that the asker lacks.
//!
//! A bundle is the protocol's number and a list of requests, each a partition, a call's code and its arguments. The
//! requests run side by side, and each gets an [`Answer`] when it is done.
//!
//! A node also sends the time, by its own clock, to its own address. A request that comes after such a note was queued
//! after that time. So a node that was paused or cut off can tell the requests whose askers may have given up.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use super::Node;
use crate::calls::{self, COMMAND};
use crate::failure::Result;
use crate::talk::{self, SILENCE};
use crate::wire::{self, Wire};

pub(super) const PROTOCOL: u64 = 1;
const BETWEEN_NOTES: Duration = Duration::from_millis(500);

/// Bounds both the bundles being answered and the requests at work. Further bundles wait in the subscription,
/// whose size is bounded too.
pub(super) const MOST_IN_HAND: u32 = 8192;

/// A request's place in its bundle, and what came of it. `None` says that nothing was done: outside for the whole
/// bundle, and inside for that request.
pub(super) type Answer = Option<(usize, Option<Bytes>)>;

impl Node {
    pub(super) async fn take_requests(self: &Arc<Self>, tasks: &mut JoinSet<()>) -> Result<()> {
        let (mut requests, node) = (self.link.subscribe(self.address(self.roster.token)).await?, Arc::clone(self));
        let (start, link, address) = (Instant::now(), Arc::clone(&self.link), self.address(self.roster.token));
        tasks.spawn(async move {
            loop {
                link.tell(&address, wire::encode(&(start.elapsed().as_millis() as u64))).await;
                sleep(BETWEEN_NOTES).await;
            }
        });
        tasks.spawn(async move {
            let mut noted = Duration::ZERO;
            while let Some(first) = requests.next().await {
                if first.reply.is_none() {
                    noted = wire::decode(&first.payload).map_or(noted, Duration::from_millis);
                    continue;
                }
                let Ok(permit) = Arc::clone(&node.in_hand).acquire_owned().await else { break };
                let is_stale = start.elapsed().saturating_sub(noted) >= SILENCE;
                let node = Arc::clone(&node);
                tokio::spawn(async move {
                    talk::answer(&node.link, first, |bundle| node.start(&bundle, is_stale)).await;
                    drop(permit);
                });
            }
        });
        Ok(())
    }

    fn start(self: &Arc<Self>, bundle: &[u8], is_stale: bool) -> mpsc::UnboundedReceiver<Vec<u8>> {
        let (answers, answered) = mpsc::unbounded_channel();
        match wire::decode::<(u64, Vec<Bytes>)>(bundle) {
            Some((PROTOCOL, requests)) if !is_stale => drop(tokio::spawn(Arc::clone(self).run_all(requests, answers))),
            _ => drop(answers.send(wire::encode::<Answer>(&None))),
        }
        answered
    }

    /// Work that has begun ends even if the asker is gone, and no more is begun then.
    async fn run_all(self: Arc<Self>, requests: Vec<Bytes>, answers: mpsc::UnboundedSender<Vec<u8>>) {
        for (place, request) in requests.into_iter().enumerate() {
            let permit = tokio::select! {
                biased;
                () = answers.closed() => return,
                permit = Arc::clone(&self.at_work).acquire_owned() => permit,
            };
            let (node, answers) = (Arc::clone(&self), answers.clone());
            tokio::spawn(async move {
                let answer: Answer = Some((place, node.run(&request).await.map(Bytes::from)));
                drop((answers.send(wire::encode(&answer)), permit));
            });
        }
    }

    async fn run(&self, mut request: &[u8]) -> Option<Vec<u8>> {
        match Wire::take(&mut request)? {
            (_, COMMAND) => Some(self.runtime.try_read().ok()?.as_ref()?.run(request).await),
            (partition, code) => {
                let host = self.seats.get::<usize>(partition)?.host()?;
                // Boxed, so that a command's task is not as large as the largest call.
                Box::pin(calls::answer(code, request, &host)).await
            }
        }
    }

    pub(super) fn address(&self, token: u64) -> String {
        self.link.subject(format_args!("node.{token:016x}"))
    }
}
