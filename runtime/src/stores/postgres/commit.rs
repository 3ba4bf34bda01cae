//! Commits a batch in one round trip, as a call of the function `ensue_commit`.

use super::Postgres;
use super::dialect::arrays;
use super::driver::{self, failure};
use crate::adapter::{Batch, Commit, StoreError, StoreErrorKind};
use crate::stores::sql::batch::{self, Verdict};
use crate::stores::sql::index::KeyChanges;
use crate::stores::sql::{Column, Params, Query, Result, Value};

/// The codes with which a server ends a session as it shuts down, or for being idle.
const DISMISSED: [&str; 2] = ["57P01", "57P05"];

impl Postgres {
    pub(super) async fn commit(&self, batch: &Batch) -> Result<Commit> {
        let call = self.call(batch);
        let mut may_retry = true;
        loop {
            let (mut lease, mut rows) = (self.writer.lease(&self.server).await?, Vec::new());
            let Err(error) = lease.session.fetch(&self.server, &call, &mut rows).await else {
                lease.finish();
                let mut verdict = Verdict::default();
                rows.iter().try_for_each(|row| verdict.note(row))?;
                return verdict.of(batch);
            };
            if driver::was_rolled_back(&error) {
                let error = failure(error);
                // A server that cannot write may have become a standby, and a new connection may find the primary.
                if error.kind() != StoreErrorKind::Unavailable {
                    lease.finish();
                }
                return Err(error);
            }
            // The server sends the call's rows before it commits, so a dismissal ahead of them undid everything.
            let dismissed = driver::server_error(&error).is_some_and(|error| DISMISSED.contains(&error.code()));
            if !dismissed || !rows.is_empty() {
                let message = format!("a commit may or may not have happened: {}", driver::cause(&error));
                return Err(StoreError::new(StoreErrorKind::OutcomeUnknown, message).with_source(error));
            }
            if !std::mem::take(&mut may_retry) {
                return Err(failure(error));
            }
        }
    }

    fn call<'a>(&'a self, batch: &'a Batch) -> Query<'a> {
        let writes = || batch.indexes.iter();
        let indexed = || writes().filter(|write| write.fingerprint.is_some());
        let unindexed = writes().filter(|write| write.fingerprint.is_none());
        let indexes = vec![
            ("indexed_actor", Column::texts(indexed().map(|write| &*write.index))),
            ("indexed_fingerprint", Column::numbers(writes().filter_map(|write| write.fingerprint))),
            ("unindexed_actor", Column::texts(unindexed.map(|write| &*write.index))),
        ];
        let entries = indexed().flat_map(|write| write.entries.iter().map(|entry| (&*write.index, entry)));
        let keys = KeyChanges::new(&entries.collect::<Vec<_>>());
        let tables = [
            batch::expected(&batch.expected),
            batch::unused_commands(batch),
            batch::events(batch),
            batch::name_changes(batch, true),
            batch::name_changes(batch, false),
            batch::commands(batch),
            indexes,
            keys.cleared,
            keys.added,
        ];

        let (mut params, schema) = (Params::default(), &self.server.schema);
        let (lock, channel) = (params.add(Value::Int(schema.write_lock)), params.text(&schema.channel));
        let (length, count) = batch.vouched.map_or((0, 0), |vouched| (vouched.length, vouched.count as u64));
        let (length, count) = (params.number(length), params.number(count));
        let expected = params.add(Value::Int(batch.length.map_or(-1, |length| length.try_into().unwrap_or(i64::MAX))));
        let arrays = arrays(&mut params, tables.into_iter().flatten());
        params.query(format!("SELECT * FROM ensue_commit({lock}, {channel}, {length}, {count}, {expected}, {arrays})"))
    }
}
