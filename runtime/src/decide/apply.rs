//! Applies a command's events before any is stored: to their actors, to those that aggregate them, and to names.

use std::any::Any;
use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use ulid::ULID_LEN;

use super::{Decision, Effects, Interrupt, Origin};
use crate::actor::{ActorType, AnyMessage, Context, Emitted, EventEntry, Fault};
use crate::adapter::{Envelope, Head, Name, Position};
use crate::base::{ErrorKind, EventId, Result, excerpt, limits};
use crate::replica::NewSources;

impl Decision<'_, '_> {
    /// Makes an actor a party, with the command's events so far, and returns its place.
    pub(crate) async fn join(&mut self, actor_type: &Arc<ActorType>, name: &Name) -> Result<usize, Interrupt> {
        let participant = self.effects.participants.len();
        if let Some(known) = self.effects.place_of(name) {
            return Ok(known);
        }
        if self.effects.has_renames && self.effects.written_head(name).is_some() {
            return Err(self.failure(&Fault::new(format!("it renames {name} and then addresses that id"))));
        }
        self.effects.add_participant(self.turns.read(actor_type, name).await?);
        if actor_type.aggregates() {
            for event in 0..self.effects.events.len() {
                Box::pin(self.offer_to_aggregator(participant, event)).await?;
            }
        }
        Ok(participant)
    }

    /// Applies what an arm of `producer` emitted. Returns the id that an event would rename to, if that is taken.
    pub(crate) async fn emit_all(
        &mut self,
        producer: usize,
        context: &mut Context,
    ) -> Result<Option<String>, Interrupt> {
        let mut origins = [None, None];
        for emitted in context.emitted.drain(..) {
            if let Some(taken) = self.emit(producer, emitted, &mut origins).await? {
                return Ok(Some(taken));
            }
        }
        Ok(None)
    }

    async fn emit(
        &mut self,
        producer: usize,
        emitted: Emitted,
        origins: &mut [Option<Arc<str>>; 2],
    ) -> Result<Option<String>, Interrupt> {
        let (core, Emitted { event, to }) = (self.core, emitted);
        let Some((actor_type, index)) = core.registry.event((&*event as &dyn Any).type_id()) else {
            let fault = format!("it emits `{}`, whose actor is not in this runtime", excerpt(&format!("{event:?}")));
            return Err(self.failure(&Fault::new(fault)));
        };
        let entry = &actor_type.table.events[*index];
        let target = match to {
            None if Arc::ptr_eq(actor_type, &self.effects.participants[producer].now.actor_type) => producer,
            None => return Err(self.failure(&Fault::new(format!("it emits `{}` to nobody", entry.event_type)))),
            Some(id) => {
                limits::check_id(&format!("the id that `{}` is emitted to", entry.event_type), &id)?;
                Box::pin(self.join(actor_type, &actor_type.address(&id)?)).await?
            }
        };

        // The state takes the event as it will be read back, so that it cannot differ from a replay.
        let (data, event) = storable(entry, &*event)?;
        let meta = match &mut origins[usize::from(target == producer)] {
            Some(shared) => Arc::clone(shared),
            // The first event may leave out the command's id, which the others spell out.
            _ if self.effects.events.is_empty() => self.origin(producer, target == producer)?,
            unmade => Arc::clone(unmade.insert(self.origin(producer, target == producer)?)),
        };
        self.count(data.len() + meta.len())?;
        let system_id = self.effects.assign_system_id(target, &core.clock, self.now);
        let instance = &self.effects.participants[target].now;
        // Replicas order by Lamport time, and a peer's clock must not drag their ids along.
        let floor = instance.progress.head.last_event.filter(|_| instance.progress.merged.is_none());
        let stored = Arc::new(Envelope {
            id: EventId(core.clock.mint(self.now, floor)),
            name: instance.name.clone(),
            system_id,
            version: instance.progress.version + 1,
            event_type: Arc::clone(&entry.event_type),
            revision: entry.revision,
            data: data.as_str().into(),
            created_at: self.now,
            meta,
        });
        if let Err(fault) = self.effects.participants[target].now.apply_own(&stored, entry.apply, &*event) {
            return Err(self.failure(&Fault::new(format!("applying `{}`: {fault}", entry.event_type))));
        }
        let place = self.effects.events.len();
        self.effects.events.push(Arc::clone(&stored));

        if self.effects.participants[target].now.name != stored.name && !Box::pin(self.rename(target, &stored)).await? {
            return Ok(Some(self.effects.participants[target].now.name.id.to_string()));
        }
        for aggregator in 0..self.effects.aggregators.len() {
            Box::pin(self.offer_to_aggregator(self.effects.aggregators[aggregator], place)).await?;
        }
        Ok(None)
    }

