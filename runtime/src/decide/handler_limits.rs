//! Bounds how many command handlers run at once, and for how long.
//!
//! Each topic has places of its own, so handlers that hang on a dead service hold up no other kind of command.

use std::any::TypeId;
use std::task::Poll;
use std::time::Duration;

use foldhash::HashMap;
use futures_util::future::BoxFuture;
use tokio::sync::Semaphore;

use crate::actor::{ArmResult, Registry, Stop};
use crate::base::Fault;

pub(crate) struct HandlerLimits {
    /// By the type of the command.
    places: HashMap<TypeId, Semaphore>,
    timeout: Duration,
}

impl HandlerLimits {
    pub(crate) fn new(registry: &Registry, at_once: usize, timeout: Duration) -> Self {
        let commands = registry.types.iter().flat_map(|actor_type| &actor_type.table.commands);
        Self { places: commands.map(|command| (command.type_id, Semaphore::new(at_once))).collect(), timeout }
    }

    pub(super) async fn run(&self, command: TypeId, mut handler: BoxFuture<'_, ArmResult>) -> ArmResult {
        let _place = match self.places.get(&command) {
            Some(places) => places.acquire().await.ok(),
            None => None,
        };
        // Most handlers never wait, and are spared the timer.
        if let Poll::Ready(result) = std::future::poll_fn(|context| handler.as_mut().poll(context).into()).await {
            return result;
        }
        Box::pin(tokio::time::timeout(self.timeout, handler)).await.unwrap_or_else(|_| {
            let problem = format!("its handler did not finish within {:?}, which `handler_timeout` sets", self.timeout);
            Err(Stop::Fault(Fault::new(problem)))
        })
    }
}
