//! Finds out whether a commit could succeed, without taking the write lock or storing anything.

use std::sync::atomic::Ordering;
use std::time::Duration;

use sqlx::Row;

use super::Postgres;
use super::driver::failure;
use crate::adapter::{StoreError, StoreErrorKind};
use crate::stores::sql::Result;

/// How long to wait for the writer's connection. It may be waiting for the write lock, which is no fault.
const WRITERS_TURN: Duration = Duration::from_millis(500);

/// These write nothing, but fail on a read-only server, or if a table or the right to add to it is missing.
const ADD_NOTHING: &str = "INSERT INTO ensue_events SELECT * FROM ensue_events WHERE false; \
    INSERT INTO ensue_names SELECT * FROM ensue_names WHERE false; \
    INSERT INTO ensue_commands SELECT * FROM ensue_commands WHERE false";

/// Needs 64 KB of room. What it rolls back is left for `VACUUM`, so it runs only after a commit has found no room.
const ADD_COPIES: &str = "INSERT INTO ensue_events SELECT copy.* \
    FROM (SELECT e FROM ensue_events AS e ORDER BY position DESC LIMIT 1) AS newest, generate_series(1, 64) AS n, \
    jsonb_populate_record(newest.e, jsonb_build_object('position', -n, 'data', repeat(' ', 1000))) AS copy";

/// Whether a commit would wait for a synchronous standby that is absent or stuck. Trying it would hold a connection
/// until the standby returned. An ordinary role sees each standby's row, but not its `sync_state`.
const LACKS_STANDBYS: &str = "SELECT current_setting('synchronous_commit') <> 'local' AND names <> '' AND ( \
        (SELECT count(*) FROM pg_stat_replication WHERE coalesce(sync_state, 'sync') IN ('sync', 'quorum')) \
            < coalesce(substring(names FROM '([0-9]+) *[(]')::int, 1) \
        OR EXISTS (SELECT FROM pg_stat_activity WHERE wait_event = 'SyncRep' AND query_start < now() - interval '30s') \
    ) FROM current_setting('synchronous_standby_names') AS names";

impl Postgres {
    pub(super) async fn check_writable(&self) -> Result<()> {
        // With one check at a time, a commit never waits behind more than one.
        let (_alone, server) = (self.health_check.lock().await, &*self.server);
        let mut checkout = match self.writer.check_out_if_free(server, WRITERS_TURN).await? {
            Some(checkout) => checkout,
            None => self.background_writer.check_out(server).await?,
        };
        let lacked_room = self.lacks_room.load(Ordering::Relaxed);
        let begin = if std::mem::take(&mut checkout.session.in_transaction) { "" } else { "BEGIN" };
        let copies = if lacked_room { ADD_COPIES } else { "" };
        let trial = server.schema.qualify(&format!("{begin}; {ADD_NOTHING}; {copies}; {LACKS_STANDBYS}; ROLLBACK"));
        let rows = checkout.session.run_script(server, &trial.0).await.map_err(failure)?;
        checkout.check_in();
        if lacked_room {
            self.lacks_room.store(false, Ordering::Relaxed);
        }
        if rows.iter().any(|row| row.try_get(0).unwrap_or(false)) {
            let message = "the database is unavailable: commits wait for a synchronous standby that does not answer";
            return Err(StoreError::new(StoreErrorKind::Unavailable, message));
        }
        Ok(())
    }
}
