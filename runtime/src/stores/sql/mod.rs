//! What the SQL stores share. Their tables have the same shape, so most statements are written once, here.
//!
//! Every read is a single statement: it sees one instant, and dropping it cannot leave a transaction open. Users' text
//! reaches a database only as a parameter.

pub(super) mod archive;
pub(super) mod batch;
pub(super) mod checkpoints;
pub(super) mod checksums;
pub(super) mod coalesce;
pub(super) mod index;
pub(super) mod large_events;
pub(super) mod log;
mod query;
pub(super) mod repair;
pub(super) mod search;
pub(super) mod snapshots;

use std::ops::ControlFlow;
use std::time::Duration;

use tokio::sync::watch;

use self::batch::Columns;
pub(super) use self::query::{Column, Params, Query, Row, Value, id_from_bytes, id_from_hex, implement_row};
use super::url::misconfigured;
use crate::adapter::{Logged, Position, StoreError, StoreErrorKind};

pub(super) type Result<T> = std::result::Result<T, StoreError>;

pub(super) const BUSY: &str = "another writer kept the database busy past the lock timeout";

/// A database's dialect, and the ways to run a statement on it.
pub(super) trait Database: Sync {
    type Row: Row;

    /// Put before a column's name, this keeps the planner from using an index on that column.
    const UNINDEXED: &str;

    /// Whether it was opened for `verify` or `export`, which write nothing.
    fn only_reads(&self) -> bool;

    /// False for a store of format 1 that is opened only for reading, and so was not upgraded.
    fn has_checksums(&self) -> bool;

    /// A subquery with these columns, and one more, `n`, that numbers its rows from 0.
    fn table<'a>(params: &mut Params<'a>, columns: Vec<(&str, Column<'a>)>) -> String;

    /// The SQL that follows an expression to test that it is in a list, such as `= ANY ($1)`.
    fn is_in<'a>(params: &mut Params<'a>, list: Column<'a>) -> String;

    /// The condition for one stream's events after a position and up to another.
    fn in_stream(stream: &str, after: &str, until: &str) -> String {
        format!("system_id = {stream} AND position > {after} AND position <= {until}")
    }

    /// SQL for an id as 32 lowercase hexadecimal digits. A null id gives null or an empty text.
    fn hex_id(id: &str) -> String;

    /// An aggregate that joins a column's values into one text, with U+001E between them.
    fn list(column: &str) -> String;

    /// A query that selects `FROM {events}` once for each row of `requests`, which `events` refers to as `request`.
    fn events_of_each(requests: &str, events: &str) -> String;

    /// Decodes a row of [`Self::events_of_each`] into `pages`, which has one list of events for each request.
    fn add_events(row: &Self::Row, pages: &mut [Vec<Logged>]) -> Result<()>;

    /// Called with the log's length after a commit or a read of heads, so that plans can be renewed as tables grow.
    fn record_length(&self, _length: Position) {}

    /// Completes `rows`, such as `ensue_events WHERE id`, so that each value of `list` is looked up in the index.
    fn look_up_each<'a>(params: &mut Params<'a>, rows: &str, list: Column<'a>) -> String {
        format!("{rows} {}", Self::is_in(params, list))
    }

    /// An aggregate that joins byte strings into one text: each in hexadecimal, followed by a comma.
    fn hex_list(bytes: &str) -> String;

    /// SQL that replaces the search keys of some actors' fields.
    fn set_keys<'a>(params: &mut Params<'a>, changes: index::KeyChanges<'a>) -> String;

    /// Calls `visit` with each row of a query as it arrives, until `visit` breaks.
    fn select(
        &self,
        query: Query<'_>,
        visit: impl FnMut(&Self::Row) -> Result<ControlFlow<()>> + Send,
    ) -> impl Future<Output = Result<()>> + Send;

    /// Runs a statement without waiting for the disk.
    fn write(&self, query: Query<'_>) -> impl Future<Output = Result<()>> + Send;

    /// Runs `writes` if `check` has a row, with no commit in between, and says whether. Does not wait for the disk.
    fn write_if(&self, check: Query<'_>, writes: Vec<Query<'_>>) -> impl Future<Output = Result<bool>> + Send;
}

/// All rows of a query, decoded.
pub(super) async fn select_all<D: Database, T: Send>(
    db: &D,
    query: Query<'_>,
    mut decode: impl FnMut(&D::Row) -> Result<T> + Send,
) -> Result<Vec<T>> {
    let mut all = Vec::new();
    db.select(query, |row| {
        all.push(decode(row)?);
        Ok(ControlFlow::Continue(()))
    })
    .await?;
    Ok(all)
}

/// An `INSERT` of the rows that some columns make up. Each column has the name that it has in the table.
pub(super) fn insert_rows<'a, D: Database>(params: &mut Params<'a>, table: &str, columns: Columns<'a>) -> String {
    let names = columns.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", ");
    format!("INSERT INTO {table} ({names}) SELECT {names} FROM {} AS new_rows", D::table(params, columns))
}

