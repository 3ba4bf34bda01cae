//! Reads of the log, the names and the command records.

use std::sync::Arc;

use foldhash::HashMap;

use super::checksums::{self, TOTALS, events_table};
use super::coalesce::GroupedRead;
use super::large_events::{table_for, table_without_larger};
use super::{Column, Database, Params, Result, Row, damaged, id_from_hex, select_all};
use crate::adapter::{CommandKey, Envelope, Head, Logged, Name, PAGE_BYTES, Payloads, Position, Range, Tenure};
use crate::base::{EventId, SystemId};

/// The log's length. It avoids `max(position)`, for which a plan cached while the table was empty reads every row.
pub(crate) const LENGTH: &str = "coalesce((SELECT position FROM ensue_events ORDER BY position DESC LIMIT 1), 0)";

/// In the order that [`decode_event`] reads them.
pub(crate) const EVENT_COLUMNS: &str =
    "position, id, actor, actor_id, system_id, version, type, revision, data, created_at, meta, checksum";
pub(crate) const EVENT_FIELDS: usize = 12;

/// SQL for the head of the name in the enclosing query's row `request`, in the form of [`head_text`].
pub(super) fn head<D: Database>() -> String {
    format!(
        "coalesce((SELECT concat({}, ':', {}) FROM ensue_heads AS h \
         WHERE h.actor = request.actor AND h.actor_id = request.actor_id ORDER BY taken_after DESC LIMIT 1), ':')",
        D::hex_id("holder"),
        D::hex_id("last_event")
    )
}

pub(super) fn head_text(head: &Head) -> String {
    let ids = [head.system_id.map(u128::from), head.last_event.map(u128::from)];
    ids.map(|id| id.map(|id| format!("{id:032x}")).unwrap_or_default()).join(":")
}

fn parse_head(text: &str) -> Result<Head> {
    let (holder, last_event) = text.split_once(':').unwrap_or_default();
    Ok(Head {
        system_id: (!holder.is_empty()).then(|| id_from_hex(holder)).transpose()?,
        last_event: (!last_event.is_empty()).then(|| id_from_hex(last_event)).transpose()?,
    })
}

pub(crate) fn name_columns<'a>(names: impl Iterator<Item = &'a Name> + Clone) -> Vec<(&'static str, Column<'a>)> {
    vec![
        ("actor", Column::texts(names.clone().map(|name| &*name.actor))),
        ("actor_id", Column::texts(names.map(|name| &*name.id))),
    ]
}

/// A read of the log's length and the heads of some names.
pub(crate) struct HeadsOf(pub Vec<Name>);

impl GroupedRead for HeadsOf {
    type Output = (Position, Vec<Head>);

    async fn run_all<D: Database>(db: &D, reads: &[Self]) -> Result<Vec<Self::Output>> {
        let (mut params, names) = (Params::default(), reads.iter().flat_map(|read| &read.0));
        let (mut length, mut heads) = (0, vec![Head::default(); names.clone().count()]);
        let requests = D::table(&mut params, name_columns(names));
        let sql = format!("SELECT {LENGTH}, NULL UNION ALL SELECT n, {} FROM {requests} AS request", head::<D>());
        select_all(db, params.query(sql), |row| {
            if row.is_null(1) {
                length = row.number(0)?;
            } else if let Some(head) = heads.get_mut(row.number(0)? as usize) {
                *head = parse_head(row.text(1)?)?;
            }
            Ok(())
        })
        .await?;
        db.record_length(length);
        let mut heads = heads.into_iter();
        Ok(reads.iter().map(|read| (length, heads.by_ref().take(read.0.len()).collect())).collect())
    }
}

/// A read of the first few events in a range of one stream, as when an actor is loaded.
pub(crate) struct ShortRead {
    stream: SystemId,
    after: Position,
    until: Position,
    limit: usize,
}

impl ShortRead {
    /// Every read has this `LIMIT`, so that the planner sees a small constant. Extra events are dropped afterwards.
    const MOST: usize = 128;

    /// `None` unless the range reads one stream forwards, with a limit from half of [`Self::MOST`] to all of it.
    pub fn of(range: &Range) -> Option<Self> {
        let Range { after, until, limit, .. } = *range;
        let fits = (Self::MOST / 2..=Self::MOST).contains(&limit) && after < until;
        let stream = range.stream.filter(|_| fits && range.actors.is_empty() && !range.backwards)?;
        Some(Self { stream, after, until: until.min(i64::MAX.unsigned_abs()), limit })
    }
}

