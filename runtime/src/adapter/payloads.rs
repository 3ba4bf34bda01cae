//! The least that a replay needs of a run of events, in a form that a database can hand over as one value.

use std::fmt::Write;

use jiff::Timestamp;

use super::{Logged, Position};

/// Consecutive events of one actor, without their metadata.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Payloads {
    /// For each event in order: its version, revision, type and data, each followed by U+001E, which JSON never holds.
    pub packed: String,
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
        let mut packed = String::new();
        for Logged { event, .. } in events {
            let (version, revision, event_type, data) = (event.version, event.revision, &event.event_type, &event.data);
            write!(packed, "{version}\u{1e}{revision}\u{1e}{event_type}\u{1e}{data}\u{1e}").ok()?;
        }
        let latest = events.iter().map(|logged| logged.event.created_at).max()?;
        Some(Self { packed, last: events.last()?.position, latest })
    }

    /// An item is `None` where the text is malformed.
    pub(crate) fn iter(&self) -> impl Iterator<Item = Option<Payload<'_>>> {
        let mut fields = self.packed.split_terminator('\u{1e}');
        std::iter::from_fn(move || {
            let version = fields.next()?;
            let mut rest = || {
                let (version, revision) = (version.parse().ok()?, fields.next()?.parse().ok()?);
                Some(Payload { version, revision, event_type: fields.next()?, data: fields.next()? })
            };
            Some(rest())
        })
    }
}