    fn count(&mut self, bytes: usize) -> Result<()> {
        self.effects.bytes += bytes;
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
    fn origin(&mut self, producer: usize, is_to_itself: bool) -> Result<Arc<str>> {
        let (clock, options) = (&self.core.clock, &self.request.options);
        let system_id = self.effects.assign_system_id(producer, clock, self.now);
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

    /// Moves the party to the id that `renaming` gave it. Returns false when another actor holds that id.
    async fn rename(&mut self, participant: usize, renaming: &Envelope) -> Result<bool, Interrupt> {
        let name = self.effects.participants[participant].now.name.clone();
        limits::check_id(&format!("the id that `{}` renames to", renaming.event_type), &name.id)?;
        self.effects.has_renames = true;
        let is_participant =
            self.effects.participants.iter().filter(|participant| participant.now.name == name).count() > 1;
        let was_released_here = self.effects.name_changes.iter().any(|change| change.name == name);
        if is_participant {
            return Ok(false);
        }
        if !was_released_here {
            // An actor that only its sources' events have reached holds its id too, whether or not it has a snapshot.
            let actor_type = Arc::clone(&self.effects.participants[participant].now.actor_type);
            let holder = self.turns.read(&actor_type, &name).await?;
            self.effects.rely_on(&holder);
            if holder.system_id().is_some() || holder.progress.last_read.is_some() {
                return Ok(false);
            }
        }
        self.effects.change_name(renaming.name.clone(), renaming.system_id, false, self.now);
        self.effects.change_name(name, renaming.system_id, true, self.now);
        Ok(true)
    }

    /// Shows one of the command's events to a party that aggregates, and follows the links that it then makes.
    async fn offer_to_aggregator(&mut self, participant: usize, event: usize) -> Result<(), Interrupt> {
        let (stored, instance) = (&self.effects.events[event], &mut self.effects.participants[participant].now);
        if instance.system_id() != Some(stored.system_id) {
            instance.follow_source(&self.core.registry, stored)?;
        }
        loop {
            let links = self.effects.participants[participant].now.take_new_links();
            if links.is_empty() {
                return Ok(());
            }
            let (mut end, heads) = self.read_heads(links.iter().map(|link| link.name.clone()).collect()).await?;
            let mut histories = HashMap::new();
            for (link, head) in links.iter().zip(heads) {
                self.effects.participants[participant].now.set_link_head(&link.name, head);
                let mut changes = self.effects.name_changes.iter().filter(|change| change.offset <= event as u64 + 1);
                let change = changes.rfind(|change| change.name == link.name);
                let holder = change.map_or(head.system_id, |change| change.taken.then_some(change.system_id));
                let Some(holder) = holder.filter(|_| link.with_history) else { continue };
                // Its stored events were written under another name, whose head then vouches for them.
                let mut as_read = self.effects.participants.iter().map(|participant| &participant.before);
                if let Some(source) =
                    as_read.find(|before| before.system_id() == Some(holder) && before.name != link.name)
                {
                    (end, _) = self.read_heads(vec![source.name.clone()]).await?;
                }
                histories.insert(holder, link.name.clone());
            }
            let Effects { participants, events, .. } = &mut self.effects;
            let (instance, uncommitted) = (&mut participants[participant].now, &events[..=event]);
            if instance.progress.merged.is_some() {
                let names: Vec<Name> =
                    links.into_iter().filter(|link| link.with_history).map(|link| link.name).collect();
                let sources = NewSources { names: &names, holders: &histories, uncommitted };
                instance.read_merged_history(self.core, sources, None, end).await?;
            } else {
                instance.read_history(self.core, &histories, end, uncommitted).await?;
            }
        }
    }

    /// Reads heads from the store, and makes the commit conditional on them.
    async fn read_heads(&mut self, names: Vec<Name>) -> Result<(Position, Vec<Head>)> {
        let (end, mut heads) = self.core.log.heads(&names).await?;
        heads.resize(names.len(), Head::default());
        self.effects.reads.extend(names.into_iter().zip(heads.iter().copied()));
        Ok((end, heads))
    }
}

/// The event's JSON and what that decodes to, unless the two values differ.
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
