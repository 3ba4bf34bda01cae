//! Checkpoints: how far each projection, reaction and view has read the log.

use std::any::Any;
use std::pin::Pin;

use async_trait::async_trait;

use super::{Position, StoreError, StoreErrorKind};

/// A named register beside the log. It is written only by compare-and-swap on its revision.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Checkpoint {
    /// Its key: at most 512 bytes, with no U+0000.
    pub name: String,
    /// How often it has been written, from 1.
    pub revision: u64,
    /// The last event that its owner has dealt with.
    pub position: Position,
    /// JSON text of any length, to be kept byte for byte.
    pub body: String,
}

/// An open transaction that has written a checkpoint. Dropping it at any point rolls it back.
#[async_trait]
pub trait CheckpointTransaction: Send {
    /// The driver's connection, which a projection gets as its own type.
    fn connection(&mut self) -> &mut (dyn Any + Send);

    /// Completes if the transaction is found to be lost while a call on its connection still waits. By default, never.
    fn lost(&self) -> Pin<Box<dyn Future<Output = ()> + Send>> {
        Box::pin(std::future::pending())
    }

    /// Commits the checkpoint together with all that was done on the connection.
    async fn commit(self: Box<Self>) -> Result<(), StoreError>;
}

pub(super) fn unsupported(what: &str) -> StoreError {
    StoreError::new(StoreErrorKind::Configuration, format!("this store has no {what}"))
}
