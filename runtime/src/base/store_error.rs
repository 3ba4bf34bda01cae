//! How an adapter reports a failure.

use std::error::Error;
use std::fmt::{self, Display};
use std::sync::Arc;

/// A failure of an adapter.
#[derive(Clone, Debug)]
pub struct StoreError {
    kind: StoreErrorKind,
    message: String,
    source: Option<Arc<dyn Error + Send + Sync>>,
    damaged_position: Option<u64>,
}

/// What a failure means for the caller. Only `OutcomeUnknown` may have written anything.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StoreErrorKind {
    /// The store cannot be reached or cannot write, for now.
    Unavailable,
    /// Too few of the log's replicas are up, and the write surely did not happen.
    QuorumUnavailable,
    /// The log has another length than [`Batch::length`](crate::adapter::Batch::length).
    SequenceMismatch,
    /// Another writer held a lock past the timeout.
    Busy,
    /// The store refused this request, perhaps for something in it. A batch is then retried command by command.
    Refused,
    /// A commit may or may not have happened.
    OutcomeUnknown,
    /// What the store holds is damaged, or is in a format that this release cannot read.
    Unreadable,
    /// The URL or a setting is wrong.
    Configuration,
}

impl StoreError {
    /// A failure with a one-line message that names the cause and holds no secret.
    pub fn new(kind: StoreErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), source: None, damaged_position: None }
    }

    #[cfg(any(feature = "sqlite", feature = "postgres"))]
    pub(crate) fn damaged_event(position: u64, message: String) -> Self {
        Self { damaged_position: Some(position), ..Self::new(StoreErrorKind::Unreadable, message) }
    }

    /// The position of the damaged event that caused it, if one did. It is for a replica's repair.
    #[doc(hidden)]
    pub fn damaged_position(&self) -> Option<u64> {
        self.damaged_position
    }

    /// Attaches the driver's own error.
    #[must_use]
    pub fn with_source(self, source: impl Error + Send + Sync + 'static) -> Self {
        Self { source: Some(Arc::new(source)), ..self }
    }

    /// What it means for the caller.
    pub fn kind(&self) -> StoreErrorKind {
        self.kind
    }
}

impl Display for StoreError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl Error for StoreError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.source.as_deref().map(|source| source as _)
    }
}
