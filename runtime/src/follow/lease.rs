//! What a checkpoint says besides its position, and so which process runs a projection.
//!
//! The runner writes the checkpoint at least four times in a takeover period. Another process takes over when it has
//! watched the revision stand still for a whole period on its own clock, so clocks need not agree. Every write is a
//! compare-and-swap, so a runner that was paused and replaced cannot move the checkpoint.

use serde::{Deserialize, Serialize};

use super::Failure;
use crate::adapter::{Checkpoint, EventStore, Position};
use crate::{ErrorKind, Result};

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Lease {
    #[serde(skip)]
    pub(super) revision: u64,
    #[serde(skip)]
    pub(super) position: Position,
    pub(super) holder: Option<Holder>,
    pub(super) must_reset: bool,
    pub(super) failure: Option<Failure>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Holder {
    pub(super) node: String,
    /// Tells apart the runtimes of one node.
    pub(super) token: u64,
}

impl Lease {
    /// One that has never been written has revision 0, and starts with a reset.
    pub(super) async fn read(log: &dyn EventStore, name: &str) -> Result<Self> {
        let Some(Checkpoint { revision, position, body, .. }) = log.checkpoint(name).await? else {
            return Ok(Self { must_reset: true, ..Self::default() });
        };
        let unreadable =
            |error| ErrorKind::Store.because(format!("the checkpoint of `{name}` cannot be read: {error}"));
        Ok(Self { revision, position, ..serde_json::from_str(&body).map_err(unreadable)? })
    }

    /// The lease after work that succeeded.
    pub(super) fn moved_to(&self, position: Position) -> Self {
        Self { position, must_reset: false, failure: None, ..self.clone() }
    }

    /// The write that follows the revision that this was read at.
    pub(super) fn next_checkpoint(&self, name: &str) -> Checkpoint {
        let body = serde_json::to_string(self).unwrap_or_default();
        Checkpoint { name: name.to_owned(), revision: self.revision + 1, position: self.position, body }
    }
}
