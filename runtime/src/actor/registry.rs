//! The actor types of one runtime, and the routes from commands to them.

use std::any::{TypeId, type_name};
use std::sync::Arc;

use foldhash::HashMap;

use super::erased::CommandEntry;
use super::{Actor, ActorType, AnyMessage, Command, Event, unreadable};
use crate::adapter::Envelope;
use crate::adapter::replica::is_hidden;
use crate::base::{CommandMeters, ErrorKind, Result, excerpt, limits, suggest};
use crate::model::json;

pub(crate) struct Registry {
    /// In order of name.
    pub(crate) types: Vec<Arc<ActorType>>,
    pub(super) routes: HashMap<TypeId, Arc<Route>>,
    pub(super) topics: HashMap<String, Arc<Route>>,
    /// Each event's actor, and its place among that actor's events.
    pub(super) events: HashMap<TypeId, (Arc<ActorType>, usize)>,
}

/// The actor types that take one topic.
pub(crate) struct Route {
    /// The type that declares the command.
    pub(crate) owner: Recipient,
    /// The others, in order of name.
    others: Vec<Recipient>,
    pub(crate) meters: CommandMeters,
}

/// An actor type that takes a command, and the place of that command in its table.
pub(crate) struct Recipient {
    pub(crate) actor_type: Arc<ActorType>,
    pub(crate) command: usize,
}

impl Recipient {
    pub(crate) fn entry(&self) -> &CommandEntry {
        &self.actor_type.table.commands[self.command]
    }
}

impl Route {
    pub(crate) fn new(owner: Recipient, others: Vec<Recipient>) -> Self {
        Self { meters: CommandMeters::new(&owner.entry().topic), owner, others }
    }

    pub(crate) fn topic(&self) -> &str {
        &self.owner.entry().topic
    }

    pub(crate) fn recipients(&self) -> impl Iterator<Item = &Recipient> {
        std::iter::once(&self.owner).chain(&self.others)
    }

    pub(crate) fn has_dependencies(&self) -> bool {
        self.recipients().any(|recipient| !recipient.actor_type.table.dependencies.is_empty())
    }

    /// Reads a caller's JSON as this topic's command.
    pub(crate) fn decode(&self, payload: &str, sender: json::Sender) -> Result<Box<dyn AnyMessage>> {
        let what = || format!("the payload of `{}`", self.topic());
        limits::check_json(what, payload)?;
        let fields = &self.owner.actor_type.model().commands[self.owner.command].fields;
        json::check_payload(payload, fields, sender)
            .and_then(|checked| (self.owner.entry().decode)(&checked).map_err(|error| error.to_string()))
            .map_err(|problem| {
                ErrorKind::InvalidPayload.because(format!("bad payload for `{}`: {problem}", self.topic()))
            })
    }
}

impl Registry {
    pub(crate) fn type_of<A: Actor>(&self) -> Result<&Arc<ActorType>> {
        self.types.iter().find(|known| known.table.type_id == TypeId::of::<A>()).ok_or_else(not_registered::<A>)
    }

    /// By the name that callers use, with or without its namespace.
    pub(crate) fn type_named(&self, name: &str) -> Result<&Arc<ActorType>> {
        self.types.iter().find(|known| known.short_name() == name || *known.name == *name).ok_or_else(|| {
            let advice = suggest(name, self.types.iter().map(|actor_type| actor_type.short_name()));
            ErrorKind::UnknownActor.because(format!("unknown actor type `{}`{advice}", excerpt(name)))
        })
    }

    /// By the name that the log uses. The log may hold types that this program lacks.
    pub(crate) fn type_stored_as(&self, name: &str) -> Option<&Arc<ActorType>> {
        self.types.iter().find(|actor_type| *actor_type.name == *name)
    }

    pub(crate) fn route<C: Command>(&self) -> Result<&Arc<Route>> {
        self.routes.get(&TypeId::of::<C>()).ok_or_else(not_registered::<C::Actor>)
    }

    pub(crate) fn route_named(&self, topic: &str) -> Result<&Arc<Route>> {
        self.topics.get(topic).ok_or_else(|| {
            let advice = suggest(topic, self.topics.keys().map(String::as_str));
            ErrorKind::UnknownTopic.because(format!("unknown topic `{}`{advice}", excerpt(topic)))
        })
    }

    pub(crate) fn event(&self, event: TypeId) -> Option<&(Arc<ActorType>, usize)> {
        self.events.get(&event)
    }

    pub(crate) fn event_of<E: Event>(&self) -> Result<(Arc<ActorType>, usize)> {
        self.event(TypeId::of::<E>()).cloned().ok_or_else(not_registered::<E::Actor>)
    }

    /// Refuses an event that a later release added to one of these actor types. It may be a known event under a new
    /// name, so whatever picks events by type cannot pass over it.
    pub(crate) fn check_known(&self, stored: &Envelope) -> Result<()> {
        match self.type_stored_as(&stored.name.actor) {
            Some(actor_type) if actor_type.event_index(&stored.event_type).is_none() && !is_hidden(stored) => {
                Err(super::actor_type::unknown(stored))
            }
            _ => Ok(()),
        }
    }

    /// A stored event as the model has it now: renamed, upcast, and with its defaults filled in. One that the model
    /// does not know stays as it is.
    pub(crate) fn present_form(&self, stored: Arc<Envelope>) -> Result<Arc<Envelope>> {
        let knows_event = |known: &&Arc<ActorType>| known.event_index(&stored.event_type).is_some();
        let Some(actor_type) = self.type_stored_as(&stored.name.actor).filter(knows_event) else { return Ok(stored) };
        let (entry, event) = actor_type.decode(&stored)?;
        let data = event.json().map_err(|error| unreadable(&stored, &format!("no longer encodes: {error}")))?;
        // A hash map writes its entries in a new order each time, which is no change of form.
        let value = |text| serde_json::from_str::<serde_json::Value>(text).ok();
        let is_reordered = || data.len() == stored.data.len() && value(&data) == value(&stored.data);
        if (&entry.event_type, entry.revision) == (&stored.event_type, stored.revision)
            && (*data == *stored.data || is_reordered())
        {
            return Ok(stored);
        }
        let (event_type, revision) = (Arc::clone(&entry.event_type), entry.revision);
        Ok(Arc::new(Envelope { event_type, revision, data: data.into(), ..Arc::unwrap_or_clone(stored) }))
    }

    /// By its type, present or former.
    pub(crate) fn event_named(&self, event_type: &str) -> Result<(Arc<ActorType>, usize)> {
        let found = self.types.iter().find_map(|known| Some((Arc::clone(known), known.event_index(event_type)?)));
        found.ok_or_else(|| {
            let known = self.types.iter().flat_map(|known| &known.table.events).map(|event| &*event.event_type);
            let advice = suggest(event_type, known);
            ErrorKind::UnknownEvent.because(format!("unknown event type `{}`{advice}", excerpt(event_type)))
        })
    }
}

fn not_registered<A: Actor>() -> crate::Error {
    let name = type_name::<A>().rsplit("::").next().unwrap_or_default();
    ErrorKind::UnknownActor.because(format!("`{name}` is not in this runtime; add `.actor::<{name}>()` to the builder"))
}
