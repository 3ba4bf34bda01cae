//! PostgreSQL's side of the shared SQL. Many rows travel as one array for each column.

use std::ops::ControlFlow;
use std::sync::atomic::Ordering;

use futures_util::TryStreamExt;
use sqlx::postgres::PgRow;

use super::Postgres;
use super::driver::{self, failure};
use super::readers::Reader;
use super::setup::ASYNC_COMMIT;
use super::silence::Watch;
use crate::adapter::{Logged, Position};
use crate::stores::sql::index::KeyChanges;
use crate::stores::sql::log::{EVENT_COLUMNS, EVENT_FIELDS, decode_event};
use crate::stores::sql::{Column, Database, Params, Query, Result, Row, Value};

/// When a caller stops early, up to this many more rows are read and dropped. Past that, it is cheaper to reconnect.
const MOST_DISCARDED: usize = 2000;

/// Adds each column as an array parameter, and returns their placeholders with commas between.
pub(super) fn arrays<'a, 'n>(
    params: &mut Params<'a>,
    columns: impl IntoIterator<Item = (&'n str, Column<'a>)>,
) -> String {
    columns.into_iter().map(|(_, column)| params.add(Value::List(column))).collect::<Vec<_>>().join(", ")
}

/// An array parameter whose length is hidden from the planner. If it saw a short array, it would plan the statement
/// again on every run, and planning takes several times as long as running these statements.
fn opaque_array<'a>(params: &mut Params<'a>, column: Column<'a>) -> String {
    format!("(SELECT {})", params.add(Value::List(column)))
}

impl Database for Postgres {
    type Row = PgRow;

    const UNINDEXED: &str = "";

    fn only_reads(&self) -> bool {
        self.server.options.only_reads
    }

    fn has_checksums(&self) -> bool {
        self.server.schema.has_checksums
    }

