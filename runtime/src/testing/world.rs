//! What a scenario has in place of a store: the state of the actor under test, and the events of all others.

use std::any::TypeId;
use std::sync::Arc;

use jiff::Timestamp;

use crate::actor::{
    Actor, ActorType, AnyMessage, Command, Dependencies, DispatchTable, Event, Recipient, Registry, Route, assemble,
    with_companions,
};
use crate::adapter::{Envelope, Head, Name, Position};
use crate::base::{Clock, Error, Fault, Few, Result};
use crate::decide::{ActorReader, AnyOutcome, Effects, Executor, Options, Request, Response};
use crate::state::{Instance, NewSources};

pub(super) struct World {
    pub(super) registry: Arc<Registry>,
    pub(super) subject: Arc<Instance>,
    /// Every event so far, for the sources that are read with their history.
    log: Vec<Arc<Envelope>>,
}

impl World {
    pub(super) fn new<A: Actor>(state: A) -> Result<Self> {
        // What would stop a start, such as a missing upcaster, does not matter here.
        let (registry, _) = assemble(with_companions(&[DispatchTable::of::<A>]), Vec::new(), &Dependencies::default());
        let actor_type = registry.type_of::<A>()?;
        let name = Name { actor: Arc::clone(&actor_type.name), id: state.id().as_ref().into() };
        let mut subject = Instance::starting_from(Arc::new(state), actor_type, name, Head::default());
        subject.take_new_links();
        Ok(Self { registry: Arc::new(registry), subject: Arc::new(subject), log: Vec::new() })
    }

    /// Adds an event of the actor with business id `from`. Without an id, it is the subject's own event or, if it is of
    /// another type, that of the first such source.
    pub(super) fn add<E: Event>(&mut self, from: Option<String>, event: &E, now: Timestamp) -> Result<(), Fault> {
        let (actor_type, index) = self.registry.event_of::<E>()?;
        let (entry, progress) = (&actor_type.table.events[index], &self.subject.progress);
        let mut known = std::iter::once(&self.subject.name).chain(progress.links.iter().map(|link| &link.name));
        let implied = known.find(|name| name.actor == actor_type.name).map_or("", |name| &name.id);
        let name = Name { actor: Arc::clone(&actor_type.name), id: from.as_deref().unwrap_or(implied).into() };
        let ((head, version), number) = (self.progress_of(&name), self.log.len() as u128 + 1);
        let stored = Arc::new(Envelope {
            id: number.into(),
            system_id: head.system_id.unwrap_or(number.into()),
            version: version + 1,
            name,
            event_type: Arc::clone(&entry.event_type),
            revision: entry.revision,
            data: event.json()?.into(),
            created_at: now,
            meta: "{}".into(),
        });
        self.log.push(Arc::clone(&stored));
        let subject = Arc::make_mut(&mut self.subject);
        match from {
            _ if stored.name == subject.name => subject.apply_own(&stored, entry.apply, event)?,
            Some(_) => subject.follow_source(&self.registry, &stored)?,
            None => subject.read_source(&self.registry, &stored.name, &stored)?,
        }
        Ok(self.follow_new_links()?)
    }

    /// History can itself make links, so this runs until there is no new one.
    fn follow_new_links(&mut self) -> Result<()> {
        loop {
            let links = Arc::make_mut(&mut self.subject).take_new_links();
            if links.is_empty() {
                return Ok(());
            }
            let names = links.into_iter().filter(|link| link.with_history).map(|link| link.name);
            let holders = names.filter_map(|name| Some((self.progress_of(&name).0.system_id?, name))).collect();
            Arc::make_mut(&mut self.subject).read_past_events(&self.registry, &holders, &self.log)?;
        }
    }

    /// Decides a command for the subject alone, whoever else takes its topic. Its events are kept and returned.
    pub(super) async fn send<C: Command>(
        &mut self,
        command: C,
        now: Timestamp,
        dependencies: Dependencies,
    ) -> Result<(AnyOutcome, Few<Arc<Envelope>>), String> {
        let actor_type = Arc::clone(&self.subject.actor_type);
        let found = actor_type.table.commands.iter().position(|entry| entry.type_id == TypeId::of::<C>());
        let Some(index) = found else { return Ok((AnyOutcome::Unhandled, Few::new())) };
        let route = Arc::new(Route::new(Recipient { actor_type, command: index }, Vec::new()));
        let request =
            Request { route, name: self.subject.name.clone(), message: Box::new(command), options: Options::default() };
        let (registry, clock) = (Arc::clone(&self.registry), Clock::new(Arc::new(move || now)));
        let executor = Executor { registry, dependencies: Arc::new(dependencies), clock, handler_limits: None };
        let mut effects = Effects::default();
        let decided = executor.decide(&request, now, self, &mut effects).await;
        let Response { participant, outcome, .. } = decided.map_err(|error| cause(&request, &error))?.remove(0);
        self.subject = Arc::new(effects.participants.swap_remove(participant).now);
        self.log.extend(effects.events.iter().cloned());
        Ok((outcome, effects.events))
    }

    /// The head of a name, and the count of its holder's events.
    fn progress_of(&self, name: &Name) -> (Head, u64) {
        if *name == self.subject.name {
            return (self.subject.progress.head, self.subject.progress.version);
        }
        let last =
            self.log.iter().rfind(|event| event.name == *name && Some(event.system_id) != self.subject.system_id());
        last.map_or_else(<_>::default, |last| {
            (Head { system_id: Some(last.system_id), last_event: Some(last.id) }, last.version)
        })
    }
}

impl ActorReader for World {
    type Error = Error;

    async fn read(&mut self, actor_type: &Arc<ActorType>, name: &Name) -> Result<Arc<Instance>> {
        if self.knows(name) {
            return Ok(Arc::clone(&self.subject));
        }
        let mut other = Instance::initial(actor_type, name.clone(), Head::default())?;
        (other.progress.head, other.progress.version) = self.progress_of(name);
        Ok(Arc::new(other))
    }

    fn knows(&self, name: &Name) -> bool {
        *name == self.subject.name
    }

    async fn heads(&self, names: &[Name]) -> Result<(Position, Vec<Head>)> {
        Ok((self.log.len() as Position, names.iter().map(|name| self.progress_of(name).0).collect()))
    }

    async fn read_history(&self, instance: &mut Instance, sources: NewSources<'_>, _: Position) -> Result<()> {
        instance.read_past_events(&self.registry, sources.holders, self.log.iter().chain(sources.uncommitted))
    }
}

/// A failure without the topic and the actor's name, which an expected text must not match by accident.
fn cause(request: &Request, error: &Error) -> String {
    let message = error.to_string().replace(&request.failure(&Fault::new("")).to_string(), "");
    message
        .replace(&format!("`{}` would", request.route.topic()), "it would")
        .replace(&format!(" of {}", request.name), "")
}