impl GroupedRead for ShortRead {
    type Output = Vec<Logged>;

    async fn run_all<D: Database>(db: &D, reads: &[Self]) -> Result<Vec<Self::Output>> {
        let mut params = Params::default();
        let columns = vec![
            ("stream", Column::ids(reads.iter().map(|read| read.stream))),
            ("past", Column::numbers(reads.iter().map(|read| read.after))),
            ("until", Column::numbers(reads.iter().map(|read| read.until))),
        ];
        let (requests, filter) =
            (D::table(&mut params, columns), D::in_stream("request.stream", "request.past", "request.until"));
        let events = format!(
            "{} WHERE {filter} ORDER BY system_id, position LIMIT {}",
            table_without_larger(db, PAGE_BYTES / Self::MOST),
            Self::MOST
        );
        let mut pages = vec![Vec::new(); reads.len()];
        select_all(db, params.query(D::events_of_each(&requests, &events)), |row| D::add_events(row, &mut pages))
            .await?;
        for (page, read) in pages.iter_mut().zip(reads) {
            page.sort_unstable_by_key(|event| event.position);
            page.truncate(read.limit);
        }
        Ok(pages)
    }
}

/// The SQL that selects some columns of a range's events.
///
/// The limit is a subquery to hide it from PostgreSQL, which might otherwise sort the rest of a stream for each page.
pub(crate) fn select_events<'a, D: Database>(
    db: &D,
    params: &mut Params<'a>,
    range: &'a Range,
    columns: &str,
) -> String {
    let (after, until) = (params.bound(range.after), params.bound(range.until));
    let direction = if range.backwards { "DESC" } else { "ASC" };
    let (mut filter, mut order) =
        (format!("position > {after} AND position <= {until}"), format!("position {direction}"));
    if let Some(stream) = range.stream {
        filter = D::in_stream(&params.id(stream), &after, &until);
        order = format!("system_id {direction}, {order}");
    }
    if !range.actors.is_empty() {
        filter += &format!(" AND actor {}", D::is_in(params, Column::texts(range.actors.iter().map(|actor| &**actor))));
    }
    let limit = params.bound(range.limit as u64);
    format!("SELECT {columns} FROM {} WHERE {filter} ORDER BY {order} LIMIT (SELECT {limit})", table_for(db, range))
}

/// Decodes an event and checks its checksum. An error names the event.
pub(crate) fn decode_event(row: &impl Row, before: Option<&Logged>) -> Result<Logged> {
    let position = row.number(0)?;
    let decoded = decode_envelope(row, before).and_then(|event| Ok((event, row.number(11)?)));
    let (event, checksum) = decoded.map_err(|error| checksums::undecodable(error, position))?;
    checksums::check(Logged { position, event: Arc::new(event) }, checksum)
}

/// To save allocations, it shares any text that is the same in the event `before` it.
fn decode_envelope(row: &impl Row, before: Option<&Logged>) -> Result<Envelope> {
    let shared = |column, field: fn(&Envelope) -> &Arc<str>| -> Result<Arc<str>> {
        let text = row.text(column)?;
        let same = before.map(|before| field(&before.event)).filter(|old| ***old == *text);
        Ok(same.map_or_else(|| text.into(), Arc::clone))
    };
    Ok(Envelope {
        id: row.id(1)?,
        name: Name { actor: shared(2, |event| &event.name.actor)?, id: shared(3, |event| &event.name.id)? },
        system_id: row.id(4)?,
        version: row.number(5)?,
        event_type: shared(6, |event| &event.event_type)?,
        revision: row.int(7)?.try_into().map_err(damaged)?,
        data: row.text(8)?.into(),
        created_at: row.time(9)?,
        meta: shared(10, |event| &event.meta)?,
    })
}

