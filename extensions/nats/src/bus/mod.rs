//! The message bus: three streams, for commands, for those that were refused, and for events.

mod commands;
mod events;
mod garbled;
mod queue;

use std::fmt::{self, Debug};
use std::sync::{Arc, Weak};
use std::time::Duration;

use ensue::Recorded;
use ensue::adapter::{Bus, Delivery, StoreError, StoreErrorKind, async_trait};
use serde_json::json;
use tokio::sync::{Mutex, OnceCell};

use crate::failover::leave_isolated_server;
use crate::link::Link;
use crate::setup::Streams;
use crate::{NatsOptions, setup};

const EVENTS_KEPT: Duration = Duration::from_secs(7 * 24 * 3600);

/// A message bus on NATS JetStream, for [`Builder::commands_from`](ensue::Builder::commands_from) and
/// [`Builder::events_to`](ensue::Builder::events_to). It works with any store. Clones share a connection.
///
/// | Subject | Stream | Holds |
/// |---|---|---|
/// | `NAME.commands` | `NAME-commands` | Commands, until they are settled. |
/// | `NAME.refused` | `NAME-refused` | Those that can never work, each with the header `Ensue-Error`. |
/// | `NAME.events.TYPE` | `NAME-events` | Events, for a week, each with its id as `Nats-Msg-Id`. |
///
/// A command's sender gets the reply on the subject in its header `Ensue-Reply-To`, which must start with `_INBOX.` or
/// `NAME.replies.`. Streams that exist are used as they are. Events keep their order only while a name has one
/// publisher.
#[derive(Clone)]
pub struct NatsBus(Arc<Shared>);

struct Shared {
    options: NatsOptions,
    link: OnceCell<Arc<Link>>,
    commands: Mutex<Weak<queue::Queue>>,
}

impl NatsBus {
    /// A bus at [a URL](crate#the-url). It connects when first used, so that a program starts even while NATS is down.
    pub fn new(url: &str) -> Result<Self, StoreError> {
        Ok(Self(Arc::new(Shared { options: url.parse()?, link: OnceCell::new(), commands: Mutex::default() })))
    }

    /// Connects and creates the streams now, so that a wrong setting is an error here.
    pub async fn connect(url: &str) -> Result<Self, StoreError> {
        let bus = Self::new(url)?;
        bus.link().await?;
        Ok(bus)
    }

    async fn link(&self) -> Result<&Arc<Link>, StoreError> {
        let options = &self.0.options;
        let connect = async {
            let link = setup::connect(options).await?;
            for (stream, subject, more) in [
                ("commands", "commands", json!({ "retention": "workqueue" })),
                ("refused", "refused", json!({})),
                ("events", "events.>", json!({ "max_age": EVENTS_KEPT.as_nanos() as u64 })),
            ] {
                Streams::new(&link, options).ensure(link.stream(stream), link.subject(subject), more).await?;
            }
            Ok(Arc::new(link))
        };
        self.0.link.get_or_try_init(|| Box::pin(connect)).await
    }

    /// After a failure, gives the next call a server that can reach the stream, if there is one.
    async fn recover<T>(&self, link: &Link, stream: &str, outcome: Result<T, StoreError>) -> Result<T, StoreError> {
        if outcome.as_ref().is_err_and(|error| error.kind() == StoreErrorKind::Unavailable) {
            Box::pin(leave_isolated_server(link, &self.0.options, &link.stream(stream))).await;
        }
        outcome
    }
}

impl Debug for NatsBus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("NatsBus").field(&self.0.options).finish()
    }
}

#[async_trait]
impl Bus for NatsBus {
    async fn receive(&self) -> Result<Box<dyn Delivery>, StoreError> {
        let link = self.link().await?;
        let received = queue::receive(link, &mut *self.0.commands.lock().await).await;
        self.recover(link, "commands", received).await
    }

    async fn publish(&self, events: &[Recorded]) -> Result<(), StoreError> {
        let link = self.link().await?;
        self.recover(link, "events", events::publish(link, events).await).await
    }
}