    fn table<'a>(params: &mut Params<'a>, columns: Vec<(&str, Column<'a>)>) -> String {
        let names = columns.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", ");
        let arrays = columns.into_iter().map(|(_, column)| opaque_array(params, column)).collect::<Vec<_>>().join(", ");
        format!("(SELECT place - 1 AS n, {names} FROM unnest({arrays}) WITH ORDINALITY AS given ({names}, place))")
    }

    fn is_in<'a>(params: &mut Params<'a>, list: Column<'a>) -> String {
        format!("= ANY ({})", params.add(Value::List(list)))
    }

    /// Avoids `= ANY`, for which a planner that expects a small table reads all of it and filters.
    fn look_up_each<'a>(params: &mut Params<'a>, rows: &str, list: Column<'a>) -> String {
        let list = opaque_array(params, list);
        format!("unnest({list}) AS listed (wanted), LATERAL (SELECT * FROM {rows} = wanted OFFSET 0) AS looked_up")
    }

    /// Compares pairs. Given `=` and a range, the planner expects few rows, and may scan the log or sort the stream.
    fn in_stream(stream: &str, after: &str, until: &str) -> String {
        format!(
            "system_id IS NOT NULL AND (system_id, position) > ({stream}, {after}) \
             AND (system_id, position) <= ({stream}, {until})"
        )
    }

    fn hex_id(id: &str) -> String {
        format!("encode(uuid_send({id}), 'hex')")
    }

    fn list(column: &str) -> String {
        format!("string_agg({column}::text, chr(30))")
    }

    fn events_of_each(requests: &str, events: &str) -> String {
        format!("SELECT page.*, n FROM {requests} AS request, LATERAL (SELECT {EVENT_COLUMNS} FROM {events}) AS page")
    }

    fn add_events(row: &PgRow, pages: &mut [Vec<Logged>]) -> Result<()> {
        if let Some(page) = pages.get_mut(row.number(EVENT_FIELDS)? as usize) {
            page.push(decode_event(row, page.last())?);
        }
        Ok(())
    }

    fn record_length(&self, length: Position) {
        self.plan_generation.store(length.checked_ilog(4).unwrap_or_default(), Ordering::Relaxed);
    }

    fn hex_list(bytes: &str) -> String {
        format!("string_agg(encode({bytes}, 'hex') || ',', '')")
    }

    fn set_keys<'a>(params: &mut Params<'a>, changes: KeyChanges<'a>) -> String {
        format!("SELECT ensue_set_keys(NULL, {})", arrays(params, changes.cleared.into_iter().chain(changes.added)))
    }

    async fn select(
        &self,
        mut query: Query<'_>,
        mut visit: impl FnMut(&PgRow) -> Result<ControlFlow<()>> + Send,
    ) -> Result<()> {
        // A connection caches a plan for each SQL text, and a plan made for small tables may scan them whole. This
        // suffix changes the text as the log grows, which forces a new plan.
        query.sql += &format!(" -- {}", self.plan_generation.load(Ordering::Relaxed));
        let (options, readers, mut may_retry) = (&self.server.options, &self.server.readers, true);
        let begin = options.is_pooled().then_some(&*readers.setup.on_begin);
        loop {
            let (mut reader, mut started) = (readers.acquire(begin).await?, false);
            let watch = Watch::new(options, reader.backend, Some(&query));
            let reading = self.stream(&mut reader, &query, &watch, |row| {
                started = true;
                visit(row)
            });
            let (outcome, is_idle) = match watch.run(options.reply_timeout, reading).await {
                Ok(read) => read,
                Err(error) if driver::was_rolled_back(&error) => (Err(failure(error)), true),
                Err(error) if driver::is_disconnection(&error) => {
                    readers.retire();
                    if !started && std::mem::take(&mut may_retry) {
                        continue;
                    }
                    (Err(failure(error)), false)
                }
                Err(error) => (Err(failure(error)), false),
            };
            match (is_idle, begin) {
                (true, Some(_)) => reader.roll_back().await,
                (true, None) => reader.release(),
                (false, _) => {}
            }
            return outcome;
        }
    }

    async fn write(&self, mut query: Query<'_>) -> Result<()> {
        query.sql = format!("WITH written AS ({}) SELECT {ASYNC_COMMIT}", query.sql);
        self.background_writer.run(&self.server, query).await.map(drop)
    }

    async fn write_if(&self, check: Query<'_>, mut writes: Vec<Query<'_>>) -> Result<bool> {
        let plain = |sql: &str| Params::default().query(sql);
        let lock = format!("SELECT pg_advisory_xact_lock({}), {ASYNC_COMMIT}", self.server.schema.write_lock);
        let checkout = self.writer.check_out(&self.server).await?.begin().await?;
        let (checkout, rows) = checkout.run(&[plain(&lock), check]).await?;
        if rows.is_empty() {
            writes.clear();
        }
        checkout.run(&writes).await?.0.commit().await?;
        Ok(!rows.is_empty())
    }
}

impl Postgres {
    /// Calls `visit` with each row of a query. Returns `visit`'s outcome, and whether all the rows have been received.
    async fn stream(
        &self,
        reader: &mut Reader<'_>,
        query: &Query<'_>,
        watch: &Watch<'_>,
        mut visit: impl FnMut(&PgRow) -> Result<ControlFlow<()>>,
    ) -> sqlx::Result<(Result<()>, bool)> {
        let mut rows = driver::start(reader.connection()?, &self.server, query).inspect_ok(|_| watch.heard());
        let outcome = loop {
            let Some(row) = rows.try_next().await? else { return Ok((Ok(()), true)) };
            match visit(&row) {
                Ok(ControlFlow::Continue(())) => {}
                stopped => break stopped.map(drop),
            }
        };
        for _ in 0..MOST_DISCARDED {
            if rows.try_next().await?.is_none() {
                return Ok((outcome, true));
            }
        }
        Ok((outcome, false))
    }
}
