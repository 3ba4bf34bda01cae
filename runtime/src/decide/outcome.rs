//! What a command returns.

use std::any::Any;
use std::fmt::{self, Debug};
use std::ops::Range;
use std::sync::Arc;

use serde::ser::{Error as _, SerializeMap};
use serde::{Serialize, Serializer};
use serde_json::value::RawValue;

use super::Request;
use crate::actor::{Actor, AnyRejection, Command, Reply, Shared};
use crate::adapter::{Cursor, Envelope, Location, Logged, Position, Recorded};
use crate::base::Few;
use crate::model::ActorModel;
use crate::state::{Instance, Meta};

/// What an actor made of a command.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[must_use = "the command may have been rejected"]
pub enum Outcome<A: Actor> {
    /// A handler ran, and whatever it emitted is durable.
    Accepted(Accepted<A>),
    /// A handler refused it. This actor stored nothing.
    Rejected(A::Rejection),
    /// An event would have renamed an actor to this id, which another holds. This actor stored nothing.
    IdTaken(String),
    /// No guard passed. This actor stored nothing.
    Unhandled,
}

impl<A: Actor> Outcome<A> {
    /// Whether it was accepted.
    pub fn is_accepted(&self) -> bool {
        matches!(self, Self::Accepted(_))
    }

    /// The result, if it was accepted.
    pub fn accepted(self) -> Option<Accepted<A>> {
        match self {
            Self::Accepted(accepted) => Some(accepted),
            Self::Rejected(_) | Self::IdTaken(_) | Self::Unhandled => None,
        }
    }
}

/// An accepted command.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Accepted<A> {
    /// The state after the command.
    pub state: Arc<A>,
    /// The state before it.
    pub original: Arc<A>,
    /// What the handlers emitted, in order, those for other actors included.
    pub events: Vec<Recorded>,
    /// The system's fields of `state`.
    pub meta: Meta,
    /// The command id had been applied before, and this is the first result again.
    pub repeat: bool,
}

/// The results of one command: one for each actor type that takes its topic, the declaring one first.
///
/// It serializes as `{"results": […], "repeat": false}`.
#[derive(Clone)]
#[must_use = "the command may have been rejected"]
pub struct Outcomes {
    request: Arc<Request>,
    results: Vec<Handled>,
}

impl Outcomes {
    /// The outcome for one actor type, if it takes the topic.
    pub fn of<A: Actor>(&self) -> Option<Outcome<A>> {
        self.results.iter().find(|result| result.is::<A>())?.clone().into_outcome()
    }

    /// Every actor type's result.
    pub fn results(&self) -> &[Handled] {
        &self.results
    }

    /// The command that was sent, if it is a `C`.
    pub fn command<C: Command>(&self) -> Option<&C> {
        (&*self.request.message as &dyn Any).downcast_ref()
    }

    /// The command id had been applied before, and these are the first results again.
    pub fn is_repeat(&self) -> bool {
        self.results.iter().any(|result| result.repeat)
    }

    /// The place of the command's last event, if it stored any.
    pub fn cursor(&self) -> Option<Cursor> {
        self.results.iter().flat_map(Handled::events).last().map(Recorded::cursor)
    }

    /// Marks the events with the partition that has them.
    pub(crate) fn located(mut self, location: &Location) -> Self {
        let events = self.results.iter_mut().flat_map(|result| &mut result.events);
        events.for_each(|event| event.1 = location.clone());
        self
    }

    pub(crate) fn repeated(mut self) -> Self {
        self.results.iter_mut().for_each(|result| result.repeat = true);
        self
    }
}

/// One actor type's result, whatever its outcome.
///
/// It serializes with the keys `actor`, `outcome` (`accepted`, `rejected` or `unhandled`), `reason` when rejected,
/// `state`, `original`, `events`, `meta` and `repeat`.
#[derive(Clone)]
pub struct Handled {
    before: Arc<Instance>,
    after: Arc<Instance>,
    outcome: AnyOutcome,
    events: Vec<Recorded>,
    repeat: bool,
}

impl Handled {
    /// The actor type.
    pub fn actor(&self) -> &ActorModel {
        self.after.actor_type.model()
    }

    /// Whether a handler ran and did not refuse.
    pub fn is_accepted(&self) -> bool {
        matches!(self.outcome, AnyOutcome::Accepted)
    }

    /// Whether the command was refused, by a handler or for a taken id.
    pub fn is_rejected(&self) -> bool {
        matches!(self.outcome, AnyOutcome::Rejected(_) | AnyOutcome::IdTaken(_))
    }

    /// The state after the command, if the actor is an `A`. For a rejection it is the state that was refused on.
    pub fn state<A: Actor>(&self) -> Option<Arc<A>> {
        self.after.typed_state().ok()
    }

