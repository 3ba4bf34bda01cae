//! Places in a log that may have several partitions.

use std::fmt::{self, Display};
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Position, Recorded};
use crate::base::ParseError;

/// A place in the log, to resume reading from. Keep it as text and assume nothing about that text.
///
/// The default is the place before the first event. On a cluster, any node takes any node's cursors.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Cursor(pub(crate) Place);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Place {
    /// Written as `12` or `12.0.7`.
    Everywhere(Positions),
    /// One event of a cluster, with nothing known of the other partitions. Written as `2-7`.
    Event { partition: usize, position: Position },
}

impl Cursor {
    /// Whether `other` is at or before this place. On a cluster, it may be that neither of two includes the other.
    pub fn includes(&self, other: &Self) -> bool {
        self.positions().events_until(&other.positions()) == 0
    }

    /// As far as it surely reaches.
    pub(crate) fn positions(&self) -> Positions {
        match &self.0 {
            Place::Everywhere(positions) => positions.clone(),
            Place::Event { partition, position } => Positions::default().with(*partition, *position),
        }
    }
}

impl Default for Cursor {
    fn default() -> Self {
        Positions::default().into_cursor()
    }
}

impl Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match &self.0 {
            Place::Everywhere(Positions { first, others }) => {
                others.iter().fold(first.to_string(), |text, position| format!("{text}.{position}"))
            }
            Place::Event { partition, position } => format!("{partition}-{position}"),
        })
    }
}

impl FromStr for Cursor {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let position = |text: &str| text.parse::<i64>().ok().and_then(|position| position.try_into().ok());
        let place = || match text.split_once('-') {
            Some((partition, at)) => Some(Place::Event {
                partition: partition.parse::<u16>().ok()?.into(),
                position: position(at).filter(|position| *position > 0)?,
            }),
            None => text.split('.').map(position).collect::<Option<_>>().map(Place::Everywhere),
        };
        place().map(Self).ok_or_else(|| ParseError::new(text, "a cursor"))
    }
}

impl Serialize for Cursor {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Cursor {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

/// A position in each partition. For a single store it allocates nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Positions {
    first: Position,
    /// Never ends in 0, so that equal places are equal values.
    others: Vec<Position>,
}

impl Positions {
    /// Before the first event.
    pub(crate) const START: Self = Self { first: 0, others: Vec::new() };

    /// From the two parts in which a checkpoint keeps it.
    pub(crate) fn join(first: Position, others: &[Position]) -> Self {
        std::iter::once(first).chain(others.iter().copied()).collect()
    }

    pub(crate) fn split(&self) -> (Position, Vec<Position>) {
        (self.first, self.others.clone())
    }

    pub(crate) fn into_cursor(self) -> Cursor {
        Cursor(Place::Everywhere(self))
    }

    pub(crate) fn get(&self, partition: usize) -> Position {
        partition.checked_sub(1).map_or(self.first, |other| self.others.get(other).copied().unwrap_or(0))
    }

    #[must_use]
    pub(crate) fn with(mut self, partition: usize, position: Position) -> Self {
        match partition.checked_sub(1) {
            None => self.first = position,
            Some(other) => {
                self.others.resize(self.others.len().max(partition), 0);
                self.others[other] = position;
                while self.others.pop_if(|last| *last == 0).is_some() {}
            }
        }
        self
    }

    /// The fewest partitions that a log with this place has.
    pub(crate) fn partitions(&self) -> usize {
        self.others.len() + 1
    }

    /// The events after this place and up to `end`.
    pub(crate) fn events_until(&self, end: &Self) -> u64 {
        (0..end.partitions()).map(|it| end.get(it).saturating_sub(self.get(it))).fold(0, u64::saturating_add)
    }

    /// At most `step` further toward `end` in each partition, and never back.
    pub(crate) fn toward(&self, end: &Self, step: Position) -> Self {
        let next = |it| end.get(it).clamp(self.get(it), self.get(it).saturating_add(step));
        (0..self.partitions().max(end.partitions())).map(next).collect()
    }

    /// Moved to just before one of the events that were read from here on.
    pub(crate) fn just_before(&self, events: &[Recorded], place: usize) -> Self {
        self.past(&events[..place]).with(events[place].partition(), events[place].0.position - 1)
    }

    /// Moved past events that were read from here on.
    pub(crate) fn past<'a>(&self, events: impl IntoIterator<Item = &'a Recorded>) -> Self {
        events.into_iter().fold(self.clone(), |place, event| place.with(event.partition(), event.0.position))
    }
}

impl FromIterator<Position> for Positions {
    fn from_iter<I: IntoIterator<Item = Position>>(positions: I) -> Self {
        let mut positions = positions.into_iter();
        let (first, mut others) = (positions.next().unwrap_or(0), positions.collect::<Vec<_>>());
        while others.pop_if(|last| *last == 0).is_some() {}
        Self { first, others }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cursor(text: &str) -> Cursor {
        text.parse().unwrap()
    }

    #[test]
    fn a_cursor_has_one_text() {
        for (text, shown) in [("0", "0"), ("12", "12"), ("12.0.7", "12.0.7"), ("3.0.0", "3"), ("2-7", "2-7")] {
            assert_eq!((cursor(text).to_string(), cursor(text)), (shown.to_owned(), cursor(shown)));
        }
        assert_eq!(cursor("0.0"), Cursor::default());
        for text in ["", ".", "1.", "-1", "1.-1", "2-0", "2-", "1-2-3", "1.2-3", "70000-1", "9223372036854775808"] {
            assert!(text.parse::<Cursor>().is_err(), "{text}");
        }
    }

    #[test]
    fn cursors_of_a_cluster_are_partly_ordered() {
        let includes = |a, b| cursor(a).includes(&cursor(b));
        assert!(includes("5", "5") && includes("5.2", "4") && includes("5.2.7", "2-7") && includes("2-7", "0"));
        assert!(!includes("5.2", "4.3") && !includes("4.3", "5.2") && !includes("9", "0.1") && !includes("9", "1-1"));
    }
}
