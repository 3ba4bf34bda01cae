//! Lists whole tables, and fills them from an export.

use super::batch::{self, Columns};
use super::log::{LENGTH, name_columns, tenures};
use super::{Column, Database, Params, Query, Result, Row, checkpoints, insert_rows, select_all};
use crate::adapter::{Checkpoint, CommandKey, CommandRecord, Logged, Name, Position, Rows, Tenure};

pub(crate) async fn list_tenures(db: &impl Database, after: (&Name, Position), limit: usize) -> Result<Vec<Tenure>> {
    let mut params = Params::default();
    let start = [params.text(&*after.0.actor), params.text(&*after.0.id), params.bound(after.1)];
    let page = page("actor, actor_id, taken_after", start, params.bound(limit as u64));
    tenures(db, params, page).await
}

pub(crate) async fn list_commands(db: &impl Database, after: &CommandKey, limit: usize) -> Result<Vec<CommandRecord>> {
    let mut params = Params::default();
    let start = [&after.name.actor, &after.name.id, &after.command_id].map(|text| params.text(&**text));
    let page = page("actor, actor_id, command_id", start, params.bound(limit as u64));
    let sql = format!("SELECT actor, actor_id, command_id, body FROM ensue_commands WHERE {page}");
    select_all(db, params.query(sql), |row| {
        let name = Name { actor: row.text(0)?.into(), id: row.text(1)?.into() };
        Ok(CommandRecord { key: CommandKey { name, command_id: row.text(2)?.into() }, body: row.text(3)?.into() })
    })
    .await
}

/// What follows `WHERE` to select the next `limit` rows after `start`, in order of the primary key `key`.
fn page(key: &str, start: [String; 3], limit: String) -> String {
    format!("({key}) > ({}) ORDER BY {key} LIMIT (SELECT {limit})", start.join(", "))
}

pub(crate) async fn list_checkpoints(db: &impl Database) -> Result<Vec<Checkpoint>> {
    checkpoints::select(db, Params::default(), "ORDER BY name").await
}

pub(crate) async fn restore<D: Database>(db: &D, rows: &Rows) -> Result<bool> {
    let mut params = Params::default();
    let (length, name) = (params.number(rows.length), params.text(&rows.progress.name));
    let revision = params.number(rows.progress.revision);
    let check = params.query(format!(
        "SELECT 1 WHERE {LENGTH} = {length} \
         AND coalesce((SELECT revision FROM ensue_checkpoints WHERE name = {name}), 0) = {revision} - 1"
    ));

    let checkpoints = || rows.checkpoints.iter().chain([&rows.progress]);
    let checkpoints = vec![
        ("name", Column::texts(checkpoints().map(|checkpoint| &*checkpoint.name))),
        ("revision", Column::numbers(checkpoints().map(|checkpoint| checkpoint.revision))),
        ("position", Column::numbers(checkpoints().map(|checkpoint| checkpoint.position))),
        ("body", Column::texts(checkpoints().map(|checkpoint| &*checkpoint.body))),
    ];
    let mut params = Params::default();
    let fall_behind =
        format!("UPDATE ensue_indexes SET live = FALSE, position = {} WHERE live", params.number(rows.length));
    let writes = vec![
        params.query(fall_behind),
        insert::<D>("ensue_events", event_columns(&rows.events)),
        insert::<D>("ensue_names", tenure_columns(&rows.tenures, false)),
        insert::<D>("ensue_names", tenure_columns(&rows.tenures, true)),
        insert::<D>("ensue_commands", batch::commands(&rows.commands)),
        Params::default().query("DELETE FROM ensue_checkpoints"),
        insert::<D>("ensue_checkpoints", checkpoints),
    ];
    db.write_if(check, writes).await
}

pub(super) fn event_columns(events: &[Logged]) -> Columns<'_> {
    let mut columns = batch::events(events.iter().map(|logged| &*logged.event));
    columns.extend([
        ("position", Column::numbers(events.iter().map(|logged| logged.position))),
        ("checksum", Column::numbers(events.iter().map(Logged::checksum))),
    ]);
    columns
}

/// The rows for released names, or for names still held. They are inserted apart, since a [`Column`] has no nulls.
fn tenure_columns(all: &[Tenure], ended: bool) -> Columns<'_> {
    let tenures = || all.iter().filter(move |tenure| tenure.released.is_some() == ended);
    let mut columns = name_columns(tenures().map(|tenure| &tenure.name));
    columns.extend([
        ("system_id", Column::ids(tenures().map(|tenure| tenure.system_id))),
        ("taken_after", Column::numbers(tenures().map(|tenure| tenure.after))),
        ("taken_at", Column::Time(tenures().map(|tenure| tenure.taken_at).collect())),
    ]);
    if ended {
        let (positions, times): (Vec<_>, _) = tenures().filter_map(|tenure| tenure.released).unzip();
        columns.extend([("released_by", Column::numbers(positions.into_iter())), ("released_at", Column::Time(times))]);
    }
    columns
}

pub(super) fn insert<'a, D: Database>(table: &str, columns: Columns<'a>) -> Query<'a> {
    let mut params = Params::default();
    let sql = insert_rows::<D>(&mut params, table, columns);
    params.query(sql)
}