    /// What this actor emitted.
    pub fn events(&self) -> &[Recorded] {
        &self.events
    }

    /// The states before and after, and the outcome.
    pub(crate) fn parts(&self) -> (&Arc<Instance>, &Arc<Instance>, &AnyOutcome) {
        (&self.before, &self.after, &self.outcome)
    }

    fn is<A: Actor>(&self) -> bool {
        (&*self.after.state as &dyn Any).is::<A>()
    }

    fn into_outcome<A: Actor>(self) -> Option<Outcome<A>> {
        Some(match self.outcome {
            AnyOutcome::Accepted => Outcome::Accepted(Accepted {
                state: self.after.typed_state().ok()?,
                original: self.before.typed_state().ok()?,
                events: self.events,
                meta: Meta(self.after),
                repeat: self.repeat,
            }),
            AnyOutcome::Rejected(reason) => Outcome::Rejected((&*reason as &dyn Any).downcast_ref().cloned()?),
            AnyOutcome::IdTaken(id) => Outcome::IdTaken(id),
            AnyOutcome::Unhandled => Outcome::Unhandled,
        })
    }
}

impl Serialize for Handled {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let raw = |json: serde_json::Result<String>| json.and_then(RawValue::from_string).map_err(S::Error::custom);
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("actor", self.actor().name)?;
        match &self.outcome {
            AnyOutcome::Accepted => map.serialize_entry("outcome", "accepted")?,
            AnyOutcome::Unhandled => map.serialize_entry("outcome", "unhandled")?,
            AnyOutcome::Rejected(reason) => {
                map.serialize_entry("outcome", "rejected")?;
                map.serialize_entry("reason", &raw(reason.json())?)?;
            }
            AnyOutcome::IdTaken(id) => {
                map.serialize_entry("outcome", "rejected")?;
                map.serialize_entry("reason", &serde_json::json!({ "code": "id_taken", "data": { "id": id } }))?;
            }
        }
        map.serialize_entry("state", &raw(self.after.state.json())?)?;
        map.serialize_entry("original", &raw(self.before.state.json())?)?;
        map.serialize_entry("events", &self.events)?;
        map.serialize_entry("meta", &Meta(Arc::clone(&self.after)))?;
        map.serialize_entry("repeat", &self.repeat)?;
        map.end()
    }
}

impl Serialize for Outcomes {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(Some(2))?;
        map.serialize_entry("results", &self.results)?;
        map.serialize_entry("repeat", &self.is_repeat())?;
        map.end()
    }
}

impl Debug for Handled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut result = f.debug_struct("Handled");
        result.field("actor", &self.actor().name).field("outcome", &self.outcome).field("events", &self.events);
        result.finish_non_exhaustive()
    }
}

impl Debug for Outcomes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Outcomes").field("command", &self.request.message).field("results", &self.results).finish()
    }
}

impl<A: Actor> Reply for Outcome<A> {
    const SHARED: bool = false;

    fn take_from(outcomes: &mut dyn Any) -> Option<Self> {
        Outcomes::take_from(outcomes)?.results.pop()?.into_outcome()
    }
}

impl Reply for Outcomes {
    const SHARED: bool = true;

    fn take_from(outcomes: &mut dyn Any) -> Option<Self> {
        outcomes.downcast_mut::<Option<Self>>()?.take()
    }
}

impl<C> Shared<C> for Outcomes {}

/// An [`Outcome`] of any actor type, without the states and events.
#[derive(Clone, Debug)]
pub(crate) enum AnyOutcome {
    Accepted,
    Rejected(Arc<dyn AnyRejection>),
    IdTaken(String),
    Unhandled,
}

/// A command's results before its events have positions.
pub(crate) struct Answer {
    pub(crate) results: Few<RecipientResult>,
    pub(crate) events: Few<Arc<Envelope>>,
}

pub(crate) struct RecipientResult {
    pub(crate) before: Arc<Instance>,
    pub(crate) after: Arc<Instance>,
    pub(crate) outcome: AnyOutcome,
    /// Which of the command's events this actor emitted.
    pub(crate) events: Range<usize>,
}

impl Answer {
    /// The results, given that the events follow position `last_before`.
    pub(crate) fn at(self, request: &Arc<Request>, last_before: Position) -> Outcomes {
        let recorded = |(position, event): (Position, &Arc<Envelope>)| {
            Recorded(Logged { position, event: Arc::clone(event) }, Location::OnlyPartition)
        };
        let results = self.results.into_iter().map(|RecipientResult { before, after, outcome, events }| {
            let events =
                (last_before + 1..).zip(&self.events).take(events.end).skip(events.start).map(recorded).collect();
            Handled { before, after, outcome, events, repeat: false }
        });
        Outcomes { request: Arc::clone(request), results: results.collect() }
    }
}
