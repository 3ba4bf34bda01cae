//! One actor, with the events that have been applied to it so far. Commands, loads, streams and scenarios all apply
//! events through this file, so they cannot disagree.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Link;
use super::size::Size;
use crate::actor::{Actor, ActorType, AnyMessage, AnyState, Apply, Registry, unreadable};
use crate::adapter::replica::Rank;
use crate::adapter::{Envelope, Head, Name, Payloads};
use crate::base::{ErrorKind, EventId, Fault, Result, SystemId, VectorClock, guard};

#[derive(Clone)]
pub(crate) struct Instance {
    pub(crate) actor_type: Arc<ActorType>,
    pub(crate) name: Name,
    pub(crate) state: Arc<dyn AnyState>,
    pub(crate) progress: Progress,
    pub(crate) lineage: Arc<Lineage>,
    /// The events read since the snapshot that `lineage` describes.
    pub(crate) since_snapshot: u64,
    pub(crate) size: Size,
}

/// How far the fold has come. A snapshot stores it beside the state.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Progress {
    pub(crate) head: Head,
    /// The count of its own events.
    pub(crate) version: u64,
    /// The last event read in log order. The fold resumes after it.
    #[serde(rename = "anchor")]
    pub(crate) last_read: Option<EventId>,
    pub(crate) applied: u64,
    /// Sources' events that failed to apply.
    pub(crate) left_out: u64,
    pub(crate) last_applied: Option<(EventId, Timestamp)>,
    /// The greatest time of any event read, which is not the last one's when clocks differ.
    pub(crate) latest_time: Option<Timestamp>,
    /// The id, metadata and time of its last own event.
    pub(crate) last_command: Option<(EventId, Arc<str>, Timestamp)>,
    /// The last applied event of each source type.
    pub(crate) related: BTreeMap<Arc<str>, (EventId, Timestamp)>,
    /// The sources that the state names, in order.
    pub(crate) links: Vec<Link>,
    /// For each source that is read with its history, the version read so far.
    pub(crate) cursors: BTreeMap<SystemId, u64>,
    /// Set on a replica.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) merged: Option<Box<ReplicaProgress>>,
}

/// What [`Progress`] also needs on a replica, where events are not applied in the order of the log.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct ReplicaProgress {
    /// The greatest rank read. That of [`Progress::last_read`] may be greater, since a command's events get their
    /// ranks only as they are stored.
    pub(crate) through: Option<Rank>,
    /// For each source that is read with its history, the last event read.
    pub(crate) read_to: BTreeMap<SystemId, EventId>,
    /// The latest of its own events that counted and yet had no effect.
    pub(crate) left_out: Vec<EventId>,
    /// The system id that every replica would give it, while it has none.
    #[serde(skip)]
    pub(crate) next_system_id: Option<SystemId>,
}

/// The last snapshot that the state went through.
#[derive(Default)]
pub(crate) struct Lineage {
    pub(crate) vector: VectorClock,
    /// The vector as text, which every event that the actor emits carries.
    pub(crate) text: String,
    pub(crate) ancestor: VectorClock,
    /// The count of the actor's own events at that snapshot.
    pub(crate) version: u64,
}

impl Instance {
    /// The actor before any event.
    pub(crate) fn initial(actor_type: &Arc<ActorType>, name: Name, head: Head) -> Result<Self> {
        Ok(Self::starting_from(actor_type.initial(&name.id)?, actor_type, name, head))
    }

    pub(crate) fn starting_from(state: Arc<dyn AnyState>, actor_type: &Arc<ActorType>, name: Name, head: Head) -> Self {
        let (actor_type, progress) = (Arc::clone(actor_type), Progress { head, ..Progress::default() });
        let mut instance = Self {
            actor_type,
            name,
            state,
            progress,
            lineage: Arc::default(),
            since_snapshot: 0,
            size: Size::default(),
        };
        instance.relink();
        instance
    }

    pub(crate) fn typed_state<A: Actor>(&self) -> Result<Arc<A>> {
        let state: Arc<dyn Any + Send + Sync> = Arc::clone(&self.state) as _;
        state.downcast().map_err(|_| ErrorKind::UnknownActor.because(format!("{} is no `{}`", self.name, A::NAME)))
    }

    /// The system id that its first event must get. `None` leaves the choice to the command.
    pub(crate) fn reserved_system_id(&self) -> Option<SystemId> {
        self.progress.merged.as_ref()?.next_system_id
    }

    /// The id that its next event's id must exceed. Replicas order events by Lamport time instead, and a peer whose
    /// clock runs ahead must not raise their ids.
    pub(crate) fn event_id_floor(&self) -> Option<EventId> {
        self.progress.head.last_event.filter(|_| self.progress.merged.is_none())
    }

    pub(crate) fn system_id(&self) -> Option<SystemId> {
        self.progress.head.system_id
    }

    /// Whether any event has reached it.
    pub(crate) fn exists(&self) -> bool {
        self.progress.applied > 0
    }

    pub(crate) fn is_due_for_snapshot(&self) -> bool {
        self.since_snapshot >= self.actor_type.model().event_threshold
    }

