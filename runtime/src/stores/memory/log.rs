//! A memory store's events, which actor has held which name, and its command records.

use std::sync::Arc;

use foldhash::HashMap;

use crate::adapter::{
    Batch, CommandKey, Commit, Envelope, Head, Logged, Name, NameChange, Position, Range, Rows, StoreError,
    StoreErrorKind, Tenure,
};
use crate::base::{EventId, SystemId};

#[derive(Default)]
pub(super) struct Log {
    /// The event at each position, from 1, or `None` where it was deleted.
    events: Vec<Option<Arc<Envelope>>>,
    streams: HashMap<SystemId, Stream>,
    pub tenures: Vec<Tenure>,
    /// For each name, the indices in `tenures` of the periods in which an actor held it, oldest first.
    holders: HashMap<Name, Vec<usize>>,
    pub commands: HashMap<CommandKey, Arc<str>>,
    last_of_types: HashMap<Arc<str>, Position>,
    /// The positions of the first `positions_known` events. Filled on demand, since look-ups by id are rare.
    positions: HashMap<EventId, Position>,
    positions_known: usize,
}

#[derive(Default)]
struct Stream {
    positions: Vec<Position>,
    tenures: Vec<usize>,
}

impl Log {
    pub fn len(&self) -> Position {
        self.events.len() as Position
    }

    fn at(&self, position: Position) -> Option<&Arc<Envelope>> {
        self.events.get(usize::try_from(position.checked_sub(1)?).ok()?)?.as_ref()
    }

    pub fn head(&self, name: &Name) -> Head {
        let Some(tenure) = self.holders.get(name).and_then(|places| places.last()).map(|&at| &self.tenures[at]) else {
            return Head::default();
        };
        let (system_id, last) = match tenure.released {
            Some((position, _)) => (None, Some(position)),
            None => {
                let stream = self.streams.get(&tenure.system_id);
                (Some(tenure.system_id), stream.and_then(|stream| stream.positions.last().copied()))
            }
        };
        Head { system_id, last_event: last.and_then(|position| self.at(position)).map(|event| event.id) }
    }

    pub fn check(&self, batch: &Batch) -> Commit {
        let vouched = batch.vouched.filter(|vouched| vouched.length == self.len()).map_or(0, |vouched| vouched.count);
        let moved = batch.expected.iter().skip(vouched).filter(|(name, head)| self.head(name) != *head);
        let names: Vec<_> = moved.map(|(name, _)| name.clone()).collect();
        let used = batch.unused_commands.iter().filter(|key| self.commands.contains_key(key));
        let commands: Vec<_> = used.cloned().collect();
        if names.is_empty() && commands.is_empty() {
            Commit::Done { after: self.len() }
        } else {
            Commit::Conflict { names, commands }
        }
    }

    pub fn append(&mut self, batch: &Batch) {
        let after = self.len();
        for change in &batch.name_changes {
            self.change_name(change, after + change.offset);
        }
        let mut position = after;
        for run in batch.events.chunk_by(|a, b| a.name.actor == b.name.actor) {
            for event in run {
                position += 1;
                self.streams.entry(event.system_id).or_default().positions.push(position);
            }
            self.last_of_types.insert(run[0].name.actor.clone(), position);
        }
        self.events.extend(batch.events.iter().cloned().map(Some));
        self.commands.extend(batch.commands.iter().map(|record| (record.key.clone(), record.body.clone())));
    }

    pub fn restore(&mut self, rows: &Rows) -> Result<(), StoreError> {
        let last = rows.events.last().map_or(0, |last| last.position);
        let room = usize::try_from(last.saturating_sub(self.len())).unwrap_or(usize::MAX);
        let too_long = |_| StoreError::new(StoreErrorKind::Refused, "the log is too long for memory");
        self.events.try_reserve(room).map_err(too_long)?;
        for Logged { position, event } in &rows.events {
            self.events.resize(position.saturating_sub(1) as usize, None);
            self.events.push(Some(event.clone()));
            self.streams.entry(event.system_id).or_default().positions.push(*position);
            self.last_of_types.insert(event.name.actor.clone(), *position);
        }
        rows.tenures.iter().for_each(|tenure| self.add_tenure(tenure.clone()));
        self.commands.extend(rows.commands.iter().map(|record| (record.key.clone(), record.body.clone())));
        Ok(())
    }

    fn add_tenure(&mut self, tenure: Tenure) {
        self.holders.entry(tenure.name.clone()).or_default().push(self.tenures.len());
        // An import lists these by name and not by position, so each is inserted where it belongs.
        let places = &mut self.streams.entry(tenure.system_id).or_default().tenures;
        places.insert(places.partition_point(|&place| self.tenures[place].after <= tenure.after), self.tenures.len());
        self.tenures.push(tenure);
    }

    fn change_name(&mut self, change: &NameChange, position: Position) {
        let NameChange { name, system_id, at, .. } = change.clone();
        if change.taken {
            self.add_tenure(Tenure { name, system_id, after: position, taken_at: at, released: None });
        } else if let Some(&open) = self.holders.get(&name).and_then(|places| places.last()) {
            self.tenures[open].released = Some((position, at));
        }
    }

    pub fn read(&self, range: &Range) -> Vec<Logged> {
        let until = range.until.min(self.len());
        if range.after >= until {
            return Vec::new();
        }
        let Some(system_id) = range.stream else {
            return self.pick(range.after + 1..=until, range);
        };
        let all = self.streams.get(&system_id).map_or(&[][..], |stream| &stream.positions);
        let [start, end] = [range.after, until].map(|bound| all.partition_point(|&position| position <= bound));
        self.pick(all[start..end].iter().copied(), range)
    }

    fn pick(&self, positions: impl DoubleEndedIterator<Item = Position>, range: &Range) -> Vec<Logged> {
        let wanted = positions.filter_map(|position| {
            let event = self.at(position)?;
            let is_wanted = range.actors.is_empty() || range.actors.contains(&event.name.actor);
            is_wanted.then(|| Logged { position, event: event.clone() })
        });
        if range.backwards { wanted.rev().take(range.limit).collect() } else { wanted.take(range.limit).collect() }
    }

    pub fn position_of(&mut self, event: EventId) -> Option<Position> {
        let known = std::mem::replace(&mut self.positions_known, self.events.len());
        let new = self.events[known..].iter().zip(known as Position + 1..);
        self.positions.extend(new.filter_map(|(event, position)| Some((event.as_ref()?.id, position))));
        self.positions.get(&event).copied()
    }

    pub fn delete(&mut self, position: Position) {
        let place = usize::try_from(position).ok().and_then(|position| self.events.get_mut(position.checked_sub(1)?));
        if let Some(event) = place.and_then(Option::take) {
            self.positions.remove(&event.id);
        }
    }

    pub fn holders(&self, name: &Name) -> Vec<Tenure> {
        self.tenures_at(self.holders.get(name))
    }

    pub fn names(&self, actor: SystemId) -> Vec<Tenure> {
        self.tenures_at(self.streams.get(&actor).map(|stream| &stream.tenures))
    }

    fn tenures_at(&self, places: Option<&Vec<usize>>) -> Vec<Tenure> {
        places.into_iter().flatten().map(|&place| self.tenures[place].clone()).collect()
    }

    /// The position of an actor type's last event, or 0.
    pub fn last_of_type(&self, actor: &str) -> Position {
        self.last_of_types.get(actor).copied().unwrap_or_default()
    }
}
