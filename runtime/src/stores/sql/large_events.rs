//! Keeps a read within [`Range::bytes`], at almost no cost when its events are small.
//!
//! The first statement leaves out the text of every large event. Only if there was one are the sizes read, and then as
//! many whole events as fit.

use super::checksums::events_table;
use super::log::select_events;
use super::{Database, Params, Result, Row, select_all};
use crate::adapter::{Logged, Range, StoreErrorKind};

/// An event of this size is never large, so a page of thousands may take a few times its budget.
const SMALL: usize = 2 << 10;
/// Both databases know this without reading a long text.
const BYTES: &str = "octet_length(data) + octet_length(meta)";

/// What a range's events are selected from.
pub(super) fn table_for(db: &impl Database, range: &Range) -> String {
    match range.bytes {
        usize::MAX => events_table(db).to_owned(),
        // Rounded, so that there are few different statements to prepare.
        bytes => table_without_larger(db, 1 << SMALL.max(bytes / range.limit.max(1)).ilog2()),
    }
}

/// The events, with an empty `data` and `meta` for those of more than so many bytes.
pub(super) fn table_without_larger(db: &impl Database, bytes: usize) -> String {
    let [data, meta] = ["data", "meta"].map(|it| format!("CASE WHEN {BYTES} <= {bytes} THEN {it} ELSE '' END AS {it}"));
    format!(
        "(SELECT position, id, actor, actor_id, system_id, version, type, revision, {data}, created_at, {meta}, checksum \
         FROM {}) AS small_events",
        events_table(db)
    )
}

/// An event that was left empty fails its checksum or, if it has none, is no JSON. Real damage shows in the next read.
pub(crate) fn may_lack_some(read: &Result<Vec<Logged>>) -> bool {
    match read {
        Ok(events) => events.iter().any(|logged| logged.event.data.is_empty()),
        Err(error) => error.kind() == StoreErrorKind::Unreadable,
    }
}

/// The start of a range that reaches its budget, with a limit in place of that budget.
pub(crate) async fn cut_to_budget(db: &impl Database, range: &Range) -> Result<Range> {
    let whole = Range { bytes: usize::MAX, ..range.clone() };
    if range.bytes == usize::MAX {
        return Ok(whole);
    }
    let mut params = Params::default();
    let sql = select_events(db, &mut params, &whole, &format!("CAST({BYTES} AS bigint)"));
    let (sizes, mut bytes) = (select_all(db, params.query(sql), |row| row.number(0)).await?, 0);
    let last = sizes.iter().position(|size| {
        bytes += size;
        bytes >= range.bytes as u64
    });
    Ok(Range { limit: last.map_or(sizes.len(), |last| last + 1), ..whole })
}