    /// Applies one of its own events, which may rename it. After a fault the instance must be dropped.
    pub(crate) fn apply_own(&mut self, stored: &Envelope, apply: Apply, event: &dyn AnyMessage) -> Result<(), Fault> {
        run_handler(&mut self.state, apply, event)?;
        self.count_own();
        self.note_own(stored);
        Ok(())
    }

    /// Applies one of its own stored events. One that is missing, unknown or failing is an error, never skipped.
    pub(crate) fn replay_own(&mut self, stored: &Envelope) -> Result<()> {
        let next = self.progress.version + 1;
        if stored.version != next {
            return Err(unreadable(stored, &format!("has version {}, and the log lacks {next}", stored.version)));
        }
        if !self.exists() && stored.name != self.name {
            // It is loaded under a later name, and began under this one.
            self.state = self.actor_type.initial(&stored.name.id)?;
        }
        let (entry, event) = self.actor_type.decode(stored)?;
        let apply = entry.apply;
        self.apply_own(stored, apply, &*event)
            .map_err(|fault| unreadable(stored, &format!("no longer applies: {fault}")))
    }

    /// Applies its own events from their payloads alone. [`Instance::note_own`] must follow, with the last of them.
    /// After `None` the instance must be dropped.
    pub(crate) fn replay_payloads(&mut self, page: &Payloads) -> Option<()> {
        for payload in page.iter() {
            let payload = payload.filter(|payload| payload.version == self.progress.version + 1)?;
            let (entry, event) =
                self.actor_type.decode_payload(payload.event_type, payload.revision, payload.data).ok()?;
            run_handler(&mut self.state, entry.apply, &*event).ok()?;
            self.count_own();
            self.size.add(payload.data.len(), &*self.state);
        }
        self.progress.latest_time = self.progress.latest_time.max(Some(page.latest));
        Some(())
    }

    fn count_own(&mut self) {
        self.progress.version += 1;
        self.progress.applied += 1;
        self.since_snapshot += 1;
    }

    /// Records what the last own event that it applied says besides its payload.
    pub(crate) fn note_own(&mut self, stored: &Envelope) {
        let id = self.state.business_id();
        if *id != *self.name.id {
            self.name.id = id.as_ref().into();
        }
        self.progress.head = Head { system_id: Some(stored.system_id), last_event: Some(stored.id) };
        self.progress.last_command = Some((stored.id, Arc::clone(&stored.meta), stored.created_at));
        self.move_past(stored);
        self.note_applied(stored);
    }

    /// Reads an event of the source that it names as `source`.
    ///
    /// The actor had no chance to refuse that event, so one that fails is left out and reported, and the actor stays usable.
    pub(crate) fn read_source(&mut self, registry: &Registry, source: &Name, stored: &Envelope) -> Result<()> {
        if self.link(source).is_some_and(|link| link.with_history) {
            match &mut self.progress.merged {
                Some(merged) => drop(merged.read_to.insert(stored.system_id, stored.id)),
                None => drop(self.progress.cursors.insert(stored.system_id, stored.version)),
            }
        }
        self.since_snapshot += 1;
        let Some((apply, event)) = self.actor_type.source_handler(registry, stored)? else {
            return Ok(());
        };
        let mut next = Arc::clone(&self.state);
        let applied =
            run_handler(&mut next, apply, &*event).and_then(|()| match *next.business_id() == *self.name.id {
                true => Ok(()),
                false => Err(Fault::new("a source's event cannot change the id")),
            });
        match applied {
            Ok(()) => {
                self.state = next;
                self.progress.related.insert(Arc::clone(&source.actor), (stored.id, stored.created_at));
                self.progress.applied += 1;
                self.note_applied(stored);
            }
            Err(fault) => {
                self.progress.left_out += 1;
                let (actor, event, event_type) = (&self.name, stored.id, &*stored.event_type);
                tracing::warn!(%actor, %event, event_type, %fault, "a source's event failed to apply and is left out");
            }
        }
        Ok(())
    }

    /// Takes the next event of the log if the state names its actor.
    pub(crate) fn follow_source(&mut self, registry: &Registry, stored: &Envelope) -> Result<()> {
        if self.link(&stored.name).is_some() {
            self.read_source(registry, &stored.name, stored)?;
            self.move_past(stored);
        }
        Ok(())
    }

    fn move_past(&mut self, stored: &Envelope) {
        self.progress.last_read = Some(stored.id);
        self.progress.latest_time = self.progress.latest_time.max(Some(stored.created_at));
    }

    fn note_applied(&mut self, stored: &Envelope) {
        self.progress.last_applied = Some((stored.id, stored.created_at));
        self.size.add(stored.data.len(), &*self.state);
        self.relink();
    }
}

/// Changes the state in place unless somebody else holds it.
pub(crate) fn run_handler(state: &mut Arc<dyn AnyState>, apply: Apply, event: &dyn AnyMessage) -> Result<(), Fault> {
    guard::catch(|| {
        loop {
            match Arc::get_mut(state) {
                Some(state) => return apply(state, event),
                None => *state = state.duplicate(),
            }
        }
    })?
}
