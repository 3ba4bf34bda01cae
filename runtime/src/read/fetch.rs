//! Fetching an actor's state, now or in the past.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::Serialize;
use serde_json::value::RawValue;

use super::Point;
use crate::actor::{Actor, ActorType, Registry};
use crate::adapter::Recorded;
use crate::base::{ErrorKind, Result};
use crate::load::ActorRef;
use crate::runtime::Runtime;
use crate::state::{Instance, Meta};

/// The loads that one call keeps in flight.
pub(crate) const CONCURRENT_LOADS: usize = 64;

/// A state with the system's fields.
///
/// It serializes as `{"state": …, "meta": …}`.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Fetched<S: ?Sized> {
    /// The actor, or its JSON. An actor with no events has its initial state.
    pub state: Arc<S>,
    /// The system's fields.
    pub meta: Meta,
}

impl<S: ?Sized> Clone for Fetched<S> {
    fn clone(&self) -> Self {
        Self { state: Arc::clone(&self.state), meta: self.meta.clone() }
    }
}

/// An actor type, and the form in which a caller wants its states.
pub(crate) struct Form<S: ?Sized> {
    pub(crate) actor_type: Arc<ActorType>,
    convert: fn(&Instance) -> Result<Arc<S>>,
}

impl<A: Actor> Form<A> {
    pub(crate) fn typed(registry: &Registry) -> Result<Self> {
        Ok(Self { actor_type: Arc::clone(registry.type_of::<A>()?), convert: Instance::typed_state })
    }
}

impl Form<RawValue> {
    pub(crate) fn json(registry: &Registry, actor: &str) -> Result<Self> {
        let convert = |instance: &Instance| {
            let json = instance.state.json().and_then(RawValue::from_string).map(Arc::from);
            json.map_err(|error| ErrorKind::Unstorable.because(format!("{} has no JSON form: {error}", instance.name)))
        };
        Ok(Self { actor_type: Arc::clone(registry.type_named(actor)?), convert })
    }
}

impl<S: ?Sized> Form<S> {
    pub(crate) fn present(&self, instance: Arc<Instance>) -> Result<Fetched<S>> {
        Ok(Fetched { state: (self.convert)(&instance)?, meta: Meta(instance) })
    }

    pub(crate) async fn fetch_all(&self, runtime: &Runtime, ids: Vec<String>) -> Result<Vec<Fetched<S>>> {
        let fetches = stream::iter(ids).map(|id| async move {
            let name = self.actor_type.address(&id)?;
            runtime.partition_of(&name).dispatcher.fetch(&self.actor_type, &name).await
        });
        let instances: Vec<Arc<Instance>> = fetches.buffered(CONCURRENT_LOADS).try_collect().await?;
        instances.into_iter().map(|instance| self.present(instance)).collect()
    }
}

impl Runtime {
    /// The state of the actor with business id `id`, when awaited.
    pub fn fetch<A: Actor>(&self, id: impl AsRef<str>) -> Fetching<A> {
        Fetching { runtime: self.clone(), form: Form::typed(self.registry()), id: id.as_ref().to_owned(), as_of: None }
    }

    /// [`Runtime::fetch`] by the name of the actor type.
    pub fn fetch_json(&self, actor: &str, id: impl AsRef<str>) -> Fetching<RawValue> {
        Fetching {
            runtime: self.clone(),
            form: Form::json(self.registry(), actor),
            id: id.as_ref().to_owned(),
            as_of: None,
        }
    }

    /// The states of several actors, in the order given. Each is current by itself; they are not one cut of the log.
    pub async fn fetch_all<A: Actor>(&self, ids: impl IntoIterator<Item: AsRef<str>>) -> Result<Vec<Fetched<A>>> {
        let ids = ids.into_iter().map(|id| id.as_ref().to_owned()).collect();
        Form::typed(self.registry())?.fetch_all(self, ids).await
    }

    /// The state that follows from applying an event to `state`, with nothing stored.
    ///
    /// An event that the type has no handler for changes nothing. Whose event it is goes unchecked.
    pub fn apply<A: Actor>(&self, state: &A, event: &Recorded) -> Result<A> {
        let (registry, stored) = (self.registry(), &event.0.event);
        let actor_type = registry.type_of::<A>()?;
        let handler = match stored.name.actor == actor_type.name {
            true => actor_type.decode(stored).map(|(entry, event)| Some((entry.apply, event)))?,
            false => actor_type.source_handler(registry, stored)?,
        };
        let mut state = state.clone();
        if let Some((apply, decoded)) = handler {
            crate::base::guard::catch(|| apply(&mut state, &*decoded)).flatten().map_err(|fault| {
                ErrorKind::HandlerFailed.because(format!("applying `{}` failed: {fault}", stored.event_type))
            })?;
        }
        Ok(state)
    }
}

/// A fetch that runs when awaited. See [`Runtime::fetch`].
#[must_use = "nothing is fetched until this is awaited"]
pub struct Fetching<S: ?Sized> {
    runtime: Runtime,
    form: Result<Form<S>>,
    id: String,
    as_of: Option<Point>,
}

impl<S: ?Sized> Fetching<S> {
    /// Fetches the state as it was at a time, or just after an event, of whichever actor had the id then.
    pub fn as_of(self, point: impl Into<Point>) -> Self {
        Self { as_of: Some(point.into()), ..self }
    }
}

impl<S: ?Sized + Send + Sync + 'static> IntoFuture for Fetching<S> {
    type Output = Result<Fetched<S>>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move {
            let form = self.form?;
            let name = form.actor_type.address(&self.id)?;
            let partition = self.runtime.partition_of(&name);
            let Some(point) = self.as_of else {
                return form.present(partition.dispatcher.fetch(&form.actor_type, &name).await?);
            };
            let cut = self.runtime.locate(&point).await?.cut(partition);
            let system_id = cut.tenure(&partition.log().holders(&name).await?).map(|tenure| tenure.system_id);
            let actor = ActorRef { actor_type: &form.actor_type, name: &name, system_id };
            form.present(partition.loader.load_at(actor, cut).await?)
        })
    }
}
