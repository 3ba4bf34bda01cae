//! Whether a snapshot's parts fit together. Its states are taken on trust, but a store filled from parts that
//! contradict each other could take no command.

use ensue::adapter::Name;
use ensue::{EventId, SystemId};
use foldhash::HashSet;
use serde::Serialize;
use serde_json::Value;

use super::file::Item;
use crate::entry::{LARGEST_COUNT, is_storable};
use crate::ledger::naming::{Naming, stream_of};
use crate::ledger::rows::Fact;
use crate::order::Note;

#[derive(Default)]
pub(super) struct Soundness {
    naming: Naming,
    /// The last actor, with the version of its last row unless it came as a state.
    last: Option<(SystemId, Option<u64>)>,
    events: HashSet<EventId>,
}

impl Soundness {
    /// Takes the file's items in order. An error says what is wrong.
    pub(super) fn check(&mut self, item: &Item) -> Result<(), String> {
        match item {
            Item::Fact(_) if self.last.is_some() => return Err("a fact follows the actors".to_owned()),
            Item::Fact(Fact::Claim(claim)) => {
                check_name(&claim.name)?;
                self.naming.add(claim.clone());
            }
            Item::Base { name, stream, base, tail } => {
                check_name(name)?;
                check_counts(&(base, tail))?;
                if *stream != stream_of(name, 0) || self.naming.by_stream.contains_key(stream) {
                    return Err(format!("the state that it gives for {name} is another actor's"));
                }
                self.step_to(name, *stream, None)?;
            }
            Item::Row(row) => {
                check_name(&row.name)?;
                let note = (*row.event_type == *Note::TYPE).then(|| serde_json::from_str::<Note>(&row.data));
                let note = note.transpose().map_err(|_| format!("the note {} cannot be read", row.id))?;
                check_counts(&(row.version, &row.meta, note))?;
                if row.stream != stream_of(&row.name, 0) && !self.naming.by_stream.contains_key(&row.stream) {
                    return Err(format!("the event {} is not of {}", row.id, row.name));
                }
                if !self.events.insert(row.id) {
                    return Err(format!("it has the event {} twice", row.id));
                }
                self.step_to(&row.name, row.stream, Some(row.version))?;
            }
            Item::Fact(_) | Item::Record { .. } | Item::Signature(_) => {}
        }
        Ok(())
    }

    pub(super) fn conclude(self) -> Result<(), String> {
        self.naming.uncreated().map_or(Ok(()), |name| Err(format!("an actor that was never created claims {name}")))
    }

    /// Actors come in order of system id, each as one state or as its rows in order.
    fn step_to(&mut self, name: &Name, stream: SystemId, version: Option<u64>) -> Result<(), String> {
        let follows = match self.last.replace((stream, version)) {
            Some((last, earlier)) if last == stream => earlier.is_some() && earlier < version,
            last => last.is_none_or(|(last, _)| last < stream),
        };
        if follows && version != Some(0) { Ok(()) } else { Err(format!("{name} is repeated or out of order")) }
    }
}

fn check_name(name: &Name) -> Result<(), String> {
    if is_storable(name) { Ok(()) } else { Err("an actor's type or id cannot be stored".to_owned()) }
}

/// Every number in it leaves room to count on from there.
pub(super) fn check_counts(part: &impl Serialize) -> Result<(), String> {
    fn fits(value: &Value) -> bool {
        match value {
            Value::Array(items) => items.iter().all(fits),
            Value::Object(fields) => fields.values().all(fits),
            _ => value.as_u64().is_none_or(|count| count < LARGEST_COUNT),
        }
    }
    let does_fit = serde_json::to_value(part).is_ok_and(|value| fits(&value));
    if does_fit { Ok(()) } else { Err("a count is out of range".to_owned()) }
}
