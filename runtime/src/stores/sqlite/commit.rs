//! Commits a batch in two crossings: one takes the lock and checks, and the other writes and commits.

use sqlx::sqlite::SqliteRow;

use super::Sqlite;
use super::writer::Durability;
use crate::adapter::{Batch, Commit, Position};
use crate::stores::sql::batch::{self, Verdict};
use crate::stores::sql::index::KeyChanges;
use crate::stores::sql::log::EVENT_COLUMNS;
use crate::stores::sql::{Column, Database, Params, Query, Result, Row};

/// The name and fingerprint of each live index.
type LiveIndexes<'a> = Vec<(&'a str, u64)>;

impl Sqlite {
    pub(super) async fn commit(&self, batch: &Batch) -> Result<Commit> {
        let mut params = Params::default();
        let verdict = batch::select_verdict::<Self>(&mut params, batch);
        let check =
            params.query(verdict + " UNION ALL SELECT 'index ' || actor, fingerprint FROM ensue_indexes WHERE live");

        let (transaction, rows) = self.writer.begin(Durability::Acknowledged, check).await?;
        let (verdict, live) = decode_check(&rows, batch)?;
        match verdict {
            Commit::Done { after } => transaction.commit(vec![writes(batch, after, &live)]).await?,
            Commit::Conflict { .. } => transaction.roll_back().await,
        }
        Ok(verdict)
    }
}

fn decode_check<'a>(rows: &'a [SqliteRow], batch: &Batch) -> Result<(Commit, LiveIndexes<'a>)> {
    let (mut verdict, mut live) = (Verdict::default(), Vec::new());
    for row in rows {
        match row.text(0)?.strip_prefix("index ") {
            Some(index) => live.push((index, row.number(1)?)),
            None => verdict.note(row)?,
        }
    }
    Ok((verdict.of(batch), live))
}

/// Only the statements that have rows to write, which makes a few dozen scripts in all for the driver to cache.
fn writes<'a>(batch: &'a Batch, after: Position, live: &LiveIndexes<'_>) -> Query<'a> {
    let mut params = Params::default();
    let after = params.number(after);
    let mut script = Vec::new();

    if !batch.events.is_empty() {
        let events = Sqlite::table(&mut params, batch::events(batch));
        script.push(format!(
            "INSERT INTO ensue_events ({EVENT_COLUMNS}) \
             SELECT {EVENT_COLUMNS} FROM (SELECT {after} + n + 1 AS position, * FROM {events})"
        ));
    }
    if batch.name_changes.iter().any(|change| change.taken) {
        let taken = Sqlite::table(&mut params, batch::name_changes(batch, true));
        script.push(format!(
            "INSERT INTO ensue_names (actor, actor_id, taken_after, system_id, taken_at) \
             SELECT actor, actor_id, {after} + events_before, system_id, changed_at FROM {taken}"
        ));
    }
    if batch.name_changes.iter().any(|change| !change.taken) {
        let released = Sqlite::table(&mut params, batch::name_changes(batch, false));
        script.push(format!(
            "UPDATE ensue_names AS held SET released_by = {after} + events_before, released_at = changed_at \
             FROM {released} AS r WHERE held.actor = r.actor AND held.actor_id = r.actor_id AND held.taken_after = \
             (SELECT max(taken_after) FROM ensue_names WHERE actor = r.actor AND actor_id = r.actor_id \
             AND system_id = r.system_id AND taken_after <= {after} + events_before)"
        ));
    }
    if !batch.commands.is_empty() {
        let commands = Sqlite::table(&mut params, batch::commands(batch));
        script.push(format!(
            "INSERT INTO ensue_commands (actor, actor_id, command_id, body) \
             SELECT actor, actor_id, command_id, body FROM {commands}"
        ));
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
        script.push(Sqlite::set_keys(&mut params, KeyChanges::new(&entries)));
    }
    if !left_behind.is_empty() {
        let is_listed = Sqlite::is_in(&mut params, Column::texts(left_behind.into_iter()));
        script.push(format!("UPDATE ensue_indexes SET live = FALSE, position = {after} WHERE actor {is_listed}"));
    }
    params.query(script.join("; "))
}
