//! Bounds how many command handlers run at once, and for how long.
//!
//! Each topic has places of its own, so handlers that hang on a dead service hold up no other kind of command.

use std::any::TypeId;
use std::sync::Mutex;
use std::task::Poll;
use std::time::Duration;

use foldhash::HashMap;
use futures_util::future::BoxFuture;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, timeout};

use crate::actor::{ArmResult, Registry, Stop};
use crate::base::{ErrorKind, Fault, Result, lock};

/// How often a command that waits for a place looks whether the queue still moves.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);

pub(crate) struct HandlerLimits {
    /// By the type of the command.
    topics: HashMap<TypeId, Topic>,
    bounds: HandlerBounds,
}

pub(crate) struct HandlerBounds {
    pub(crate) at_once: usize,
    pub(crate) timeout: Duration,
    /// A queue that has stood still this long is cut to `most_stuck` commands. They count among the commands in flight,
    /// and would otherwise leave no room for other topics.
    pub(crate) stuck_after: Duration,
    pub(crate) most_stuck: usize,
}

struct Topic {
    places: Semaphore,
    queue: Mutex<Queue>,
}

struct Queue {
    length: usize,
    moved_at: Instant,
}

/// Counts one command in a queue until it is dropped.
struct Waiting<'a>(&'a Mutex<Queue>);

impl HandlerLimits {
    pub(crate) fn new(registry: &Registry, bounds: HandlerBounds) -> Self {
        let commands = registry.types.iter().flat_map(|actor_type| &actor_type.table.commands);
        let queue = || Mutex::new(Queue { length: 0, moved_at: Instant::now() });
        let topic = || Topic { places: Semaphore::new(bounds.at_once), queue: queue() };
        Self { topics: commands.map(|command| (command.type_id, topic())).collect(), bounds }
    }

    pub(super) async fn run(&self, command: TypeId, mut handler: BoxFuture<'_, ArmResult>) -> Result<ArmResult> {
        let _place = match self.topics.get(&command).map(|topic| (topic, topic.places.try_acquire())) {
            Some((_, Ok(place))) => Some(place),
            Some((topic, Err(_))) => Box::pin(self.wait_for_place(topic)).await?,
            None => None,
        };
        // Most handlers never wait, and are spared the timer.
        if let Poll::Ready(result) = std::future::poll_fn(|context| handler.as_mut().poll(context).into()).await {
            return Ok(result);
        }
        let longest = self.bounds.timeout;
        Ok(Box::pin(timeout(longest, handler)).await.unwrap_or_else(|_| {
            let problem = format!("its handler did not finish within {longest:?}, which `handler_timeout` sets");
            Err(Stop::Fault(Fault::new(problem)))
        }))
    }

    async fn wait_for_place<'a>(&self, topic: &'a Topic) -> Result<Option<SemaphorePermit<'a>>> {
        let (_waiting, mut acquiring) = (Waiting::join(&topic.queue), std::pin::pin!(topic.places.acquire()));
        while !lock(&topic.queue).is_stuck(&self.bounds) {
            if let Ok(place) = timeout(CHECK_INTERVAL, &mut acquiring).await {
                lock(&topic.queue).moved_at = Instant::now();
                return Ok(place.ok());
            }
        }
        Err(ErrorKind::Busy
            .because("the handlers of this command hang, and too many wait for them; nothing was stored"))
    }
}

impl Queue {
    fn is_stuck(&self, bounds: &HandlerBounds) -> bool {
        self.length > bounds.most_stuck && self.moved_at.elapsed() >= bounds.stuck_after.max(CHECK_INTERVAL)
    }
}

impl<'a> Waiting<'a> {
    fn join(queue: &'a Mutex<Queue>) -> Self {
        let mut joined = lock(queue);
        if joined.length == 0 {
            joined.moved_at = Instant::now();
        }
        joined.length += 1;
        Self(queue)
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        lock(self.0).length -= 1;
    }
}
