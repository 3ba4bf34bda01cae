//! Adding projections, reactions, views and buses to a runtime.

use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use super::Builder;
use crate::actor::Event;
use crate::adapter::Bus;
use crate::follow::{
    BoxError, Outbox, Projection, ProjectionConsumer, Reaction, ReactionConsumer, Role, SharedView, View, Work,
};

impl Builder {
    /// Runs a projection from the start of the log. Its checkpoint is kept under `name`, so a new name starts anew.
    pub fn projection<C: Send + 'static>(mut self, name: &str, projection: impl Projection<C>) -> Self {
        self.followers.add(
            name,
            Role::Projection,
            Work::Consumer(Box::new(ProjectionConsumer(projection, PhantomData))),
        );
        self
    }

    /// Calls `react` for each `E` that is committed from now on, by any process. It never sees the events from before
    /// its `name` was first used with the store, and a rebuild never runs it again. On a replica it sees only the
    /// events that were written there.
    ///
    /// After a crash it may be called again for an event. What it sends through its [`Reaction`] then applies once; any
    /// other side effect must tolerate the repeat.
    pub fn reaction<E: Event, F>(mut self, name: &str, react: impl Fn(E, Reaction) -> F + Send + 'static) -> Self
    where
        F: Future<Output = Result<(), BoxError>> + Send + 'static,
    {
        self.followers.add(
            name,
            Role::Reaction,
            Work::Consumer(Box::new(ReactionConsumer { name: name.into(), react, event: PhantomData })),
        );
        self
    }

    /// Keeps a view in memory. Its snapshot is kept under `name`.
    pub fn view<V: View>(mut self, name: &str) -> Self {
        self.followers.add(name, Role::View, Work::View(Arc::new(SharedView::<V>::default())));
        self
    }

    /// Publishes every event to a bus, from the start of the log, at least once and in each partition's order. One
    /// process does so at a time. The checkpoint is kept under `name`, so a new name publishes everything again.
    pub fn events_to(mut self, name: &str, bus: impl Bus) -> Self {
        self.followers.add(name, Role::Publisher, Work::Consumer(Box::new(Outbox(Arc::new(bus)))));
        self
    }

    /// Runs the commands that arrive on a bus, each a JSON object such as
    /// `{"id":"A-1","topic":"account.deposit","command":{"amount":5}}`, and replies with its outcomes.
    ///
    /// The message's id is the default command id, so a message that is delivered again applies once. One that fails
    /// for now comes again; one that is malformed, or fails for good, is answered with the error and set aside. A
    /// process that does not [run projections](Builder::run_projections) takes none.
    pub fn commands_from(mut self, bus: impl Bus) -> Self {
        self.followers.inboxes.push(Arc::new(bus));
        self
    }

    /// Sets whether this process runs its projections, reactions, views and buses. One that does not can still report on
    /// them, wait for them and rebuild them, views aside. The default is to run them.
    pub fn run_projections(mut self, runs: bool) -> Self {
        self.followers.runs = runs;
        self
    }

    /// Sets how long a projection's or a reaction's process may be silent before another takes over, from 0.1 seconds
    /// to an hour. Give every process the same. The default is 5 seconds.
    pub fn projection_takeover(mut self, silence: Duration) -> Self {
        self.followers.takeover = silence.clamp(Duration::from_millis(100), Duration::from_secs(3600));
        self
    }
}
