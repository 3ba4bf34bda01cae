//! Sends a node's requests. Those that wait together for one node share a message, since a trip through NATS costs
//! more than most commands do.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;
use ensue::__private::extension::gather;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;

use super::Node;
use super::requests::{Answer, PROTOCOL};
use crate::calls::COMMAND;
use crate::talk::{self, Lost};
use crate::wire::{self, Wire};

/// A bundle takes no request that would bring it past either.
const MOST_REQUESTS: usize = 256;
const MOST_BYTES: usize = 64 << 10;
/// How often in a row the outbox yields for a request that does not come.
const MOST_IDLE_YIELDS: usize = 4;

type Asker = oneshot::Sender<Result<Bytes, Lost>>;

pub(super) struct Letter {
    to: u64,
    is_command: bool,
    request: Bytes,
    asker: Asker,
}

#[derive(Default)]
struct Bundle {
    requests: Vec<Bytes>,
    askers: Vec<Option<Asker>>,
    bytes: usize,
}

impl Node {
    /// Puts a request to the node with some token.
    pub async fn ask(
        &self,
        to: u64,
        partition: usize,
        code: u64,
        arguments: impl FnOnce(&mut Vec<u8>),
    ) -> Result<Bytes, Lost> {
        let (mut request, (asker, answer)) = (wire::encode(&(partition, code)), oneshot::channel());
        arguments(&mut request);
        self.outbox
            .send(Letter { to, is_command: code == COMMAND, request: request.into(), asker })
            .await
            .map_err(|_| Lost::Undelivered)?;
        answer.await.unwrap_or(Err(Lost::Unanswered))
    }

    pub(super) async fn send_requests(self: Arc<Self>, mut outbox: mpsc::Receiver<Letter>) {
        let mut under_way = JoinSet::new();
        while let Some(first) = outbox.recv().await {
            // Callers that were answered together come back together.
            gather(|| outbox.len(), MOST_REQUESTS, MOST_IDLE_YIELDS).await;
            let waiting = (0..outbox.len()).map_while(|_| outbox.try_recv().ok());
            for (to, bundle) in bundles([first].into_iter().chain(waiting)) {
                under_way.spawn(Arc::clone(&self).send_bundle(to, bundle));
            }
            while under_way.try_join_next().is_some() {}
        }
    }

    async fn send_bundle(self: Arc<Self>, to: u64, Bundle { requests, mut askers, .. }: Bundle) {
        let (message, mut unread, mut is_declined) = (wire::encode(&(PROTOCOL, requests)), Vec::new(), false);
        let hear = |piece: &[u8]| {
            unread.extend_from_slice(piece);
            let mut rest = &unread[..];
            while let Some(answer) = take_whole::<Answer>(&mut rest) {
                let Some((place, answer)) = answer else {
                    is_declined = true;
                    continue;
                };
                if let Some(asker) = askers.get_mut(place).and_then(Option::take) {
                    let _gone = asker.send(answer.ok_or(Lost::Undelivered));
                }
            }
            unread.drain(..unread.len() - rest.len());
        };
        let asked = talk::ask(&self.link, self.address(to), &message, || self.roster.suspect(to), hear).await;
        let lost = if is_declined { Lost::Undelivered } else { asked.err().unwrap_or(Lost::Unanswered) };
        askers.into_iter().flatten().for_each(|asker| drop(asker.send(Err(lost))));
    }
}

/// Commands go apart from calls, whose answers can be long in coming through.
fn bundles(letters: impl Iterator<Item = Letter>) -> Vec<(u64, Bundle)> {
    let (mut open, mut full) = (HashMap::<_, Bundle>::new(), Vec::new());
    for Letter { to, is_command, request, asker } in letters {
        let bundle = open.entry((to, is_command)).or_default();
        let count = bundle.requests.len();
        if count == MOST_REQUESTS || (count > 0 && bundle.bytes + request.len() > MOST_BYTES) {
            full.push((to, std::mem::take(bundle)));
        }
        bundle.bytes += request.len();
        bundle.requests.push(request);
        bundle.askers.push(Some(asker));
    }
    full.into_iter().chain(open.into_iter().map(|((to, _), bundle)| (to, bundle))).collect()
}

/// Takes a value off the front, once all its bytes have come.
fn take_whole<T: Wire>(unread: &mut &[u8]) -> Option<T> {
    let mut rest = *unread;
    T::take(&mut rest).inspect(|_| *unread = rest)
}
