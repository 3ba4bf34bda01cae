//! The least that a replay needs of a run of events, in a form that a database can hand over as one row.

use jiff::Timestamp;

use super::{Envelope, Logged, Position};

/// JSON never holds it.
const SEPARATOR: char = '\u{1e}';

/// Consecutive events of one actor, without their metadata. Each text lists one field of them all, in order, with
/// U+001E between.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Payloads {
    /// Their versions.
    pub versions: String,
    /// The revisions of their schemas.
    pub revisions: String,
    /// Their types.
    pub types: String,
    /// Their payloads.
    pub data: String,
    /// The position of the last.
    pub last: Position,
    /// The greatest of their times.
    pub latest: Timestamp,
}

/// One event of a [`Payloads`].
pub(crate) struct Payload<'a> {
    pub(crate) version: u64,
    pub(crate) revision: u32,
    pub(crate) event_type: &'a str,
    pub(crate) data: &'a str,
}

impl Payloads {
    /// Packs events that are already read. `None` when there is none.
    pub fn of(events: &[Logged]) -> Option<Self> {
        let list = |field: fn(&Envelope) -> String| {
            events.iter().map(|logged| field(&logged.event)).collect::<Vec<_>>().join(&SEPARATOR.to_string())
        };
        Some(Self {
            versions: list(|event| event.version.to_string()),
            revisions: list(|event| event.revision.to_string()),
            types: list(|event| event.event_type.to_string()),
            data: list(|event| event.data.to_string()),
            last: events.last()?.position,
            latest: events.iter().map(|logged| logged.event.created_at).max()?,
        })
    }

    /// An item is `None` where the lists are malformed, or differ in length.
    pub(crate) fn iter(&self) -> impl Iterator<Item = Option<Payload<'_>>> {
        let mut lists = [&self.versions, &self.revisions, &self.types, &self.data].map(|list| list.split(SEPARATOR));
        std::iter::from_fn(move || match lists.each_mut().map(Iterator::next) {
            [Some(version), Some(revision), Some(event_type), Some(data)] => {
                let numbers = version.parse().ok().zip(revision.parse().ok());
                Some(numbers.map(|(version, revision)| Payload { version, revision, event_type, data }))
            }
            [None, None, None, None] => None,
            _ => Some(None),
        })
    }
}