/// What an upgrade puts in `ensue_format`: the earliest format whose releases can still use the store. Format 2 only
/// adds to format 1, so the two can run side by side, and a deploy can be rolled back.
pub(super) const COMPATIBLE_FORMAT: i64 = 1;

/// The migrations that a database still needs, given the version in `ensue_format` and whether events have a checksum.
pub(super) fn migrations_after(
    version: i64,
    has_checksums: bool,
    all: &'static [&'static str],
) -> Result<&'static [&'static str]> {
    let version = if version == COMPATIBLE_FORMAT && has_checksums { 2 } else { version };
    usize::try_from(version).ok().and_then(|done| all.get(done..)).ok_or_else(|| {
        let known = all.len();
        let message =
            format!("the database has format {version}, but this release of Ensue reads only up to {known}; upgrade");
        StoreError::new(StoreErrorKind::Unreadable, message)
    })
}

/// Fails unless there is a store, of any format. It is for one that is opened only for reading, and so cannot be made.
pub(super) fn check_exists(pending: &[&str], all: &[&str]) -> Result<()> {
    match pending.len() < all.len() {
        true => Ok(()),
        false => Err(misconfigured("there is no store in that file or schema; check the URL")),
    }
}

pub(super) fn damaged(what: impl std::fmt::Display) -> StoreError {
    StoreError::new(StoreErrorKind::Unreadable, format!("the database holds a damaged row: {what}"))
}

/// Waits until `length` passes `after`, but no longer than `poll`, since it may miss another process's commit.
pub(super) async fn wait_for_growth(length: &watch::Sender<Position>, after: Position, poll: Duration) {
    let _ = tokio::time::timeout(poll, length.subscribe().wait_for(|&length| length > after)).await;
}

