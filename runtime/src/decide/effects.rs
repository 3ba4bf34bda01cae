//! What a command has done so far, all of which can still be taken back.

use std::sync::Arc;

use foldhash::HashMap;
use jiff::Timestamp;

use crate::adapter::{Envelope, Head, Name, NameChange};
use crate::base::{Clock, Few, SystemId};
use crate::state::Instance;

#[derive(Default)]
pub(crate) struct Effects {
    /// The actors that take the command or its events.
    pub(crate) participants: Vec<Participant>,
    /// The place of each participant but the first, by the name that it joined under. Most commands need none.
    places: HashMap<Name, usize>,
    /// The places of the participants that have sources.
    pub(super) aggregators: Vec<usize>,
    /// Whether an event has renamed a participant, even one that was then taken back.
    pub(super) has_renames: bool,
    pub(crate) events: Few<Arc<Envelope>>,
    pub(crate) name_changes: Vec<NameChange>,
    /// The head of each name that was read, as it was before the command. The commit is conditional on them.
    pub(crate) reads: Few<(Name, Head)>,
    pub(crate) bytes: usize,
}

pub(crate) struct Participant {
    pub(crate) before: Arc<Instance>,
    pub(crate) now: Instance,
    /// See [`ActorReader::knows`](super::ActorReader::knows).
    pub(super) is_known: bool,
}

impl Participant {
    pub(crate) fn has_own_events(&self) -> bool {
        self.now.progress.version > self.before.progress.version
    }
}

pub(super) struct Savepoint {
    participants: usize,
    /// The participants' states. Empty when no event had been emitted, since they are then as they were read.
    states: Vec<Instance>,
    events: usize,
    name_changes: usize,
}

impl Effects {
    pub(super) fn savepoint(&self) -> Savepoint {
        let changed = self.participants.iter().filter(|_| !self.events.is_empty());
        Savepoint {
            participants: self.participants.len(),
            states: changed.map(|participant| participant.now.clone()).collect(),
            events: self.events.len(),
            name_changes: self.name_changes.len(),
        }
    }

    /// Takes back the writes. The reads stay, since a rejection must also be checked against the store.
    pub(super) fn roll_back(&mut self, savepoint: Savepoint) {
        self.participants.truncate(savepoint.participants);
        self.places.retain(|_, place| *place < savepoint.participants);
        self.aggregators.retain(|place| *place < savepoint.participants);
        self.events.truncate(savepoint.events);
        self.name_changes.truncate(savepoint.name_changes);
        let mut states = savepoint.states.into_iter();
        for participant in &mut self.participants {
            participant.now = states.next().unwrap_or_else(|| Instance::clone(&participant.before));
        }
    }

    /// The place of the participant that has a name now.
    pub(super) fn place_of(&self, name: &Name) -> Option<usize> {
        let searched = if self.has_renames { self.participants.len() } else { 1 };
        let found = self.participants.iter().take(searched).position(|participant| participant.now.name == *name);
        found.or_else(|| self.places.get(name).copied().filter(|_| !self.has_renames))
    }

    /// The head that the command has given a name so far, if it has touched it.
    pub(crate) fn written_head(&self, name: &Name) -> Option<Head> {
        if let Some(holder) = self.place_of(name) {
            return Some(self.participants[holder].now.progress.head);
        }
        let release = self.name_changes.iter().rfind(|change| change.name == *name)?;
        let renaming = self.events.get(usize::try_from(release.offset).ok()?.checked_sub(1)?)?;
        Some(Head { system_id: None, last_event: Some(renaming.id) })
    }

    /// The head that the command leaves for each name that it changes.
    pub(crate) fn written_heads(&self) -> Few<(Name, Head)> {
        let moved = self.participants.iter().filter(|actor| actor.now.progress.head != actor.before.progress.head);
        let released = self.name_changes.iter().filter(|change| !change.taken);
        let released = released.filter_map(|change| Some((change.name.clone(), self.written_head(&change.name)?)));
        moved.map(|actor| (actor.now.name.clone(), actor.now.progress.head)).chain(released).collect()
    }

    /// Makes the commit conditional on all that an instance was folded from.
    pub(super) fn rely_on(&mut self, read: &Instance) {
        self.reads.push((read.name.clone(), read.progress.head));
        let links = read.progress.links.iter();
        self.reads.extend(links.map(|link| (link.name.clone(), link.head.unwrap_or_default())));
    }

    /// Returns the new participant's place.
    pub(crate) fn add_participant(&mut self, before: Arc<Instance>, is_known: bool) -> usize {
        self.rely_on(&before);
        let place = self.participants.len();
        if place == 0 {
            // A `Vec` would make room for four, which is larger than allocators serve quickly.
            self.participants.reserve_exact(1);
        }
        self.places.extend((place > 0).then(|| (before.name.clone(), place)));
        self.aggregators.extend((is_known && before.actor_type.aggregates()).then_some(place));
        self.participants.push(Participant { now: Instance::clone(&before), before, is_known });
        place
    }

    /// The participant's system id, which is made when it first needs one.
    pub(crate) fn assign_system_id(&mut self, participant: usize, clock: &Clock, now: Timestamp) -> SystemId {
        let instance = &mut self.participants[participant].now;
        if let Some(system_id) = instance.system_id() {
            return system_id;
        }
        let system_id = instance.reserved_system_id().unwrap_or_else(|| SystemId(clock.mint(now, None)));
        let name = instance.name.clone();
        instance.progress.head = Head { system_id: Some(system_id), last_event: None };
        self.change_name(name, system_id, true, now);
        system_id
    }

    pub(super) fn change_name(&mut self, name: Name, system_id: SystemId, taken: bool, at: Timestamp) {
        self.name_changes.push(NameChange { name, system_id, taken, offset: self.events.len() as u64, at });
    }
}
