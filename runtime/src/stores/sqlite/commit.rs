//! Commits a batch in two round trips to the connection's thread: one takes the lock and checks, and the other writes
//! and commits. If no other process has written since this one's last commit, one round trip does both.

use std::sync::Arc;

use sqlx::sqlite::SqliteRow;

use super::Sqlite;
use super::writer::Durability;
use crate::adapter::{Batch, Commit, Envelope, Position, StoreErrorKind, Vouched};
use crate::base::lock;
use crate::stores::sql::batch::{self, CheckResults};
use crate::stores::sql::index::KeyChanges;
use crate::stores::sql::log::{EVENT_COLUMNS, EVENT_FIELDS, LENGTH};
use crate::stores::sql::{Column, Database, Params, Query, Result, Row, Value, insert_rows};

/// A power of two, since [`insert_events`] pads its rows to one.
const EVENTS_PER_STATEMENT: usize = 256;

/// The name and fingerprint of each live search index: one that is up to date, and that commits write to.
pub(super) type LiveIndexes = Vec<(String, u64)>;

impl Sqlite {
    pub(super) async fn commit(&self, batch: &Batch) -> Result<Commit> {
        let outcome = self.check_and_write(batch).await;
        if !matches!(outcome, Ok(Commit::Conflict { .. })) {
            self.health.record(outcome.is_ok());
        }
        outcome
    }

    async fn check_and_write(&self, batch: &Batch) -> Result<Commit> {
        if let Some(vouched) = batch.vouched.filter(|vouched| batch.check_length(vouched.length).is_ok()) {
            match self.writer.commit_at_once(self.guarded_writes(batch, vouched)).await {
                Ok(()) => return Ok(Commit::Done { after: vouched.length }),
                Err(error) if matches!(error.kind(), StoreErrorKind::Refused | StoreErrorKind::Busy) => {}
                Err(error) => return Err(error),
            }
        }
        let mut params = Params::default();
        let checks = batch::select_checks::<Self>(&mut params, batch, &batch.expected);
        let check =
            params.query(checks + " UNION ALL SELECT 'index ' || actor, fingerprint FROM ensue_indexes WHERE live");

        let (transaction, rows) = self.writer.begin(Durability::Acknowledged, check).await?;
        let (outcome, live) = decode_check(&rows, batch)?;
        lock(&self.live).clone_from(&live);
        match outcome {
            Commit::Done { after } => transaction.commit(writes(batch, after, &live, |_| None)).await?,
            Commit::Conflict { .. } => transaction.roll_back().await,
        }
        Ok(outcome)
    }

    /// The batch's writes, after a statement that aborts them by inserting a forbidden null. It does so unless the log
    /// has the length in `vouched`, the live indexes are as last read, and the batch's remaining conditions hold.
    fn guarded_writes<'a>(&self, batch: &'a Batch, vouched: Vouched) -> Vec<Query<'a>> {
        let live = lock(&self.live);
        writes(batch, vouched.length, &live, |params| {
            let unchecked = batch.expected.get(vouched.count..).unwrap_or_default();
            let checks = batch::select_checks::<Self>(params, batch, unchecked);
            let listed: Vec<String> =
                live.iter().map(|(index, fingerprint)| format!("{index} {}", fingerprint.cast_signed())).collect();
            let (length, listed) = (params.number(vouched.length), params.text(listed.join(",")));
            Some(format!(
                "INSERT INTO ensue_format SELECT NULL WHERE {LENGTH} <> {length} \
                 OR (SELECT count(*) FROM ({checks})) > 1 OR {listed} <> \
                 (SELECT coalesce(group_concat(actor || ' ' || fingerprint), '') FROM ensue_indexes WHERE live)"
            ))
        })
    }
}

fn decode_check(rows: &[SqliteRow], batch: &Batch) -> Result<(Commit, LiveIndexes)> {
    let (mut results, mut live) = (CheckResults::default(), Vec::new());
    for row in rows {
        match row.text(0)?.strip_prefix("index ") {
            Some(index) => live.push((index.to_owned(), row.number(1)?)),
            None => results.add_row(row)?,
        }
    }
    Ok((results.into_commit(batch)?, live))
}