/// Implements the storage traits for a newtype over an `Arc` of a [`Database`]. That database also supplies the fields
/// and methods that are reached through `self.0` below, such as `commit` and `begin_swap`.
macro_rules! implement_store {
    ($store:ty) => {
        const _: () = {
            use std::sync::Arc;

            use $crate::adapter::*;
            use $crate::stores::sql::{
                Database, Result, archive, batch, checkpoints, index, large_events, log, search, snapshots,
            };
            use $crate::{EventId, SystemId};

            #[async_trait]
            impl EventStore for $store {
                async fn commit(&self, batch: &Batch) -> Result<Commit> {
                    if batch.is_read_only() {
                        return batch::check(&*self.0, batch).await;
                    }
                    batch::refuse_unstorable(batch)?;
                    let outcome = self.0.commit(batch).await?;
                    if let Commit::Done { after } = outcome {
                        let length = after + batch.events.len() as Position;
                        self.0.length.send_replace(length);
                        self.0.record_length(length);
                    }
                    Ok(outcome)
                }

                async fn heads(&self, names: &[Name]) -> Result<(Position, Vec<Head>)> {
                    let known = *self.0.length.borrow();
                    let (length, heads) = self.0.queues.heads.run(&self.0, log::HeadsOf(names.to_vec())).await?;
                    if length < known {
                        // The log has gone back. Left as it was, this would end every wait for events at once.
                        self.0.length.send_replace(length);
                    }
                    Ok((length, heads))
                }

                async fn read(&self, range: &Range) -> Result<Vec<Logged>> {
                    let small = match log::ShortRead::of(range) {
                        Some(short) => self.0.queues.events.run(&self.0, short).await,
                        None => self.0.read(range).await,
                    };
                    if !large_events::may_lack_some(&small) {
                        return small;
                    }
                    self.0.read(&large_events::cut_to_budget(&*self.0, range).await?).await
                }

                async fn payloads(&self, range: &Range) -> Result<Option<Payloads>> {
                    match log::payloads(&*self.0, range).await {
                        // Reading the events whole either works or names the damaged one.
                        Err(error) if error.kind() == StoreErrorKind::Unreadable => {
                            Ok(Payloads::of(&self.read(range).await?))
                        }
                        read => read,
                    }
                }

                async fn position_of(&self, event: EventId) -> Result<Option<Position>> {
                    self.0.queues.positions.run(&self.0, log::PositionOf(event)).await
                }

                async fn holders(&self, name: &Name) -> Result<Vec<Tenure>> {
                    log::holders(&*self.0, name).await
                }

                async fn names(&self, actor: SystemId) -> Result<Vec<Tenure>> {
                    log::names(&*self.0, actor).await
                }

                async fn command(&self, key: &CommandKey) -> Result<Option<Arc<str>>> {
                    log::command(&*self.0, key).await
                }

                async fn take_turn(&self) -> Result<()> {
                    self.0.take_turn().await
                }

                async fn end_turn(&self) {
                    self.0.end_turn().await;
                }

                async fn wait_for_events(&self, after: Position) {
                    self.0.wait_for_events(after).await;
                }

                async fn check_writable(&self) -> Result<()> {
                    self.0.check_writable().await
                }

                async fn erase(&self, positions: &[Position]) -> Result<()> {
                    log::delete_events(&*self.0, positions).await
                }

                async fn checkpoint(&self, name: &str) -> Result<Option<Checkpoint>> {
                    checkpoints::load(&*self.0, name).await
                }

                async fn save_checkpoint(&self, checkpoint: &Checkpoint) -> Result<bool> {
                    match self.0.begin_swap(checkpoint, true).await? {
                        Some(transaction) => transaction.commit().await.map(|()| true),
                        None => Ok(false),
                    }
                }

                async fn begin_checkpoint(&self, checkpoint: &Checkpoint) -> Result<checkpoints::MaybeTransaction<'_>> {
                    self.0.begin_swap(checkpoint, false).await
                }

                fn archive(&self) -> Option<&dyn Archive> {
                    Some(self)
                }

                async fn maintain(&self) {
                    $crate::stores::sql::checksums::keep_filling(&*self.0).await;
                }

                async fn close(&self) {
                    self.0.close().await;
                }
            }

            #[async_trait]
            impl Archive for $store {
                async fn list_tenures(&self, after: (&Name, Position), limit: usize) -> Result<Vec<Tenure>> {
                    archive::list_tenures(&*self.0, after, limit).await
                }

                async fn list_commands(&self, after: &CommandKey, limit: usize) -> Result<Vec<CommandRecord>> {
                    archive::list_commands(&*self.0, after, limit).await
                }

                async fn list_checkpoints(&self) -> Result<Vec<Checkpoint>> {
                    archive::list_checkpoints(&*self.0).await
                }

                async fn restore(&self, rows: &Rows) -> Result<bool> {
                    archive::restore(&*self.0, rows).await
                }

                async fn salvage(&self, position: Position) -> Result<Option<Logged>> {
                    $crate::stores::sql::repair::salvage(&*self.0, position).await
                }

                async fn repair(&self, event: &Logged) -> Result<bool> {
                    $crate::stores::sql::repair::repair(&*self.0, event).await
                }
            }

            #[async_trait]
            impl SnapshotStore for $store {
                async fn snapshots(&self, actor: &str, system_id: SystemId) -> Result<Vec<Snapshot>> {
                    let read = snapshots::SnapshotsOf { actor: actor.into(), system_id };
                    self.0.queues.snapshots.run(&self.0, read).await
                }

                async fn save_snapshots(&self, snapshots: &[Snapshot]) -> Result<()> {
                    snapshots::save(&*self.0, snapshots).await
                }

                async fn remove_snapshots(&self, actor: &str, system_id: SystemId, slots: &[String]) -> Result<()> {
                    snapshots::remove(&*self.0, actor, system_id, slots).await
                }

                async fn packs(&self, system_id: SystemId, after_version: u64) -> Result<Vec<EventPack>> {
                    snapshots::load_packs(&*self.0, system_id, after_version).await
                }

                async fn save_pack(&self, pack: &EventPack) -> Result<()> {
                    snapshots::save_pack(&*self.0, pack).await
                }
            }

            #[async_trait]
            impl SearchIndex for $store {
                async fn index_state(&self, index: &str) -> Result<Option<IndexState>> {
                    index::state(&*self.0, index).await
                }

                async fn update_index(&self, update: &IndexUpdate) -> Result<bool> {
                    index::update(&*self.0, update).await
                }

                async fn search(&self, search: &Search) -> Result<(Option<IndexState>, Vec<String>)> {
                    search::ids(&*self.0, search).await
                }

                async fn count(&self, search: &Search) -> Result<(Option<IndexState>, u64)> {
                    search::count(&*self.0, search).await
                }

                async fn list_entries(&self, index: &str, after: &str, ids: usize) -> Result<Option<Vec<Entry>>> {
                    index::entries(&*self.0, index, after, ids).await.map(Some)
                }
            }
        };
    };
}

pub(super) use implement_store;
