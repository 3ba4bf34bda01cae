//! Reads a page of events as one row, since rows are costly. U+0000, which no stored text holds, separates its fields.

use std::ops::ControlFlow;

use sqlx::sqlite::SqliteRow;

use super::Sqlite;
use crate::adapter::{Logged, Range, StoreErrorKind};
use crate::stores::sql::checksums::undecodable;
use crate::stores::sql::log::{EVENT_FIELDS, decode_event, select_events};
use crate::stores::sql::{Database, Params, Result, Row, damaged, id_from_hex};

const PAGE: usize = 2048;

/// An event's columns, in their usual order, as one text.
pub(super) const PACKED_EVENT: &str = "concat_ws(char(0), position, hex(id), actor, actor_id, hex(system_id), version, \
    type, revision, data, created_at, meta, checksum) AS event";

struct Packed<'a>([&'a str; EVENT_FIELDS]);

impl Sqlite {
    pub(super) async fn read(&self, range: &Range) -> Result<Vec<Logged>> {
        let (mut events, mut page, mut page_size) = (Vec::new(), range.clone(), PAGE);
        while events.len() < range.limit {
            let before = events.len();
            page.limit = page_size.min(range.limit - before);
            match self.read_page(&page, &mut events).await {
                // The page's text is longer than SQLite allows a value to be.
                Err(error) if error.kind() == StoreErrorKind::Refused && page.limit > 1 => page_size = page.limit / 2,
                Err(error) => return Err(error),
                Ok(()) => match events.last().filter(|_| events.len() - before == page.limit) {
                    Some(last) if range.backwards => page.until = last.position - 1,
                    Some(last) => page.after = last.position,
                    None => break,
                },
            }
        }
        Ok(events)
    }

    async fn read_page(&self, page: &Range, events: &mut Vec<Logged>) -> Result<()> {
        let mut params = Params::default();
        let rows = select_events(self, &mut params, page, PACKED_EVENT);
        let query = params.query(format!("SELECT group_concat(event, char(0)) FROM ({rows})"));
        let before = events.len();
        self.select(query, |row| unpack(row, 0, events).map(ControlFlow::Continue)).await?;
        // SQLite keeps the order of what it concatenates, but does not promise to.
        events[before..].sort_unstable_by_key(|event| if page.backwards { !event.position } else { event.position });
        Ok(())
    }
}

pub(super) fn unpack(row: &SqliteRow, column: usize, events: &mut Vec<Logged>) -> Result<()> {
    if row.is_null(column) {
        return Ok(());
    }
    let bytes: &[u8] = sqlx::Row::try_get_unchecked(row, column).map_err(damaged)?;
    // The text is cut where it stops being UTF-8, which leaves that event short of fields, so that it is named.
    let text = str::from_utf8(bytes).unwrap_or_else(|_| bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid()));
    let mut fields = text.split('\0').peekable();
    while fields.peek().is_some() {
        let mut event = Packed([""; EVENT_FIELDS]);
        let count = event.0.iter_mut().zip(&mut fields).map(|(field, text)| *field = text).count();
        if count < EVENT_FIELDS || (fields.peek().is_none() && text.len() < bytes.len()) {
            return Err(undecodable(damaged("a text is not UTF-8, or holds U+0000"), event.number(0)?));
        }
        events.push(decode_event(&event, events.last())?);
    }
    Ok(())
}

impl Row for Packed<'_> {
    fn is_null(&self, _column: usize) -> bool {
        false
    }

    fn int(&self, column: usize) -> Result<i64> {
        self.0[column].parse().map_err(damaged)
    }

    fn text(&self, column: usize) -> Result<&str> {
        Ok(self.0[column])
    }

    fn id<Id: From<u128>>(&self, column: usize) -> Result<Id> {
        id_from_hex(self.0[column])
    }
}
