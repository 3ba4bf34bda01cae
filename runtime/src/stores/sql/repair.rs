//! Replaces a damaged event. The stored checksum decides whether the replacement is right, so a wrong one is harmless.

use std::sync::Arc;

use super::archive::{event_columns, insert};
use super::log::EVENT_COLUMNS;
use super::{Database, Params, Result, Row, select_all};
use crate::adapter::{Envelope, Logged, Name, Position};

/// A store that only reads gives nothing, so that no repair is begun on it.
pub(crate) async fn salvage(db: &impl Database, position: Position) -> Result<Option<Logged>> {
    if db.only_reads() {
        return Ok(None);
    }
    let mut params = Params::default();
    let sql = format!("SELECT {EVENT_COLUMNS} FROM ensue_events WHERE position = {}", params.number(position));
    let rows = select_all(db, params.query(sql), |row| {
        let text = |column| row.text(column).unwrap_or_default();
        let event = Envelope {
            id: row.id(1).unwrap_or(0.into()),
            name: Name { actor: text(2).into(), id: text(3).into() },
            system_id: row.id(4).unwrap_or(0.into()),
            version: row.number(5).unwrap_or_default(),
            event_type: text(6).into(),
            revision: row.int(7).unwrap_or_default().try_into().unwrap_or_default(),
            data: text(8).into(),
            created_at: row.time(9).unwrap_or_default(),
            meta: text(10).into(),
        };
        Ok(Logged { position, event: Arc::new(event) })
    });
    Ok(rows.await?.pop())
}

pub(crate) async fn repair<D: Database>(db: &D, event: &Logged) -> Result<bool> {
    let at_its_place = |statement: &str| {
        let mut params = Params::default();
        let (position, checksum) = (params.number(event.position), params.number(event.checksum()));
        params.query(format!("{statement} FROM ensue_events WHERE position = {position} AND checksum = {checksum}"))
    };
    let writes = vec![at_its_place("DELETE"), insert::<D>("ensue_events", event_columns(std::slice::from_ref(event)))];
    db.write_if(at_its_place("SELECT 1"), writes).await
}
