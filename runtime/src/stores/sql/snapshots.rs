//! Snapshots and event packs.

use super::{Column, Database, Params, Result, Row, select_all};
use crate::SystemId;
use crate::adapter::{EventPack, Snapshot};

pub(crate) async fn load(db: &impl Database, actor: &str, system_id: SystemId) -> Result<Vec<Snapshot>> {
    let mut params = Params::default();
    let filter = is_actor(&mut params, actor, system_id);
    let sql = format!("SELECT slot, vector, ancestor, position, state, meta FROM ensue_snapshots WHERE {filter}");
    select_all(db, params.query(sql), |row| {
        Ok(Snapshot {
            actor: actor.into(),
            system_id,
            slot: row.text(0)?.into(),
            vector: row.text(1)?.into(),
            ancestor: row.text(2)?.into(),
            position: row.number(3)?,
            state: row.text(4)?.into(),
            meta: row.text(5)?.into(),
        })
    })
    .await
}

pub(crate) async fn save<D: Database>(db: &D, snapshots: &[Snapshot]) -> Result<()> {
    if snapshots.is_empty() {
        return Ok(());
    }
    let texts = |field: fn(&Snapshot) -> &str| Column::texts(snapshots.iter().map(field));
    let mut params = Params::default();
    let columns = vec![
        ("system_id", Column::displayed(snapshots.iter().map(|snapshot| snapshot.system_id))),
        ("actor", texts(|snapshot| &snapshot.actor)),
        ("slot", texts(|snapshot| &snapshot.slot)),
        ("vector", texts(|snapshot| &snapshot.vector)),
        ("ancestor", texts(|snapshot| &snapshot.ancestor)),
        ("position", Column::numbers(snapshots.iter().map(|snapshot| snapshot.position))),
        ("state", texts(|snapshot| &snapshot.state)),
        ("meta", texts(|snapshot| &snapshot.meta)),
    ];
    let rows = D::table(&mut params, columns);
    // The order keeps two processes from each holding a row that the other wants.
    let sql = format!(
        "INSERT INTO ensue_snapshots (system_id, actor, slot, vector, ancestor, position, state, meta) \
         SELECT system_id, actor, slot, vector, ancestor, position, state, meta FROM {rows} AS saved ORDER BY 1, 2, 3 \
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
    let filter = is_actor(&mut params, actor, system_id);
    let is_listed = D::is_in(&mut params, Column::texts(slots.iter().map(String::as_str)));
    db.write(params.query(format!("DELETE FROM ensue_snapshots WHERE {filter} AND slot {is_listed}"))).await
}

pub(crate) async fn load_packs(db: &impl Database, system_id: SystemId, after_version: u64) -> Result<Vec<EventPack>> {
    let mut params = Params::default();
    let (actor, after) = (params.text(system_id.to_string()), params.bound(after_version));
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
    let (actor, vector) = (params.text(pack.system_id.to_string()), params.text(&pack.vector));
    let (last_version, events) = (params.number(pack.last_version), params.text(&pack.events));
    // A vector grows with the number of nodes, past what an index entry holds, so its hash stands for it.
    let hash = params.text(format!("{:032x}", xxhash_rust::xxh3::xxh3_128(pack.vector.as_bytes())));
    let sql = format!(
        "INSERT INTO ensue_packs (system_id, vector_hash, vector, last_version, events) \
         VALUES ({actor}, {hash}, {vector}, {last_version}, {events}) ON CONFLICT (system_id, vector_hash) \
         DO UPDATE SET last_version = excluded.last_version, events = excluded.events"
    );
    db.write(params.query(sql)).await
}

fn is_actor<'a>(params: &mut Params<'a>, actor: &'a str, system_id: SystemId) -> String {
    format!("system_id = {} AND actor = {}", params.text(system_id.to_string()), params.text(actor))
}
