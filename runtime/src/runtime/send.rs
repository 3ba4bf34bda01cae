//! Sending a command, by type or by name.

use std::marker::PhantomData;
use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::{Partition, Runtime};
use crate::actor::{AnyMessage, Command, Reply, Route};
use crate::base::{ErrorKind, Result};
use crate::cluster::RoutedCommand;
use crate::decide::{Options, Outcomes, Request};
use crate::model::json::Sender;

impl Runtime {
    /// Sends a command to the actor with business id `id`. Awaiting it gives the outcome once that is durable.
    ///
    /// Commands are serializable, across processes too, and each is stored whole or not at all, even when its future
    /// is dropped. After a conflict the command is decided again, so its handler may run more than once.
    pub fn send<C: Command>(&self, id: impl AsRef<str>, command: C) -> Sending<C::Reply> {
        let route = self.registry().route::<C>();
        self.sending(route.and_then(|route| request(route, id.as_ref(), Box::new(command))))
    }

    /// Sends a command by its topic, such as `account.deposit`, with its fields as JSON text.
    #[doc(alias = "send_json")]
    pub fn handle(&self, id: impl AsRef<str>, topic: &str, command: &str) -> Sending<Outcomes> {
        let route = self.registry().route_named(topic);
        self.sending(route.and_then(|route| request(route, id.as_ref(), route.decode(command, Sender::Caller)?)))
    }

    fn sending<R>(&self, request: Result<Request>) -> Sending<R> {
        Sending { runtime: self.clone(), request, reply: PhantomData }
    }
}

fn request(route: &Arc<Route>, id: &str, message: Box<dyn AnyMessage>) -> Result<Request> {
    let name = route.owner.actor_type.address(id)?;
    Ok(Request { route: Arc::clone(route), name, message, options: Options::default() })
}

/// A command that is sent when awaited. See [`Runtime::send`].
#[must_use = "a command is not sent until it is awaited"]
pub struct Sending<R> {
    runtime: Runtime,
    request: Result<Request>,
    reply: PhantomData<fn() -> R>,
}

impl<R> Sending<R> {
    /// Makes the command apply once. Sent again to this business id, even after a restart, it returns the first
    /// outcomes, marked as a repeat; with another payload it is an error.
    ///
    /// The payload is stored beside the id. A command that stores no event leaves no record.
    pub fn command_id(self, id: impl Into<String>) -> Self {
        self.with(|options| options.command_id = Some(id.into()))
    }

    /// Sets the id that ties the command's events to a wider conversation.
    pub fn correlation_id(self, id: impl Into<String>) -> Self {
        self.with(|options| options.correlation_id = Some(id.into()))
    }

    /// Sets the id of whatever caused the command.
    pub fn causation_id(self, id: impl Into<String>) -> Self {
        self.with(|options| options.causation_id = Some(id.into()))
    }

    /// Adds an entry to the metadata of the command's events, such as the user who sent it.
    pub fn metadata(self, key: impl Into<String>, value: impl Into<String>) -> Self {
        self.with(|options| drop(options.metadata.insert(key.into(), value.into())))
    }

    /// Runs the command only if its actor's partition has exactly this many events, and otherwise fails it as
    /// [`SequenceMismatch`](ErrorKind::SequenceMismatch). A single store is one partition.
    ///
    /// Learn the count from [`Runtime::partition_sequence`], or from the last event of an earlier command. Such a command
    /// commits in a batch of its own.
    pub fn expect_partition_sequence(self, sequence: u64) -> Self {
        self.with(|options| options.sequence = Some(sequence))
    }

    /// Asks for the full results, which hold the state for a rejection too.
    pub fn outcomes(self) -> Sending<Outcomes> {
        Sending { runtime: self.runtime, request: self.request, reply: PhantomData }
    }

    pub(crate) fn with(mut self, set: impl FnOnce(&mut Options)) -> Self {
        if let Ok(request) = &mut self.request {
            set(&mut request.options);
        }
        self
    }
}

impl<R: Reply> IntoFuture for Sending<R> {
    type Output = Result<R>;
    type IntoFuture = BoxFuture<'static, Result<R>>;

    fn into_future(self) -> Self::IntoFuture {
        let (runtime, request) = (self.runtime, self.request.map(Arc::new));
        Box::pin(async move {
            let request = request?;
            let Partition { number, location, dispatcher, .. } = &**runtime.partition_of(&request.name);
            let outcomes = match &runtime.parts.router {
                None => dispatcher.run(request).await?,
                Some(router) => router
                    .run(*number, RoutedCommand { request, dispatcher: Arc::clone(dispatcher) })
                    .await?
                    .located(location),
            };
            R::take_from(&mut Some(outcomes))
                .ok_or_else(|| ErrorKind::Store.because("the record of the command id has no result for this actor"))
        })
    }
}