/// Reads a range's events as one row, with each column joined into a text. Both databases keep the order of the rows in
/// an aggregate, but neither promises to, so the runtime checks the versions.
///
/// It fails as `Unreadable` unless checksums confirm all that it returns, which is not always a sign of damage.
pub(crate) async fn payloads<D: Database>(db: &D, range: &Range) -> Result<Option<Payloads>> {
    let unconfirmed = || damaged("the payloads do not match their checksums");
    let (mut params, stream) = (Params::default(), range.stream.ok_or_else(unconfirmed)?);
    let events = select_events(db, &mut params, range, "position, version, revision, type, data, created_at, checksum");
    let lists = ["version", "revision", "type", "data"].map(D::list).join(", ");
    let sql = format!("SELECT {lists}, max(position), max(created_at), {TOTALS} FROM ({events}) AS page");
    let rows = select_all(db, params.query(sql), |row| {
        let read = || {
            let page = Payloads {
                versions: row.text(0)?.into(),
                revisions: row.text(1)?.into(),
                types: row.text(2)?.into(),
                data: row.text(3)?.into(),
                last: row.number(4)?,
                latest: row.time(5)?,
            };
            let checked = row.number(7)?;
            // With no checksum, nothing else shows that a large event was left empty.
            let is_whole = checked > 0 || page.iter().flatten().all(|payload| !payload.data.is_empty());
            (is_whole && checksums::add_up(&page, stream, row.int(6)?, checked)).then_some(page).ok_or_else(unconfirmed)
        };
        (!row.is_null(0)).then(read).transpose()
    });
    let Some(page) = rows.await?.pop().flatten() else { return Ok(None) };

    // The last event, read whole, confirms its position. It has the latest time too, unless a clock was set back.
    let mut params = Params::default();
    let sql = format!("SELECT {EVENT_COLUMNS} FROM {} WHERE position = {}", events_table(db), params.number(page.last));
    let last = select_all(db, params.query(sql), |row| decode_event(row, None)).await?.pop();
    last.filter(|last| last.event.created_at == page.latest).map(|_| Some(page)).ok_or_else(unconfirmed)
}

/// A read of one event's position.
pub(crate) struct PositionOf(pub EventId);

impl GroupedRead for PositionOf {
    type Output = Option<Position>;

    async fn run_all<D: Database>(db: &D, reads: &[Self]) -> Result<Vec<Self::Output>> {
        let mut params = Params::default();
        let rows = D::look_up_each(&mut params, "ensue_events WHERE id", Column::ids(reads.iter().map(|id| id.0)));
        let query = params.query(format!("SELECT id, position FROM {rows}"));
        let found = select_all(db, query, |row| Ok((row.id(0)?, row.number(1)?))).await?;
        let found: HashMap<EventId, Position> = found.into_iter().collect();
        Ok(reads.iter().map(|read| found.get(&read.0).copied()).collect())
    }
}

pub(crate) async fn delete_events<D: Database>(db: &D, positions: &[Position]) -> Result<()> {
    let mut params = Params::default();
    let is_listed = D::is_in(&mut params, Column::numbers(positions.iter().copied()));
    db.write(params.query(format!("DELETE FROM ensue_events WHERE position {is_listed}"))).await
}

pub(crate) async fn holders(db: &impl Database, name: &Name) -> Result<Vec<Tenure>> {
    let mut params = Params::default();
    let filter = format!("{} ORDER BY taken_after", is_name(&mut params, name));
    tenures(db, params, filter).await
}

pub(crate) async fn names(db: &impl Database, actor: SystemId) -> Result<Vec<Tenure>> {
    let mut params = Params::default();
    let filter = format!("system_id = {} ORDER BY taken_after", params.id(actor));
    tenures(db, params, filter).await
}

pub(super) async fn tenures(db: &impl Database, params: Params<'_>, filter: String) -> Result<Vec<Tenure>> {
    let sql = format!(
        "SELECT actor, actor_id, system_id, taken_after, taken_at, released_by, released_at \
         FROM ensue_names WHERE {filter}"
    );
    select_all(db, params.query(sql), |row| {
        Ok(Tenure {
            name: Name { actor: row.text(0)?.into(), id: row.text(1)?.into() },
            system_id: row.id(2)?,
            after: row.number(3)?,
            taken_at: row.time(4)?,
            released: if row.is_null(5) { None } else { Some((row.number(5)?, row.time(6)?)) },
        })
    })
    .await
}

pub(crate) async fn command(db: &impl Database, key: &CommandKey) -> Result<Option<Arc<str>>> {
    let mut params = Params::default();
    let (name, id) = (is_name(&mut params, &key.name), params.text(&*key.command_id));
    let sql = format!("SELECT body FROM ensue_commands WHERE {name} AND command_id = {id}");
    Ok(select_all(db, params.query(sql), |row| row.text(0).map(Arc::from)).await?.pop())
}

fn is_name<'a>(params: &mut Params<'a>, name: &'a Name) -> String {
    format!("actor = {} AND actor_id = {}", params.text(&*name.actor), params.text(&*name.id))
}
