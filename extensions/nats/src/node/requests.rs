//! Requests between nodes: forwarded commands, and calls on a copy that the asker lacks.
//!
//! A request is the protocol's number, a partition, a call's code and its arguments. An answer ends with a 1. An empty
//! one declines the request, and says that nothing was done.
//!
//! A node also sends the time, by its own clock, to its own address. A request that comes after such a note was queued
//! after that time. So a node that was paused or cut off can tell the requests whose askers may have given up.

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use super::Node;
use crate::calls::{self, COMMAND};
use crate::failure::Result;
use crate::talk::{self, Lost, SILENCE};
use crate::wire::{self, Wire};

const PROTOCOL: u64 = 1;
const BETWEEN_NOTES: Duration = Duration::from_millis(500);

/// Further requests wait in the subscription, whose size is bounded too.
pub(super) const MOST_IN_HAND: u32 = 8192;

impl Node {
    pub async fn ask(
        &self,
        token: u64,
        partition: usize,
        code: u64,
        arguments: impl FnOnce(&mut Vec<u8>),
    ) -> Result<Vec<u8>, Lost> {
        let mut request = wire::encode(&(PROTOCOL, (partition, code)));
        arguments(&mut request);
        let mut answer = talk::ask(&self.link, self.address(token), &request, || self.roster.suspect(token)).await?;
        answer.pop().map(|_| answer).ok_or(Lost::Undelivered)
    }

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
                    let worker = Arc::clone(&node);
                    let work = |request: Vec<u8>| async move {
                        if is_stale { Vec::new() } else { worker.run(&request).await.unwrap_or_default() }
                    };
                    talk::answer(&node.link, first, work).await;
                    drop(permit);
                });
            }
        });
        Ok(())
    }

    async fn run(&self, mut request: &[u8]) -> Option<Vec<u8>> {
        let (PROTOCOL, (partition, code)): (u64, (usize, u64)) = Wire::take(&mut request)? else { return None };
        let mut answer = match code {
            COMMAND => self.runtime.try_read().ok()?.as_ref()?.run(request).await,
            _ => calls::answer(code, request, &*self.seats.get(partition)?.host()?).await?,
        };
        answer.push(1);
        Some(answer)
    }

    fn address(&self, token: u64) -> String {
        self.link.subject(format_args!("node.{token:016x}"))
    }
}