/// The batch's writes, after the statement that `guard` gives. They make one query, unless there are many events.
///
/// Statements with no rows to write are left out. The SQL still takes few enough forms for sqlx to cache them all.
fn writes<'a>(
    batch: &'a Batch,
    after: Position,
    live: &LiveIndexes,
    guard: impl FnOnce(&mut Params<'a>) -> Option<String>,
) -> Vec<Query<'a>> {
    let mut chunks = batch.events.chunks(EVENTS_PER_STATEMENT).zip((after..).step_by(EVENTS_PER_STATEMENT));
    let (mut params, mut queries) = (Params::default(), Vec::new());
    let first = chunks.next().map(|(events, after)| insert_events(&mut params, events, after));
    let mut script: Vec<String> = guard(&mut params).into_iter().chain(first).collect();
    for (events, after) in chunks {
        queries.push(std::mem::take(&mut params).query(script.join("; ")));
        script = vec![insert_events(&mut params, events, after)];
    }
    script.extend(other_writes(&mut params, batch, after, live));
    queries.push(params.query(script.join("; ")));
    queries
}

/// Binds each value as a parameter, which is quicker than JSON. The placeholders are `?`, since sqlx would search for
/// each numbered one, so these must be the query's first parameters.
fn insert_events<'a>(params: &mut Params<'a>, events: &'a [Arc<Envelope>], after: Position) -> String {
    let number = |number: u64| Value::Int(number.cast_signed());
    for (position, event) in (after + 1..).zip(events) {
        let row: [_; EVENT_FIELDS] = [
            number(position),
            Value::Id(event.id.into()),
            Value::Shared(&event.name.actor),
            Value::Shared(&event.name.id),
            Value::Id(event.system_id.into()),
            number(event.version),
            Value::Shared(&event.event_type),
            number(event.revision.into()),
            Value::Text((*event.data).into()),
            Value::Int(event.created_at.as_microsecond()),
            Value::Shared(&event.meta),
            number(event.checksum_at(position)),
        ];
        params.extend(row);
    }
    // Pads with rows of zeros, which the `WHERE` drops, so that there are only a few statements to prepare and cache.
    let size = events.len().next_power_of_two();
    params.extend((events.len() * EVENT_FIELDS..size * EVENT_FIELDS).map(|_| number(0)));
    let rows = vec!["(?,?,?,?,?,?,?,?,?,?,?,?)"; size].join(",");
    // `OR FAIL` spares SQLite copying pages to undo this statement alone. Any failure rolls back the whole transaction.
    format!("INSERT OR FAIL INTO ensue_events ({EVENT_COLUMNS}) SELECT * FROM (VALUES {rows}) WHERE column1 > 0")
}

fn other_writes<'a>(params: &mut Params<'a>, batch: &'a Batch, after: Position, live: &LiveIndexes) -> Vec<String> {
    let after = params.number(after);
    let mut script = Vec::new();
    if batch.name_changes.iter().any(|change| change.taken) {
        let taken = Sqlite::table(params, batch::name_changes(batch, true));
        script.push(format!(
            "INSERT INTO ensue_names (actor, actor_id, taken_after, system_id, taken_at) \
             SELECT actor, actor_id, {after} + events_before, system_id, changed_at FROM {taken}"
        ));
    }
    if batch.name_changes.iter().any(|change| !change.taken) {
        let released = Sqlite::table(params, batch::name_changes(batch, false));
        script.push(format!(
            "UPDATE ensue_names AS held SET released_by = {after} + events_before, released_at = changed_at \
             FROM {released} AS r WHERE held.actor = r.actor AND held.actor_id = r.actor_id AND held.taken_after = \
             (SELECT max(taken_after) FROM ensue_names WHERE actor = r.actor AND actor_id = r.actor_id \
             AND system_id = r.system_id AND taken_after <= {after} + events_before)"
        ));
    }
    if !batch.commands.is_empty() {
        script.push(insert_rows::<Sqlite>(params, "ensue_commands", batch::commands(&batch.commands)));
    }

    let (mut entries, mut left_behind) = (Vec::new(), Vec::new());
    for write in &batch.indexes {
        match live.iter().find(|(index, _)| **index == *write.index) {
            Some(&(_, fingerprint)) if write.fingerprint == Some(fingerprint) => {
                entries.extend(write.entries.iter().map(|entry| (&*write.index, entry)));
            }
            Some(_) => left_behind.push(&*write.index),
            None => {}
        }
    }
    if !entries.is_empty() {
        script.push(Sqlite::set_keys(params, KeyChanges::new(&entries)));
    }
    if !left_behind.is_empty() {
        let is_listed = Sqlite::is_in(params, Column::texts(left_behind.into_iter()));
        script.push(format!("UPDATE ensue_indexes SET live = FALSE, position = {after} WHERE actor {is_listed}"));
    }
    script
}
