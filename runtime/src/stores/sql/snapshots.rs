//! Reads and writes snapshots and event packs.

use std::sync::Arc;

use foldhash::HashMap;

use super::coalesce::GroupedRead;
use super::{Column, Database, Params, Result, Row, insert_rows, select_all};
use crate::adapter::{EventPack, Snapshot};
use crate::base::SystemId;

/// A read of one actor's snapshots.
pub(crate) struct SnapshotsOf {
    pub actor: Arc<str>,
    pub system_id: SystemId,
}

impl GroupedRead for SnapshotsOf {
    type Output = Vec<Snapshot>;

    async fn run_all<D: Database>(db: &D, reads: &[Self]) -> Result<Vec<Self::Output>> {
        let mut found: HashMap<_, _> = reads.iter().map(|read| (read.system_id, Vec::new())).collect();
        let mut params = Params::default();
        let rows = D::look_up_each(&mut params, "ensue_snapshots WHERE system_id", Column::ids(found.keys().copied()));
        let sql = format!("SELECT actor, system_id, slot, vector, ancestor, position, state, meta FROM {rows}");
        select_all(db, params.query(sql), |row| {
            let snapshot = Snapshot {
                actor: row.text(0)?.into(),
                system_id: row.id(1)?,
                slot: row.text(2)?.into(),
                vector: row.text(3)?.into(),
                ancestor: row.text(4)?.into(),
                position: row.number(5)?,
                state: row.text(6)?.into(),
                meta: row.text(7)?.into(),
            };
            found.entry(snapshot.system_id).or_default().push(snapshot);
            Ok(())
        })
        .await?;
        let of_actor = |read: &Self| {
            let held = found.get(&read.system_id).into_iter().flatten();
            held.filter(|snapshot| snapshot.actor == read.actor).cloned().collect()
        };
        Ok(reads.iter().map(of_actor).collect())
    }
}

pub(crate) async fn save<D: Database>(db: &D, snapshots: &[Snapshot]) -> Result<()> {
    if snapshots.is_empty() {
        return Ok(());
    }
    let texts = |field: fn(&Snapshot) -> &str| Column::texts(snapshots.iter().map(field));
    let mut params = Params::default();
    let columns = vec![
        ("system_id", Column::ids(snapshots.iter().map(|snapshot| snapshot.system_id))),
        ("actor", texts(|snapshot| &snapshot.actor)),
        ("slot", texts(|snapshot| &snapshot.slot)),
        ("vector", texts(|snapshot| &snapshot.vector)),
        ("ancestor", texts(|snapshot| &snapshot.ancestor)),
        ("position", Column::numbers(snapshots.iter().map(|snapshot| snapshot.position))),
        ("state", texts(|snapshot| &snapshot.state)),
        ("meta", texts(|snapshot| &snapshot.meta)),
    ];
    let insert = insert_rows::<D>(&mut params, "ensue_snapshots", columns);
    // Every process locks the rows in the same order, so two saves cannot deadlock.
    let sql = format!(
        "{insert} ORDER BY 1, 2, 3 \
         ON CONFLICT (system_id, actor, slot) DO UPDATE SET vector = excluded.vector, ancestor = excluded.ancestor, \
         position = excluded.position, state = excluded.state, meta = excluded.meta"
    );
    db.write(params.query(sql)).await
}

pub(crate) async fn remove<D: Database>(db: &D, actor: &str, system_id: SystemId, slots: &[String]) -> Result<()> {
    if slots.is_empty() {
        return Ok(());
    }
    let mut params = Params::default();
    let filter = format!("system_id = {} AND actor = {}", params.id(system_id), params.text(actor));
    let is_listed = D::is_in(&mut params, Column::texts(slots.iter().map(String::as_str)));
    db.write(params.query(format!("DELETE FROM ensue_snapshots WHERE {filter} AND slot {is_listed}"))).await
}

pub(crate) async fn load_packs(db: &impl Database, system_id: SystemId, after_version: u64) -> Result<Vec<EventPack>> {
    let mut params = Params::default();
    let (actor, after) = (params.id(system_id), params.bound(after_version));
    let sql = format!(
        "SELECT vector, last_version, events FROM ensue_packs WHERE system_id = {actor} AND last_version > {after}"
    );
    select_all(db, params.query(sql), |row| {
        let (vector, events) = (row.text(0)?.into(), row.text(2)?.into());
        Ok(EventPack { system_id, vector, last_version: row.number(1)?, events })
    })
    .await
}

pub(crate) async fn save_pack(db: &impl Database, pack: &EventPack) -> Result<()> {
    let mut params = Params::default();
    let (actor, vector) = (params.id(pack.system_id), params.text(&pack.vector));
    let (last_version, events) = (params.number(pack.last_version), params.text(&pack.events));
    // The key holds the vector clock's hash, since a clock of many nodes is too long for an index entry.
    let hash = params.text(format!("{:032x}", xxhash_rust::xxh3::xxh3_128(pack.vector.as_bytes())));
    let sql = format!(
        "INSERT INTO ensue_packs (system_id, vector_hash, vector, last_version, events) \
         VALUES ({actor}, {hash}, {vector}, {last_version}, {events}) ON CONFLICT (system_id, vector_hash) \
         DO UPDATE SET last_version = excluded.last_version, events = excluded.events"
    );
    db.write(params.query(sql)).await
}
