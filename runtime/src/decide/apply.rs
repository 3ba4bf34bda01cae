//! Applies a command's events before any is stored: to their actors, to those that aggregate them, and to names.

use std::any::Any;
use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use ulid::ULID_LEN;

use super::executor::Attempt;
use super::{ActorReader, Effects};
use crate::actor::{ActorType, AnyMessage, Apply, Context, Emitted, EventEntry};
use crate::adapter::{Envelope, Head, Name, Origin, Position};
use crate::base::{Error, ErrorKind, EventId, Fault, Result, excerpt, limits};
use crate::state::NewSources;

/// The metadata of what one arm emits to other actors, and of what it emits to its own. Each is made once.
type Metadata = [Option<Arc<str>>; 2];

impl<R: ActorReader> Attempt<'_, R> {
    /// Makes an actor a participant, if it is none yet, and returns its place.
    pub(super) async fn join(&mut self, actor_type: &Arc<ActorType>, name: &Name) -> Result<usize, R::Error> {
        if let Some(place) = self.effects.place_of(name) {
            return Ok(place);
        }
        if self.effects.has_renames && self.effects.written_head(name).is_some() {
            return Err(self.failure(format!("it renames {name} and then addresses that id")).into());
        }
        let place = self.effects.add_participant(self.reader.read(actor_type, name).await?, self.reader.knows(name));
        if self.effects.aggregators.last() == Some(&place) {
            for event in 0..self.effects.events.len() {
                Box::pin(self.aggregate(place, event)).await?;
            }
        }
        Ok(place)
    }

    /// Applies what an arm of `producer` emitted. Returns the id that an event would rename to, if that is taken.
    pub(super) async fn emit_all(
        &mut self,
        producer: usize,
        context: &mut Context,
    ) -> Result<Option<String>, R::Error> {
        let mut metadata = Metadata::default();
        for emitted in context.emitted.drain(..) {
            if let Some(taken) = self.emit(producer, emitted, &mut metadata).await? {
                return Ok(Some(taken));
            }
        }
        Ok(None)
    }

    async fn emit(
        &mut self,
        producer: usize,
        emitted: Emitted,
        made: &mut Metadata,
    ) -> Result<Option<String>, R::Error> {
        let (executor, Emitted { event, to }) = (self.executor, emitted);
        let Some((actor_type, index)) = executor.registry.event((&*event as &dyn Any).type_id()) else {
            let shown = excerpt(&format!("{event:?}"));
            return Err(self.failure(format!("it emits `{shown}`, whose actor is not in this runtime")).into());
        };
        let entry = &actor_type.table.events[*index];
        let target = match to {
            None if Arc::ptr_eq(actor_type, &self.effects.participants[producer].now.actor_type) => producer,
            None => return Err(self.failure(format!("it emits `{}` to nobody", entry.event_type)).into()),
            Some(id) => {
                limits::check_id(&format!("the id that `{}` is emitted to", entry.event_type), &id)?;
                Box::pin(self.join(actor_type, &actor_type.address(&id)?)).await?
            }
        };
        let meta = match &mut made[usize::from(target == producer)] {
            Some(shared) => Arc::clone(shared),
            // The first event may leave out the command's id, so its metadata cannot be shared.
            _ if self.effects.events.is_empty() => self.metadata(producer, target == producer)?,
            unmade => Arc::clone(unmade.insert(self.metadata(producer, target == producer)?)),
        };
        let (place, stored) = (self.effects.events.len(), self.append(target, entry, &*event, meta)?);

        let is_renamed = self.effects.participants[target].now.name != stored.name;
        if is_renamed && !Box::pin(self.rename(target, &stored)).await? {
            return Ok(Some(self.effects.participants[target].now.name.id.to_string()));
        }
        for aggregator in 0..self.effects.aggregators.len() {
            Box::pin(self.aggregate(self.effects.aggregators[aggregator], place)).await?;
        }
        Ok(None)
    }

    /// Adds an event to the command's, and applies it to its actor.
    fn append(
        &mut self,
        target: usize,
        entry: &EventEntry,
        event: &dyn AnyMessage,
        meta: Arc<str>,
    ) -> Result<Arc<Envelope>> {
        // The state takes the event as it will be read back, so that it cannot differ from a replay.
        let (data, event) = storable(entry, event)?;
        self.check_size(data.len() + meta.len())?;
        let (clock, created_at) = (&self.executor.clock, self.now);
        let system_id = self.effects.assign_system_id(target, clock, created_at);
        let target = &mut self.effects.participants[target];
        let stored = Arc::new(Envelope {
            id: EventId(clock.mint(created_at, target.now.event_id_floor())),
            name: target.now.name.clone(),
            system_id,
            version: target.now.progress.version + 1,
            event_type: Arc::clone(&entry.event_type),
            revision: entry.revision,
            data: data.as_str().into(),
            created_at,
            meta,
        });
        let apply: Apply = if target.is_known { entry.apply } else { |_, _| Ok(()) };
        if let Err(fault) = target.now.apply_own(&stored, apply, &*event) {
            return Err(self.failure(format!("applying `{}`: {fault}", entry.event_type)));
        }
        self.effects.events.push(Arc::clone(&stored));
        Ok(stored)
    }

    fn check_size(&mut self, added_bytes: usize) -> Result<()> {
        self.effects.bytes += added_bytes;
        let excess = if self.effects.events.len() >= limits::EVENTS_PER_COMMAND {
            format!("{} events", limits::EVENTS_PER_COMMAND)
        } else if self.effects.bytes > limits::COMMAND_BYTES {
            format!("{} bytes", limits::COMMAND_BYTES)
        } else {
            return Ok(());
        };
        Err(ErrorKind::TooLarge.because(format!(
            "`{}` emits more than {excess}; split the work among several commands",
            self.request.route.topic()
        )))
    }

    /// The metadata of what `producer` emits to itself, or else to others.
    fn metadata(&mut self, producer: usize, is_to_itself: bool) -> Result<Arc<str>> {
        let options = &self.request.options;
        let system_id = self.effects.assign_system_id(producer, &self.executor.clock, self.now);
        let mut implied = [0; ULID_LEN];
        let command_id = match (&options.command_id, self.effects.events.first()) {
            (Some(given), _) => given.as_str(),
            (None, Some(first)) => Origin::implied_command_id(first.id).array_to_str(&mut implied),
            (None, None) => "",
        };
        let producer = &self.effects.participants[producer].now;
        let origin = Origin {
            created_by: (!is_to_itself).then(|| producer.actor_type.short_name().into()),
            created_by_id: (!is_to_itself).then_some(system_id),
            created_by_vector: producer.lineage.text.as_str().into(),
            initiated_by: self.request.route.topic().into(),
            initiated_by_id: command_id.into(),
            correlation_id: options.correlation_id.as_deref().map(Cow::from),
            causation_id: options.causation_id.as_deref().map(Cow::from),
            metadata: Cow::Borrowed(&options.metadata),
        };
        serde_json::to_string(&origin).map(Arc::from).map_err(|error| ErrorKind::Unstorable.because(error.to_string()))
    }

    /// Moves a participant to the id that `renaming` gave it. Returns false when another actor holds that id.
    async fn rename(&mut self, renamed: usize, renaming: &Envelope) -> Result<bool, R::Error> {
        let renamed = &self.effects.participants[renamed].now;
        let (actor_type, name) = (Arc::clone(&renamed.actor_type), renamed.name.clone());
        limits::check_id(&format!("the id that `{}` renames to", renaming.event_type), &name.id)?;
        self.effects.has_renames = true;
        if self.effects.participants.iter().filter(|actor| actor.is_known && actor.now.name == name).count() > 1 {
            return Ok(false);
        }
        let was_released_here = self.effects.name_changes.iter().any(|change| change.name == name);
        if !was_released_here && self.reader.knows(&name) {
            let holder = self.reader.read(&actor_type, &name).await?;
            self.effects.rely_on(&holder);
            // An actor that only its sources' events have reached has no system id, and holds its id all the same.
            if holder.system_id().is_some() || holder.progress.last_read.is_some() {
                return Ok(false);
            }
        }
        self.effects.change_name(renaming.name.clone(), renaming.system_id, false, self.now);
        self.effects.change_name(name, renaming.system_id, true, self.now);
        Ok(true)
    }

    /// Offers one of the command's events to a participant that aggregates, and follows the links that it then makes.
    async fn aggregate(&mut self, aggregator: usize, event: usize) -> Result<()> {
        let (stored, instance) = (&self.effects.events[event], &mut self.effects.participants[aggregator].now);
        if instance.system_id() != Some(stored.system_id) {
            instance.follow_source(&self.executor.registry, stored)?;
        }
        loop {
            let links = self.effects.participants[aggregator].now.take_new_links();
            if links.is_empty() {
                return Ok(());
            }
            let (mut end, heads) = self.read_heads(links.iter().map(|link| link.name.clone()).collect()).await?;
            let mut holders = HashMap::new();
            for (link, head) in links.iter().zip(heads) {
                self.effects.participants[aggregator].now.set_link_head(&link.name, head);
                let mut changes = self.effects.name_changes.iter().filter(|change| change.offset <= event as u64 + 1);
                let change = changes.rfind(|change| change.name == link.name);
                let holder = change.map_or(head.system_id, |change| change.taken.then_some(change.system_id));
                let Some(holder) = holder.filter(|_| link.with_history) else { continue };
                // If this command renamed the source, its stored events are under its former name. The commit must
                // then be conditional on the head of that name too.
                let mut before = self.effects.participants.iter().map(|actor| &actor.before);
                if let Some(source) = before.find(|actor| actor.system_id() == Some(holder) && actor.name != link.name)
                {
                    (end, _) = self.read_heads(vec![source.name.clone()]).await?;
                }
                holders.insert(holder, link.name.clone());
            }
            let names: Vec<Name> = links.into_iter().filter(|link| link.with_history).map(|link| link.name).collect();
            let Effects { participants, events, .. } = &mut *self.effects;
            let sources = NewSources { names: &names, holders: &holders, uncommitted: &events[..=event] };
            self.reader.read_history(&mut participants[aggregator].now, sources, end).await?;
        }
    }

    /// Reads heads, and makes the commit conditional on them.
    async fn read_heads(&mut self, names: Vec<Name>) -> Result<(Position, Vec<Head>)> {
        let (end, mut heads) = self.reader.heads(&names).await?;
        heads.resize(names.len(), Head::default());
        self.effects.reads.extend(names.into_iter().zip(heads.iter().copied()));
        Ok((end, heads))
    }

    fn failure(&self, problem: String) -> Error {
        self.request.failure(&Fault::new(problem))
    }
}

/// The event's JSON, and the event that this JSON decodes to. It is an error if that differs from the original.
fn storable(entry: &EventEntry, event: &dyn AnyMessage) -> Result<(String, Box<dyn AnyMessage>)> {
    let refuse = |problem: &dyn std::fmt::Display| {
        let shown = excerpt(&format!("{event:?}"));
        ErrorKind::Unstorable
            .because(format!("`{}` would not replay exactly: {problem}, in `{shown}`", entry.event_type))
    };
    let data = event.json().map_err(|error| refuse(&error))?;
    limits::check_json(|| format!("the event `{}`", entry.event_type), &data)?;
    match (entry.decode)(&data) {
        Ok(decoded) if decoded.equals(event) => Ok((data, decoded)),
        Ok(_) => Err(refuse(&"its JSON reads back as another value, as NaN and skipped fields do")),
        Err(error) => Err(refuse(&format!("its JSON does not decode ({error})"))),
    }
}
