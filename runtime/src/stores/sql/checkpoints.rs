//! Reads and writes checkpoints, which record how far each projection, reaction and view has read the log.

use super::{Database, Params, Query, Result, Row, select_all};
use crate::adapter::{Checkpoint, CheckpointTransaction};

/// `None` when the checkpoint had another revision.
pub(crate) type MaybeTransaction<'a> = Option<Box<dyn CheckpointTransaction + 'a>>;

pub(crate) async fn load(db: &impl Database, name: &str) -> Result<Option<Checkpoint>> {
    let mut params = Params::default();
    let filter = format!("WHERE name = {}", params.text(name));
    Ok(select(db, params, &filter).await?.pop())
}

pub(super) async fn select(db: &impl Database, params: Params<'_>, clauses: &str) -> Result<Vec<Checkpoint>> {
    let sql = format!("SELECT name, revision, position, body FROM ensue_checkpoints {clauses}");
    select_all(db, params.query(sql), |row| {
        let (name, body) = (row.text(0)?.into(), row.text(3)?.into());
        Ok(Checkpoint { name, revision: row.number(1)?, position: row.number(2)?, body })
    })
    .await
}

/// A statement that writes the checkpoint if the stored revision is one less, and returns a row if it did.
pub(crate) fn swap(checkpoint: &Checkpoint) -> Query<'_> {
    let mut params = Params::default();
    let (name, revision) = (params.text(&checkpoint.name), params.number(checkpoint.revision));
    let (position, body) = (params.number(checkpoint.position), params.text(&checkpoint.body));
    params.query(if checkpoint.revision == 1 {
        format!(
            "INSERT INTO ensue_checkpoints (name, revision, position, body) \
             VALUES ({name}, {revision}, {position}, {body}) ON CONFLICT DO NOTHING RETURNING revision"
        )
    } else {
        format!(
            "UPDATE ensue_checkpoints SET revision = {revision}, position = {position}, body = {body} \
             WHERE name = {name} AND revision = {revision} - 1 RETURNING revision"
        )
    })
}
