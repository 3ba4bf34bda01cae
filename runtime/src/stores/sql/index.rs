//! Writes and lists the search indexes.
//!
//! A database index cannot hold a long key. So the column `key` holds its first [`PREFIX`] bytes, and `long_key` holds
//! all of a key that fills the prefix and is otherwise empty. Rows sort by the two as they would by whole keys.

use super::batch::Columns;
use super::{Column, Database, Params, Result, Row, damaged, select_all};
use crate::adapter::{Entry, IndexState, IndexUpdate};
use crate::model::Key;

pub(super) const PREFIX: usize = 256;

/// The condition of the partial index on `key`, which is true of every row. Only a statement that repeats it can use
/// that index, so the planner cannot choose it by mistake for a look-up by actor id.
pub(super) const BY_KEY: &str = "length(key) <= 256";

/// The state of an index as one value, for [`parse_state`].
pub(super) const STATE: &str = "concat_ws(' ', fingerprint, position, CAST(live AS integer))";

pub(super) const WHOLE_KEY: &str = "CASE WHEN length(long_key) = 0 THEN key ELSE long_key END";

/// Reads a [`Database::hex_list`].
pub(super) fn parse_keys(list: &str) -> Vec<Key> {
    let digit = |character: u8| char::from(character).to_digit(16).unwrap_or_default() as u8;
    let bytes = |text: &str| text.as_bytes().chunks_exact(2).map(|pair| digit(pair[0]) << 4 | digit(pair[1])).collect();
    list.split_terminator(',').map(|text| Key::from_bytes(bytes(text))).collect()
}

/// The values of the columns `key` and `long_key`.
pub(super) fn split(key: &Key) -> (&[u8], &[u8]) {
    let bytes = key.as_bytes();
    bytes.get(..PREFIX).map_or((bytes, &[]), |prefix| (prefix, bytes))
}

/// Search index entries, as the rows to delete from `ensue_keys` and the rows to insert.
pub(crate) struct KeyChanges<'a> {
    /// The fields whose old keys are deleted: `actor`, `field` and `actor_id`.
    pub cleared: Columns<'a>,
    /// The new keys: the same columns, with `key` and `long_key`.
    pub added: Columns<'a>,
}

impl<'a> KeyChanges<'a> {
    /// Takes each entry with the name of its index.
    pub fn new(entries: &[(&'a str, &'a Entry)]) -> Self {
        let fields = |rows: &[(&'a str, &'a Entry)]| {
            vec![
                ("actor", Column::texts(rows.iter().map(|(index, _)| *index))),
                ("field", Column::texts(rows.iter().map(|(_, entry)| &*entry.field))),
                ("actor_id", Column::texts(rows.iter().map(|(_, entry)| &*entry.id))),
            ]
        };
        let (owners, (keys, long_keys)): (Vec<_>, (Vec<_>, Vec<_>)) =
            entries.iter().flat_map(|&row| row.1.keys.iter().map(move |key| (row, split(key)))).unzip();
        let mut added = fields(&owners);
        added.extend([("key", Column::Bytes(keys)), ("long_key", Column::Bytes(long_keys))]);
        Self { cleared: fields(entries), added }
    }
}

fn state_text(state: &IndexState) -> String {
    format!("{} {} {}", state.fingerprint.cast_signed(), state.position.cast_signed(), u8::from(state.live))
}

pub(super) fn parse_state(text: &str) -> Result<IndexState> {
    let mut parts = text.split(' ');
    let mut next = || parts.next().unwrap_or_default().parse().map(i64::cast_unsigned).map_err(damaged);
    Ok(IndexState { fingerprint: next()?, position: next()?, live: next()? != 0 })
}

pub(crate) async fn state(db: &impl Database, index: &str) -> Result<Option<IndexState>> {
    let mut params = Params::default();
    let sql = format!("SELECT {STATE} FROM ensue_indexes WHERE actor = {}", params.text(index));
    Ok(select_all(db, params.query(sql), |row| parse_state(row.text(0)?)).await?.pop())
}

pub(crate) async fn entries<D: Database>(db: &D, index: &str, after: &str, ids: usize) -> Result<Vec<Entry>> {
    let mut params = Params::default();
    let later = format!("ensue_keys WHERE actor = {} AND actor_id > {}", params.text(index), params.text(after));
    let ids =
        format!("SELECT DISTINCT actor_id FROM {later} ORDER BY actor_id LIMIT (SELECT {})", params.bound(ids as u64));
    let sql = format!(
        "SELECT actor_id, field, {} FROM {later} AND actor_id <= (SELECT max(actor_id) FROM ({ids}) AS page) \
         GROUP BY actor_id, field ORDER BY actor_id, field",
        D::hex_list(WHOLE_KEY)
    );
    select_all(db, params.query(sql), |row| {
        let mut keys = parse_keys(row.text(2)?);
        keys.sort_unstable();
        Ok(Entry { id: row.text(0)?.into(), field: row.text(1)?.into(), keys })
    })
    .await
}

pub(crate) async fn update<D: Database>(db: &D, update: &IndexUpdate) -> Result<bool> {
    let index = &*update.index;
    let mut params = Params::default();
    let (actor, expected) =
        (params.text(index), params.text(update.expected.as_ref().map(state_text).unwrap_or_default()));
    let check = params.query(format!(
        "SELECT 1 WHERE coalesce((SELECT {STATE} FROM ensue_indexes WHERE actor = {actor}), '') = {expected}"
    ));

    let mut params = Params::default();
    let IndexState { fingerprint, position, live } = update.next;
    let (actor, fingerprint, position) = (params.text(index), params.number(fingerprint), params.number(position));
    let live = match live {
        true => format!("NOT EXISTS (SELECT 1 FROM ensue_events WHERE position > {position} AND actor = {actor})"),
        false => "FALSE".to_owned(),
    };
    let mut writes = vec![params.query(format!(
        "INSERT INTO ensue_indexes (actor, fingerprint, position, live) \
         VALUES ({actor}, {fingerprint}, {position}, {live}) ON CONFLICT (actor) \
         DO UPDATE SET fingerprint = excluded.fingerprint, position = excluded.position, live = excluded.live"
    ))];

    if update.clear {
        let mut params = Params::default();
        let sql = format!("DELETE FROM ensue_keys WHERE actor = {} AND {BY_KEY}", params.text(index));
        writes.push(params.query(sql));
    }
    if !update.entries.is_empty() {
        let mut params = Params::default();
        let entries: Vec<_> = update.entries.iter().map(|entry| (index, entry)).collect();
        let sql = D::set_keys(&mut params, KeyChanges::new(&entries));
        writes.push(params.query(sql));
    }
    db.write_if(check, writes).await
}
