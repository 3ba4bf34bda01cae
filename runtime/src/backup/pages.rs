//! Reads a whole table a page at a time.

use crate::adapter::{EventStore, Logged, Position, Range, StoreError, StoreErrorKind};
use crate::base::{Error, ErrorKind, Result};
use crate::command::Record;

/// The rows to a page where none can be large.
pub(super) const ROWS: usize = 1024;
pub(super) const BYTES: usize = 2 << 20;

/// The rows to ask for next, so that a page stays at a few megabytes unless rows grow all at once.
pub(super) struct PageSize(pub(super) usize);

impl PageSize {
    const MOST: usize = 256;

    pub(super) fn new() -> Self {
        Self(4)
    }

    pub(super) fn adjust(&mut self, bytes: usize) {
        self.0 = (self.0 * BYTES / bytes.max(1)).clamp(1, Self::MOST.min(self.0 * 2));
    }
}

/// A row of the log that does not decode, or does not match its checksum.
pub(super) struct Undecodable {
    pub(super) position: Position,
    cause: StoreError,
}

impl From<Undecodable> for Error {
    fn from(Undecodable { position, cause }: Undecodable) -> Self {
        ErrorKind::Store.because(format!("the event at position {position} cannot be read: {cause}"))
    }
}

/// The next events up to `until`, or the damaged row that comes next. There is none only at the end.
pub(super) async fn events(
    log: &dyn EventStore,
    after: Position,
    until: Position,
    size: &mut PageSize,
) -> Result<Result<Vec<Logged>, Undecodable>> {
    let is_damage = |error: &StoreError| error.kind() == StoreErrorKind::Unreadable;
    match log.read(&Range { until, ..Range::after(after, size.0) }).await {
        Ok(page) => {
            size.adjust(page.iter().map(|logged| logged.event.data.len() + logged.event.meta.len()).sum());
            return Ok(Ok(page));
        }
        Err(error) if is_damage(&error) => size.0 = 1,
        Err(error) => return Err(error.into()),
    }
    for position in after + 1..=until {
        match log.read(&Range { until: position, ..Range::after(position - 1, 1) }).await {
            Ok(gap) if gap.is_empty() => {}
            Err(cause) if is_damage(&cause) => return Ok(Err(Undecodable { position, cause })),
            read => return Ok(Ok(read?)),
        }
    }
    Ok(Ok(Vec::new()))
}

/// Where the events of a recorded command end, if its record can be read and the log has the first of them.
pub(super) async fn end_of_command(log: &dyn EventStore, body: &str) -> Result<Option<Position>> {
    let Some((first, count)) = Record::events(body) else { return Ok(None) };
    Ok(log.position_of(first).await?.map(|first| first.saturating_add(count.saturating_sub(1))))
}
