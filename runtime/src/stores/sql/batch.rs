//! Turns a batch into columns to send as parameters, and checks its conditions.

use super::log::{LENGTH, head, head_text, name_columns};
use super::{Column, Database, Params, Result, Row, select_all};
use crate::adapter::{
    Batch, CommandKey, CommandRecord, Commit, Envelope, Head, Name, Position, StoreError, StoreErrorKind,
};

pub(crate) type Columns<'a> = Vec<(&'static str, Column<'a>)>;

/// Both databases limit one value to a gigabyte, and a batch can double in size when it is encoded for SQLite.
const MOST_BYTES: usize = 400 << 20;

/// Refuses a batch that could not be stored and read back exactly, before any of it is sent.
pub(crate) fn refuse_unstorable(batch: &Batch) -> Result<()> {
    let refused = |message: &str| Err(StoreError::new(StoreErrorKind::Refused, message));
    let of_events = batch
        .events
        .iter()
        .flat_map(|event| [&*event.name.actor, &*event.name.id, &*event.event_type, &*event.data, &*event.meta]);
    let mut bytes = 0;
    for text in of_events.chain(batch.commands.iter().map(|record| &*record.body)) {
        if text.contains('\0') {
            return refused("an event holds U+0000 outside a JSON escape");
        }
        bytes += text.len();
    }
    if bytes > MOST_BYTES { refused("a commit holds more than 400 MiB") } else { Ok(()) }
}

pub(crate) fn expected(heads: &[(Name, Head)]) -> Columns<'_> {
    let mut columns = name_columns(heads.iter().map(|(name, _)| name));
    columns.push(("head", Column::Text(heads.iter().map(|(_, head)| head_text(head).into()).collect())));
    columns
}

pub(crate) fn events<'a>(events: impl Iterator<Item = &'a Envelope> + Clone) -> Columns<'a> {
    let events = || events.clone();
    let mut columns = name_columns(events().map(|event| &event.name));
    columns.extend([
        ("id", Column::ids(events().map(|event| event.id))),
        ("system_id", Column::ids(events().map(|event| event.system_id))),
        ("version", Column::numbers(events().map(|event| event.version))),
        ("type", Column::texts(events().map(|event| &*event.event_type))),
        ("revision", Column::numbers(events().map(|event| event.revision.into()))),
        ("data", Column::texts(events().map(|event| &*event.data))),
        ("created_at", Column::Time(events().map(|event| event.created_at).collect())),
        ("meta", Column::texts(events().map(|event| &*event.meta))),
    ]);
    columns
}

pub(crate) fn commands(records: &[CommandRecord]) -> Columns<'_> {
    let mut columns = command_keys(records.iter().map(|record| &record.key));
    columns.push(("body", Column::texts(records.iter().map(|record| &*record.body))));
    columns
}

pub(crate) fn command_keys<'a>(keys: impl Iterator<Item = &'a CommandKey> + Clone) -> Columns<'a> {
    let mut columns = name_columns(keys.clone().map(|key| &key.name));
    columns.push(("command_id", Column::texts(keys.map(|key| &*key.command_id))));
    columns
}

/// The names that a batch takes, or those that it releases.
///
/// A store inserts the taken names first. A release then ends the last row in which its actor took that name, at or
/// before the release. So a name can change hands several times in one batch.
pub(crate) fn name_changes(batch: &Batch, taken: bool) -> Columns<'_> {
    let changes = || batch.name_changes.iter().filter(move |change| change.taken == taken);
    let mut columns = name_columns(changes().map(|change| &change.name));
    columns.extend([
        ("system_id", Column::ids(changes().map(|change| change.system_id))),
        ("events_before", Column::numbers(changes().map(|change| change.offset))),
        ("changed_at", Column::Time(changes().map(|change| change.at).collect())),
    ]);
    columns
}

/// A query for the log's length, each of `heads` that has changed, and each of the batch's command ids that is already
/// used. [`CheckResults::add_row`] reads its rows.
pub(crate) fn select_checks<'a, D: Database>(
    params: &mut Params<'a>,
    batch: &'a Batch,
    heads: &'a [(Name, Head)],
) -> String {
    let mut sql = format!("SELECT 'length', {LENGTH}");
    if !heads.is_empty() {
        let expected = D::table(params, expected(heads));
        sql += &format!(" UNION ALL SELECT 'name', n FROM {expected} AS request WHERE head <> {}", head::<D>());
    }
    if !batch.unused_commands.is_empty() {
        sql += &format!(
            " UNION ALL SELECT 'command', n FROM {} AS request WHERE (SELECT 1 FROM ensue_commands AS c WHERE \
             c.actor = request.actor AND c.actor_id = request.actor_id \
             AND c.command_id = request.command_id) IS NOT NULL",
            D::table(params, command_keys(batch.unused_commands.iter()))
        );
    }
    sql
}

/// The log's length, and which of a batch's `expected` heads and `unused_commands` failed their check.
#[derive(Default)]
pub(crate) struct CheckResults {
    length: Position,
    names: Vec<usize>,
    commands: Vec<usize>,
}

impl CheckResults {
    pub fn add_row(&mut self, row: &impl Row) -> Result<()> {
        let number = row.number(1)?;
        match row.text(0)? {
            "name" => self.names.push(number as usize),
            "command" => self.commands.push(number as usize),
            _ => self.length = number,
        }
        Ok(())
    }

    pub fn into_commit(self, batch: &Batch) -> Result<Commit> {
        batch.check_length(self.length)?;
        if self.names.is_empty() && self.commands.is_empty() {
            return Ok(Commit::Done { after: self.length });
        }
        Ok(Commit::Conflict {
            names: self.names.iter().filter_map(|&n| Some(batch.expected.get(n)?.0.clone())).collect(),
            commands: self.commands.iter().filter_map(|&n| batch.unused_commands.get(n).cloned()).collect(),
        })
    }
}

/// Checks the conditions of a batch that writes nothing, without taking the write lock.
pub(crate) async fn check<D: Database>(db: &D, batch: &Batch) -> Result<Commit> {
    let (mut params, mut results) = (Params::default(), CheckResults::default());
    let sql = select_checks::<D>(&mut params, batch, &batch.expected);
    select_all(db, params.query(sql), |row| results.add_row(row)).await?;
    results.into_commit(batch)
}
