//! A whole event store, row by row: what export, import and verify need besides the log.

use async_trait::async_trait;

use super::{Checkpoint, CommandKey, CommandRecord, Logged, Name, Position, StoreError, Tenure};

/// Lists and restores all that an event store holds. See [`EventStore::archive`](super::EventStore::archive).
///
/// Text is in order of its bytes, and a [`Name`] whose parts are empty comes before all others. A list is shorter than
/// its limit only when there is no more.
#[async_trait]
pub trait Archive: Send + Sync {
    /// The tenures that follow a name and a [`Tenure::after`], in order of those two.
    async fn list_tenures(&self, after: (&Name, Position), limit: usize) -> Result<Vec<Tenure>, StoreError>;

    /// The command records that follow a key, in order of name and then of command id.
    async fn list_commands(&self, after: &CommandKey, limit: usize) -> Result<Vec<CommandRecord>, StoreError>;

    /// Every checkpoint, in order of name.
    async fn list_checkpoints(&self) -> Result<Vec<Checkpoint>, StoreError>;

    /// Writes rows as they are, as one step among all writers, and makes every live index fall behind.
    ///
    /// Returns false, and writes nothing, unless the conditions of [`Rows::length`] and [`Rows::progress`] hold. It
    /// need not wait for the disk, if the next [`save_checkpoint`](super::EventStore::save_checkpoint) does.
    async fn restore(&self, rows: &Rows) -> Result<bool, StoreError>;

    /// What is left of a damaged event, with a default for each field that does not decode. It is for a replica's repair.
    #[doc(hidden)]
    async fn salvage(&self, _position: Position) -> Result<Option<Logged>, StoreError> {
        Ok(None)
    }

    /// Writes an event over the one at its position, if it matches the checksum that is stored there. Returns whether.
    #[doc(hidden)]
    async fn repair(&self, _event: &Logged) -> Result<bool, StoreError> {
        Ok(false)
    }
}

/// One step of an import. The store has none of its events, tenures and command records yet.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Rows {
    /// The length that the log must have.
    pub length: Position,
    /// A checkpoint to write, whose stored revision must be one less, counting none as 0.
    pub progress: Checkpoint,
    /// Events after `length`, in order. Retention may have left gaps among their positions.
    pub events: Vec<Logged>,
    /// Tenures, in order of name and [`Tenure::after`].
    pub tenures: Vec<Tenure>,
    /// Command records.
    pub commands: Vec<CommandRecord>,
    /// With `progress`, these take the place of all the store's checkpoints.
    pub checkpoints: Vec<Checkpoint>,
}

impl Rows {
    pub(crate) fn new(length: Position, progress: Checkpoint) -> Self {
        let (events, tenures, commands, checkpoints) = Default::default();
        Self { length, progress, events, tenures, commands, checkpoints }
    }
}

impl Name {
    /// Where a list starts.
    pub(crate) fn least() -> Self {
        Self { actor: "".into(), id: "".into() }
    }
}

impl CommandKey {
    /// Where a list starts.
    pub(crate) fn least() -> Self {
        Self { name: Name::least(), command_id: "".into() }
    }
}
