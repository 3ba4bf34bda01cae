//! SQLite's side of the shared SQL. It has no arrays, so many rows travel as one JSON text.

use std::fmt::Write;
use std::ops::ControlFlow;

use futures_util::TryStreamExt;
use sqlx::sqlite::SqliteRow;

use super::read::{PACKED_EVENT, unpack};
use super::writer::Durability;
use super::{Sqlite, driver};
use crate::adapter::Logged;
use crate::stores::sql::index::KeyChanges;
use crate::stores::sql::{Column, Database, Params, Query, Result, Row, Value, insert_rows};

impl Database for Sqlite {
    type Row = SqliteRow;

    const UNINDEXED: &str = "+";

    fn only_reads(&self) -> bool {
        self.options.only_reads
    }

    fn has_checksums(&self) -> bool {
        self.has_checksums
    }

    fn table<'a>(params: &mut Params<'a>, columns: Vec<(&str, Column<'a>)>) -> String {
        let rows = columns.first().map_or(0, |(_, column)| len(column));
        let mut json = String::new();
        write_array(&mut json, 0..rows, |json, row| {
            write_array(json, &columns, |json, (_, column)| write_value(json, column, row));
        });
        let mut sql = "(SELECT key AS n".to_owned();
        for (place, (name, column)) in columns.iter().enumerate() {
            let _ = write!(sql, ", {} AS {name}", decoded(column, &format!("value ->> '$[{place}]'")));
        }
        format!("{sql} FROM json_each({}))", params.text(json))
    }

    fn is_in<'a>(params: &mut Params<'a>, list: Column<'a>) -> String {
        let value = decoded(&list, "value");
        format!("IN (SELECT {value} FROM json_each({}))", params.add(Value::List(list)))
    }

    fn hex_id(id: &str) -> String {
        format!("lower(hex({id}))")
    }

    fn list(column: &str) -> String {
        format!("group_concat({column}, char(30))")
    }

    fn events_of_each(requests: &str, events: &str) -> String {
        let page = format!("SELECT group_concat(event, char(0)) FROM (SELECT {PACKED_EVENT} FROM {events})");
        format!("SELECT n, ({page}) FROM {requests} AS request")
    }

    fn add_events(row: &SqliteRow, pages: &mut [Vec<Logged>]) -> Result<()> {
        pages.get_mut(row.number(0)? as usize).map_or(Ok(()), |page| unpack(row, 1, page))
    }

    fn hex_list(bytes: &str) -> String {
        format!("group_concat(hex({bytes}) || ',', '')")
    }

    fn set_keys<'a>(params: &mut Params<'a>, changes: KeyChanges<'a>) -> String {
        let cleared = Self::table(params, changes.cleared);
        let insert = insert_rows::<Self>(params, "ensue_keys", changes.added);
        format!(
            "DELETE FROM ensue_keys WHERE (actor_id, actor, field) IN (SELECT actor_id, actor, field FROM {cleared}); \
             {insert}"
        )
    }

    async fn select(
        &self,
        query: Query<'_>,
        mut visit: impl FnMut(&SqliteRow) -> Result<ControlFlow<()>> + Send,
    ) -> Result<()> {
        self.files.check_for_read().await?;
        let mut connection = self.readers().acquire().await.map_err(driver::failure)?;
        let mut rows = driver::rows(&mut connection, &query);
        while let Some(row) = rows.try_next().await.map_err(driver::failure)? {
            if visit(&row)?.is_break() {
                break;
            }
        }
        self.options.closed.as_ref().map_or(Ok(()), |closed| closed.check(&self.options.path))
    }

    async fn write(&self, query: Query<'_>) -> Result<()> {
        self.write_if(Params::default().query("SELECT 1"), vec![query]).await.map(drop)
    }

    async fn write_if(&self, check: Query<'_>, writes: Vec<Query<'_>>) -> Result<bool> {
        let Some(transaction) = self.writer.begin_if(Durability::Rebuildable, check).await? else { return Ok(false) };
        transaction.commit(writes).await.map(|()| true)
    }
}

pub(super) fn json_list(column: &Column<'_>) -> String {
    let mut json = String::new();
    write_array(&mut json, 0..len(column), |json, row| write_value(json, column, row));
    json
}

fn len(column: &Column<'_>) -> usize {
    match column {
        Column::Int(values) => values.len(),
        Column::Text(values) => values.len(),
        Column::Bytes(values) => values.len(),
        Column::Id(values) => values.len(),
        Column::Time(values) => values.len(),
    }
}

/// The SQL that undoes [`write_value`].
fn decoded(column: &Column<'_>, value: &str) -> String {
    if let Column::Bytes(_) | Column::Id(_) = column { format!("unhex({value})") } else { value.to_owned() }
}

fn write_array<T>(json: &mut String, items: impl IntoIterator<Item = T>, mut write: impl FnMut(&mut String, T)) {
    json.push('[');
    for (place, item) in items.into_iter().enumerate() {
        if place > 0 {
            json.push(',');
        }
        write(json, item);
    }
    json.push(']');
}

fn write_value(json: &mut String, column: &Column<'_>, row: usize) {
    // Writing to a string cannot fail.
    let _ = match column {
        Column::Int(values) => write!(json, "{}", values[row]),
        Column::Text(values) => json.write_str(&serde_json::to_string(&values[row]).unwrap_or_default()),
        Column::Id(values) => write!(json, "\"{:032x}\"", values[row]),
        Column::Time(values) => write!(json, "{}", values[row].as_microsecond()),
        Column::Bytes(values) => {
            let digits = values[row].iter().flat_map(|byte| [byte >> 4, byte & 15]);
            json.push('"');
            json.extend(digits.filter_map(|digit| char::from_digit(digit.into(), 16)));
            json.write_char('"')
        }
    };
}
