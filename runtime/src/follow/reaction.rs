//! Reactions: an event leads to commands, once in effect.

use std::collections::HashMap;
use std::marker::PhantomData;
use std::sync::{Arc, Mutex};

use async_trait::async_trait;

use super::BoxError;
use super::projection::{Connection, Consumer};
use crate::actor::{Command, Event};
use crate::adapter::Recorded;
use crate::base::lock;
use crate::read::Events;
use crate::runtime::{Runtime, Sending};

/// One event's occasion to send commands. See [`Builder::reaction`](crate::Builder::reaction).
#[derive(Debug)]
pub struct Reaction {
    runtime: Runtime,
    name: Arc<str>,
    cause: Recorded,
    /// How many commands it has sent, by topic and addressee.
    sent: Mutex<HashMap<(String, String), u32>>,
}

impl Reaction {
    /// The event, with its metadata.
    pub fn event(&self) -> &Recorded {
        &self.cause
    }

    /// The runtime, to fetch and search with.
    pub fn runtime(&self) -> &Runtime {
        &self.runtime
    }

    /// Sends a command whose id derives from the reaction and the event, so that a second run gets the first outcome.
    /// It carries the event's correlation id, and the event's id as its causation id.
    ///
    /// A rejection leaves no record, so a second run may be accepted. Where a refusal has consequences, have the actor
    /// emit an event for it.
    pub fn send<C: Command>(&self, id: impl AsRef<str>, command: C) -> Sending<C::Reply> {
        let (topic, event) = (format!("{}.{}", C::PREFIX, C::NAME), self.cause.id());
        let mut sent = lock(&self.sent);
        let count = sent.entry((topic.clone(), id.as_ref().to_owned())).and_modify(|count| *count += 1).or_insert(1);
        (self.runtime.send(id, command).command_id(format!("{}/{event}/{topic}/{count}", self.name)))
            .correlation_id(self.cause.provenance().correlation_id)
            .causation_id(event.to_string())
            .with(|options| options.repeats_any_payload = true)
    }
}

pub(crate) struct ReactionConsumer<E, R> {
    pub(crate) name: Arc<str>,
    pub(crate) react: R,
    pub(crate) event: PhantomData<fn(E)>,
}

#[async_trait]
impl<E: Event, R, F> Consumer for ReactionConsumer<E, R>
where
    R: Fn(E, Reaction) -> F + Send,
    F: Future<Output = Result<(), BoxError>> + Send,
{
    fn events(&self, all: Events) -> Events {
        all.of_type::<E>().filter(|event| !event.is_foreign())
    }

    async fn apply(&mut self, runtime: &Runtime, _: Connection<'_>, event: &Recorded) -> Result<(), BoxError> {
        let (runtime, name) = (runtime.clone(), Arc::clone(&self.name));
        let payload = event.get().ok_or("its payload does not decode")?;
        (self.react)(payload, Reaction { runtime, name, cause: event.clone(), sent: Mutex::default() }).await
    }
}
