//! Tells the other nodes of this one, and hears of them.

use std::sync::Arc;
use std::time::Duration;

use async_nats::{Request, Subscriber};
use futures_util::StreamExt;
use serde::{Deserialize, Serialize};
use tokio::task::JoinSet;
use tokio::time::{MissedTickBehavior, interval, sleep};

use super::Node;
use super::roster::Member;
use crate::NatsOptions;
use crate::failover::leave_isolated_server;
use crate::failure::Result;
use crate::link::ONE_TRY;
use crate::meters::{self, Standing};

const BEAT: Duration = Duration::from_millis(500);
/// After the first answer to a greeting, how long the others get.
const OTHER_ANSWERS: Duration = Duration::from_millis(50);
/// A host that has not reached a stream for this long gives way to one that has.
const OUT_OF_TOUCH: Duration = Duration::from_secs(2);
/// When no stream has had a quorum for this long, this node's server may be the one that is cut off.
const LOOK_ELSEWHERE: Duration = Duration::from_secs(2);

#[derive(Serialize, Deserialize)]
struct Beat {
    occasion: Occasion,
    member: Member,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Occasion {
    Regular,
    News,
    Farewell,
}

impl Node {
    /// Starts the heartbeat, and returns once the running nodes have made themselves known.
    pub(super) async fn join(self: &Arc<Self>, tasks: &mut JoinSet<()>) -> Result<()> {
        tasks.spawn(Arc::clone(self).listen(self.link.subscribe(self.link.subject("beat")).await?));
        let greeting = self.link.subject("hello");
        if self.link.request(&greeting, Request::new(), ONE_TRY).await.is_ok() {
            sleep(OTHER_ANSWERS).await;
        }
        let (mut greetings, node) = (self.link.subscribe(greeting).await?, Arc::clone(self));
        tasks.spawn(async move {
            while let Some(greeting) = greetings.next().await {
                node.announce(Occasion::News).await;
                if let Some(reply) = greeting.reply {
                    node.link.tell(reply.as_str(), "").await;
                }
            }
        });
        tasks.spawn(Arc::clone(self).beat());
        Ok(())
    }

    /// Changes what this node says of itself, and says it at once.
    pub async fn declare(&self, change: impl FnOnce(&mut Member)) {
        self.roster.change_me(change);
        self.announce(Occasion::News).await;
    }

    pub(super) async fn announce(&self, occasion: Occasion) {
        let beat = serde_json::to_vec(&Beat { occasion, member: self.roster.me() }).unwrap_or_default();
        self.link.tell(self.link.subject("beat"), beat).await;
    }

    async fn listen(self: Arc<Self>, mut beats: Subscriber) {
        while let Some(message) = beats.next().await {
            let Ok(Beat { occasion, member }) = serde_json::from_slice(&message.payload) else { continue };
            match (occasion, member.token == self.roster.token) {
                (Occasion::Regular, true) => self.roster.hear_own_beat(),
                (_, true) => {}
                (Occasion::Farewell, false) => self.roster.forget(member.token),
                (_, false) => self.roster.hear(member),
            }
        }
    }

    async fn beat(self: Arc<Self>) {
        let mut beats = interval(BEAT);
        beats.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            beats.tick().await;
            self.roster.change_me(|me| me.out_of_touch = self.troubled(OUT_OF_TOUCH).collect());
            self.announce(Occasion::Regular).await;
            self.measure();
        }
    }

    /// A node on a server that is cut off hears nobody, and nobody hears it.
    pub(super) async fn stay_in_touch(self: Arc<Self>, options: NatsOptions) {
        loop {
            sleep(LOOK_ELSEWHERE).await;
            if self.troubled(LOOK_ELSEWHERE).count() == self.seats.len()
                && let Some(seat) = self.seats.first()
            {
                leave_isolated_server(&self.link, &options, &seat.log.stream).await;
            }
        }
    }

    /// The partitions whose streams have shown no quorum for some time.
    fn troubled(&self, time: Duration) -> impl Iterator<Item = usize> {
        let logs = self.seats.iter().map(|seat| &seat.log);
        logs.filter(move |log| log.troubled_for() > Some(time)).map(|log| log.partition)
    }

    fn measure(&self) {
        meters::nodes(self.roster.nodes().iter().filter(|node| node.healthy).count());
        for (partition, seat) in self.seats.iter().enumerate() {
            let end = seat.log.known.borrow().sequence;
            let standing = Standing {
                hosts: self.roster.hosts(partition).len(),
                is_coordinating: self.roster.coordinates(partition),
                has_quorum: seat.log.troubled_for().is_none(),
                missing_replicas: seat.log.missing_replicas().len(),
                lag: seat.host().map_or(0, |host| end.saturating_sub(host.sequence())),
            };
            meters::standing(partition, &standing);
        }
    }
}
