//! A checkpoint's transaction, on the connection that writes. Commits wait for as long as it is open.

use std::any::Any;

use async_trait::async_trait;

use super::Sqlite;
use super::writer::{Durability, Transaction};
use crate::adapter::CheckpointTransaction;
use crate::stores::sql::checkpoints::MaybeTransaction;
use crate::stores::sql::{Query, Result};

impl Sqlite {
    /// Runs a statement in a new transaction, and leaves that open if the statement has a row.
    pub(super) async fn begin_if(&self, query: Query<'_>, is_durable: bool) -> Result<MaybeTransaction<'_>> {
        let durability = if is_durable { Durability::Acknowledged } else { Durability::Rebuildable };
        Ok(self.writer.begin_if(durability, query).await?.map(|transaction| Box::new(transaction) as _))
    }
}

#[async_trait]
impl CheckpointTransaction for Transaction<'_> {
    fn connection(&mut self) -> &mut (dyn Any + Send) {
        Transaction::connection(self)
    }

    async fn commit(self: Box<Self>) -> Result<()> {
        Transaction::commit(*self, Vec::new()).await
    }
}
