//! Commits a batch in one round trip, as a call of the function `ensue_commit`, or of the lighter `ensue_append` where
//! there is nothing to check but the log's last event.

use crate::base::EventId;
use std::sync::atomic::Ordering;

use sqlx::postgres::PgRow;

use super::Postgres;
use super::dialect::arrays;
use super::driver::{self, failure};
use super::setup::DURABLE;
use crate::adapter::{Batch, Commit, Position, StoreError, StoreErrorKind};
use crate::stores::sql::batch::{self, CheckResults, Columns};
use crate::stores::sql::index::KeyChanges;
use crate::stores::sql::{Column, Params, Query, Result, Row, Value};

/// The error codes with which a server ends a session, because it is shutting down or because the session was idle.
const TERMINATION_CODES: [&str; 2] = ["57P01", "57P05"];

impl Postgres {
    pub(super) async fn commit(&self, batch: &Batch) -> Result<Commit> {
        if let Some((after, last_event)) = appends_after(batch) {
            let last_event = [("last_event", Column::ids(std::iter::once(last_event)))];
            let columns = last_event.into_iter().chain(indexed(batch)).chain(events(batch));
            let rows = self.run_commit(self.call("ensue_append", &[after], columns)).await?;
            if rows.first().is_some_and(|row| !row.is_null(0)) {
                return Ok(Commit::Done { after });
            }
        }
        let mut results = CheckResults::default();
        self.run_commit(self.call_commit(batch)).await?.iter().try_for_each(|row| results.add_row(row))?;
        results.into_commit(batch)
    }

    async fn run_commit(&self, call: Query<'_>) -> Result<Vec<PgRow>> {
        let mut may_retry = true;
        loop {
            let (mut checkout, mut rows) = (self.writer.check_out(&self.server).await?, Vec::new());
            let mut outcome = checkout.session.fetch(&self.server, &call, &mut rows).await;
            // Behind a pooler the call is in a transaction, of which nothing is written until `COMMIT` is sent.
            let was_not_sent = checkout.session.in_transaction && outcome.is_err();
            if outcome.is_ok() {
                outcome = checkout.session.end(&self.server, "COMMIT").await;
            }
            let Err(error) = outcome else {
                checkout.check_in();
                return Ok(rows);
            };
            if driver::code(&error).is_some_and(|code| code.starts_with("53")) {
                self.lacks_room.store(true, Ordering::Relaxed);
            }
            if was_not_sent || driver::was_rolled_back(&error) {
                let error = failure(error);
                // A server that cannot write may have become a standby, and a new connection may find the primary.
                if error.kind() != StoreErrorKind::Unavailable
                    && checkout.session.end(&self.server, "ROLLBACK").await.is_ok()
                {
                    checkout.check_in();
                }
                return Err(error);
            }
            // The server sends the rows before it commits. If it ended the session before that, nothing was written.
            let terminated =
                driver::server_error(&error).is_some_and(|error| TERMINATION_CODES.contains(&error.code()));
            if !terminated || !rows.is_empty() {
                let message = format!("a commit may or may not have happened: {}", driver::cause(&error));
                return Err(StoreError::new(StoreErrorKind::OutcomeUnknown, message).with_source(error));
            }
            if !std::mem::take(&mut may_retry) {
                return Err(failure(error));
            }
        }
    }

    fn call_commit<'a>(&'a self, batch: &'a Batch) -> Query<'a> {
        let writes = |are_indexed| batch.indexes.iter().filter(move |write| write.fingerprint.is_some() == are_indexed);
        let entries = writes(true).flat_map(|write| write.entries.iter().map(|entry| (&*write.index, entry)));
        let keys = KeyChanges::new(&entries.collect::<Vec<_>>());
        let tables = [
            batch::expected(&batch.expected),
            batch::command_keys(batch.unused_commands.iter()),
            events(batch),
            batch::name_changes(batch, true),
            batch::name_changes(batch, false),
            batch::commands(&batch.commands),
            indexed(batch),
            vec![("unindexed_actor", Column::texts(writes(false).map(|write| &*write.index)))],
            keys.cleared,
            keys.added,
        ];
        let (length, count) = batch.vouched.map_or((0, 0), |vouched| (vouched.length, vouched.count as u64));
        // PostgreSQL receives this as -1, which `ensue_commit` takes to mean any length.
        let any = u64::MAX;
        let expected = batch.length.map_or(any, |length| length.min(i64::MAX.unsigned_abs()));
        self.call("* FROM ensue_commit", &[length, count, expected], tables.into_iter().flatten())
    }

    fn call<'a>(
        &'a self,
        function: &str,
        numbers: &[u64],
        columns: impl Iterator<Item = (&'static str, Column<'a>)>,
    ) -> Query<'a> {
        let (mut params, schema) = (Params::default(), &self.server.schema);
        let (lock, channel) = (params.add(Value::Int(schema.write_lock)), params.text(&schema.channel));
        let numbers = numbers.iter().map(|&number| params.number(number)).collect::<Vec<_>>().join(", ");
        let arrays = arrays(&mut params, columns);
        params
            .query(format!("SELECT {function}({lock}, {channel}, {numbers}, {arrays}) WHERE (SELECT {DURABLE}) <> ''"))
    }
}

/// The length and last event to give `ensue_append`, if the batch writes only events and needs no other check: the
/// runtime knows that all of its expected heads hold while the log ends so.
fn appends_after(batch: &Batch) -> Option<(Position, EventId)> {
    let is_plain = batch.name_changes.is_empty()
        && batch.unused_commands.is_empty()
        && batch.indexes.iter().all(|write| write.entries.is_empty());
    let vouched = batch.vouched.filter(|vouched| is_plain && vouched.count + 1 == batch.expected.len())?;
    batch.check_length(vouched.length).ok().map(|()| vouched.length).zip(vouched.last_event)
}

fn indexed(batch: &Batch) -> Columns<'_> {
    let indexed = batch.indexes.iter().filter(|write| write.fingerprint.is_some());
    vec![
        ("indexed_actor", Column::texts(indexed.map(|write| &*write.index))),
        ("indexed_fingerprint", Column::numbers(batch.indexes.iter().filter_map(|write| write.fingerprint))),
    ]
}

fn events(batch: &Batch) -> Columns<'_> {
    let mut columns = batch::events(batch.events.iter().map(|event| &**event));
    columns.push(("checksum", Column::numbers(batch.events.iter().map(|event| event.checksum_at(0)))));
    columns
}
