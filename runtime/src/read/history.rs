//! The actor stream: one actor's state after each of its events.

use std::sync::Arc;

use futures_util::stream::{self, BoxStream, StreamExt, TryStreamExt};
use jiff::SignedDuration;
use serde::Serialize;
use serde_json::value::RawValue;

use super::fetch::Form;
use super::window::{Bounds, Window, window_options};
use crate::actor::Actor;
use crate::adapter::Recorded;
use crate::base::{Result, run_to_end};
use crate::load::{ActorRef, Cut, Timeline};
use crate::runtime::{Partition, Runtime};
use crate::state::Meta;

/// A state in an actor's history. It serializes as `{"event": …, "state": …, "meta": …}`.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Step<S: ?Sized> {
    /// The event that led to it. The first step, the baseline, has none.
    pub event: Option<Recorded>,
    /// The actor, or its JSON.
    pub state: Arc<S>,
    /// The system's fields.
    pub meta: Meta,
}

impl<S: ?Sized> Clone for Step<S> {
    fn clone(&self) -> Self {
        Self { event: self.event.clone(), state: Arc::clone(&self.state), meta: self.meta.clone() }
    }
}

impl Runtime {
    /// The history of the actor that has business id `id`, or had it last, under all its names.
    pub fn history<A: Actor>(&self, id: impl AsRef<str>) -> History<A> {
        History::new(self, Form::typed(self.registry()), id.as_ref())
    }

    /// [`Runtime::history`] by the name of the actor type.
    pub fn history_json(&self, actor: &str, id: impl AsRef<str>) -> History<RawValue> {
        History::new(self, Form::json(self.registry(), actor), id.as_ref())
    }
}

/// The options of an actor stream. See [`Runtime::history`].
///
/// Every event is applied. Types and filters only choose after which ones a step is yielded.
#[must_use = "nothing is read until `stream` is polled"]
pub struct History<S: ?Sized> {
    runtime: Runtime,
    form: Result<Form<S>>,
    id: String,
    window: Window,
}

struct Steps<S: ?Sized> {
    partition: Arc<Partition>,
    form: Form<S>,
    window: Window,
    bounds: Bounds,
    replay: Box<dyn Timeline>,
}

impl<S: ?Sized + Send + Sync + 'static> History<S> {
    fn new(runtime: &Runtime, form: Result<Form<S>>, id: &str) -> Self {
        Self { runtime: runtime.clone(), form, id: id.to_owned(), window: Window::default() }
    }

    window_options!();

    /// The state just before the window, then the state after each event that the actor applies, its sources' included.
    pub fn stream(self) -> BoxStream<'static, Result<Step<S>>> {
        let steps = stream::once(run_to_end(self.open())).and_then(|steps| async move {
            let baseline = steps.step(None)?;
            Ok(stream::iter([Ok(baseline)]).chain(stream::try_unfold(steps, |steps| run_to_end(steps.advance()))))
        });
        steps.try_flatten().boxed()
    }

    async fn open(self) -> Result<Steps<S>> {
        let Self { runtime, form, id, window } = self;
        let form = form?;
        let name = form.actor_type.address(&id)?;
        let partition = Arc::clone(runtime.partition_of(&name));
        let bounds = window.bounds(&window.points(&runtime).await?, &partition).await?;
        let system_id = partition.log().holders(&name).await?.last().map(|tenure| tenure.system_id);
        let just_before = bounds.since_time.and_then(|time| time.checked_sub(SignedDuration::from_nanos(1)).ok());
        let cut = just_before.map_or(Cut::Position(bounds.after.position), Cut::Time);
        let actor = ActorRef { actor_type: &form.actor_type, name: &name, system_id };
        let replay = partition.loader.replay_to(actor, cut, bounds.until.position).await?;
        Ok(Steps { partition, form, window, bounds, replay })
    }
}

impl<S: ?Sized> Steps<S> {
    fn step(&self, event: Option<Recorded>) -> Result<Step<S>> {
        let fetched = self.form.present(Arc::new(self.replay.instance().clone()))?;
        Ok(Step { event, state: fetched.state, meta: fetched.meta })
    }

    async fn advance(mut self) -> Result<Option<(Step<S>, Self)>> {
        let cut = self.bounds.until_time.map_or(Cut::END, Cut::Time);
        loop {
            let applied = self.replay.instance().progress.applied;
            let Some(logged) = self.replay.step(&self.partition.loader, cut).await? else { return Ok(None) };
            if self.replay.instance().progress.applied > applied
                && let Some(event) = self.window.admit(&self.partition, logged)?
            {
                return Ok(Some((self.step(Some(event))?, self)));
            }
        }
    }
}
