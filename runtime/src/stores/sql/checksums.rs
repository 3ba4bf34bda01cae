//! Checks events against their checksums, and adds one to each event that a release of format 1 wrote.

use std::fmt::Display;
use std::ops::ControlFlow;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::log::{EVENT_COLUMNS, LENGTH, decode_event};
use super::{Column, Database, Params, Result, Row, damaged, select_all};
use crate::adapter::{Logged, Name, Payloads, Position, StoreError};
use crate::base::{SystemId, excerpt};

/// What the column holds for an event that has no checksum yet.
const NONE: u64 = 0;

/// The positions that one step of [`keep_filling`] looks through.
const WINDOW: u64 = 8192;
/// A step holds the write lock, so it writes at most this many rows, and stops at the one that passes this size.
const MOST_ROWS: usize = 512;
const MOST_BYTES: usize = 2 << 20;
/// A process that runs one command and ends is spared the work.
const FIRST_PAUSE: Duration = Duration::from_secs(2);
/// How often to look for more, since a process of format 1 may still be writing.
const PAUSE: Duration = Duration::from_secs(60);

/// What to select events from. A store of format 1 that may not be upgraded is given the column that it lacks.
pub(super) fn events_table(db: &impl Database) -> &'static str {
    match db.has_checksums() {
        true => "ensue_events",
        false => {
            "(SELECT position, id, actor, actor_id, system_id, version, type, revision, data, created_at, meta, \
             CAST(0 AS bigint) AS checksum FROM ensue_events) AS events"
        }
    }
}

pub(super) fn check(logged: Logged, stored: u64) -> Result<Logged> {
    if stored == NONE || stored == logged.checksum() {
        return Ok(logged);
    }
    let (position, event) = (logged.position, &logged.event);
    // The actor type may be what is damaged, and then holds anything.
    let name = Name { actor: excerpt(&event.name.actor).into(), ..event.name.clone() };
    let problem = format!("event {} of {name}, at position {position}, does not match its checksum", event.id);
    Err(with_remedy(damaged(problem), position))
}

/// Adds the position to the error for a row that does not decode.
pub(crate) fn undecodable(error: StoreError, position: Position) -> StoreError {
    with_remedy(format_args!("{error}, in the event at position {position}"), position)
}

fn with_remedy(problem: impl Display, position: Position) -> StoreError {
    StoreError::damaged_event(position, format!("{problem}; restore that row from a backup"))
}

/// The sum of the upper halves of a page's checksums, and how many it has. Listing them would slow a replay by a third.
pub(super) const TOTALS: &str = "CAST(sum(checksum >> 32) AS bigint), count(nullif(checksum, 0))";

/// Whether payloads give the [`TOTALS`] that the database has. They do not if only some of them have a checksum.
pub(super) fn add_up(payloads: &Payloads, stream: SystemId, sum: i64, count: u64) -> bool {
    let halves = payloads.iter().map(|payload| Some(payload?.hash(stream).cast_signed() >> 32));
    count == 0 || halves.sum::<Option<i64>>() == Some(sum)
}

/// Adds the missing checksums a few at a time, for as long as it is polled.
pub(crate) async fn keep_filling(db: &impl Database) {
    sleep(FIRST_PAUSE).await;
    loop {
        let started = Instant::now();
        let has_more = fill_some(db).await.unwrap_or_else(|error| {
            tracing::warn!(%error, "cannot add checksums to older events; trying again in {PAUSE:?}");
            false
        });
        // This leaves three quarters of the time to commits.
        sleep(if has_more { PAUSE.min(started.elapsed() * 3) } else { PAUSE }).await;
    }
}

/// Returns whether there may be more to do. Progress is stored with the checksums, so any process can carry on.
async fn fill_some<D: Database>(db: &D) -> Result<bool> {
    let progress = Params::default().query(format!("SELECT filled_to, {LENGTH} FROM ensue_checksums"));
    let progress = select_all(db, progress, |row| Ok((row.number(0)?, row.number(1)?))).await?.pop();
    let Some((after, length)) = progress.filter(|(after, length)| after < length) else { return Ok(false) };
    let (events, until) = unfilled(db, after, length.min(after.saturating_add(WINDOW))).await?;
    // A short stretch with nothing to do is cheaper to look through again than to write down.
    if events.is_empty() && until == length {
        return Ok(false);
    }

    let mut params = Params::default();
    let check = format!("SELECT 1 FROM ensue_checksums WHERE filled_to = {}", params.number(after));
    let check = params.query(check);
    let mut params = Params::default();
    let progress = format!("UPDATE ensue_checksums SET filled_to = {}", params.number(until));
    let mut writes = vec![params.query(progress)];
    if let (Some(first), Some(last)) = (events.first(), events.last()) {
        let mut params = Params::default();
        let columns = vec![
            ("at", Column::numbers(events.iter().map(|logged| logged.position))),
            ("id", Column::ids(events.iter().map(|logged| logged.event.id))),
            ("checksum", Column::numbers(events.iter().map(Logged::checksum))),
        ];
        let (sums, first, last) =
            (D::table(&mut params, columns), params.number(first.position), params.number(last.position));
        // After a failover, a position may hold another event than the one that was read.
        writes.push(params.query(format!(
            "UPDATE ensue_events AS e SET checksum = sums.checksum FROM {sums} AS sums \
             WHERE e.position = sums.at AND e.id = sums.id AND e.position BETWEEN {first} AND {last}"
        )));
    }
    db.write_if(check, writes).await.map(|_| true)
}

/// The first events in a range that have no checksum, and the position up to which they are all.
async fn unfilled(db: &impl Database, after: Position, mut until: Position) -> Result<(Vec<Logged>, Position)> {
    let mut params = Params::default();
    let sql = format!(
        "SELECT {EVENT_COLUMNS} FROM ensue_events WHERE position > {} AND position <= {} AND checksum = {NONE} \
         ORDER BY position LIMIT {MOST_ROWS}",
        params.bound(after),
        params.bound(until)
    );
    let (mut events, mut rows, mut bytes) = (Vec::<Logged>::new(), 0, 0);
    db.select(params.query(sql), |row| {
        // A row that does not decode gets none. Every read of it fails as it is.
        if let Ok(logged) = decode_event(row, events.last()) {
            bytes += logged.event.data.len() + logged.event.meta.len();
            events.push(logged);
        }
        rows += 1;
        if rows < MOST_ROWS && bytes < MOST_BYTES {
            return Ok(ControlFlow::Continue(()));
        }
        until = row.number(0)?;
        Ok(ControlFlow::Break(()))
    })
    .await?;
    Ok((events, until))
}
