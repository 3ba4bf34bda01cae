//! Why a call failed. A model's refusal of a command is an [`Outcome`](crate::Outcome), never an error.

use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

use super::{StoreError, StoreErrorKind};

/// The result of a call to the runtime.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failed call. Unless its kind is [`ErrorKind::OutcomeUnknown`], it stored nothing. Only an import works in parts.
#[derive(Clone)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    store: Option<Box<StoreError>>,
}

/// The kinds of [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ErrorKind {
    /// No actor of this runtime takes the topic.
    UnknownTopic,
    /// This runtime has no such actor type.
    UnknownActor,
    /// The log has no event with that id, or the model no event of that type.
    UnknownEvent,
    /// This runtime has no such projection, reaction or view.
    UnknownProjection,
    /// A business id, command id, correlation id or causation id is empty, too long or malformed.
    InvalidId,
    /// A payload is not JSON, or has a missing, unknown or mistyped field.
    InvalidPayload,
    /// Search criteria or stream options make no sense.
    InvalidQuery,
    /// The input, or what a command emitted, is past a [limit](crate::limits).
    TooLarge,
    /// The command id was used before, for another command.
    CommandIdReused,
    /// A handler overflowed, divided by zero, failed or panicked.
    HandlerFailed,
    /// The command's events would break an invariant.
    InvariantBroken,
    /// The command emitted a value that would not replay exactly, such as NaN.
    Unstorable,
    /// A handler sent a command.
    NestedSend,
    /// A stored event is unknown to this program, or no longer decodes or applies.
    UnreadableEvent,
    /// Other writers kept the actor or the store past the timeout. Try again.
    Busy,
    /// The store cannot be reached or cannot write. Try again.
    Unavailable,
    /// Too few of a partition's replicas are up. Try again.
    QuorumUnavailable,
    /// The partition is not at the sequence that the caller expected.
    SequenceMismatch,
    /// The command would reach an actor in another partition.
    CrossesPartitions,
    /// The commit may or may not have happened. Sending it again is safe if it has a command id.
    OutcomeUnknown,
    /// The store refused the request, or holds something that this release cannot read.
    Store,
    /// The store's URL, the builder's settings or the set of actors is wrong.
    Configuration,
    /// A file is no export, or is cut short, damaged or of a later format.
    InvalidExport,
    /// An export cannot be read or written.
    Io,
    /// The runtime has been shut down.
    ShutDown,
    /// The log no longer has an event that a cursor or a follower had read, as after a failover that lost commits or a
    /// restore from a backup.
    LogWentBack,
}

impl ErrorKind {
    /// The kind's stable name in JSON, such as `unknown_topic`.
    pub fn code(self) -> &'static str {
        match self {
            Self::UnknownTopic => "unknown_topic",
            Self::UnknownActor => "unknown_actor",
            Self::UnknownEvent => "unknown_event",
            Self::UnknownProjection => "unknown_projection",
            Self::InvalidId => "invalid_id",
            Self::InvalidPayload => "invalid_payload",
            Self::InvalidQuery => "invalid_query",
            Self::TooLarge => "too_large",
            Self::CommandIdReused => "command_id_reused",
            Self::HandlerFailed => "handler_failed",
            Self::InvariantBroken => "invariant_broken",
            Self::Unstorable => "unstorable",
            Self::NestedSend => "nested_send",
            Self::UnreadableEvent => "unreadable_event",
            Self::Busy => "busy",
            Self::Unavailable => "unavailable",
            Self::QuorumUnavailable => "quorum_unavailable",
            Self::SequenceMismatch => "sequence_mismatch",
            Self::CrossesPartitions => "crosses_partitions",
            Self::OutcomeUnknown => "outcome_unknown",
            Self::Store => "store",
            Self::Configuration => "configuration",
            Self::InvalidExport => "invalid_export",
            Self::Io => "io",
            Self::ShutDown => "shut_down",
            Self::LogWentBack => "log_went_back",
        }
    }

    pub(crate) fn because(self, message: impl Into<String>) -> Error {
        Error { kind: self, message: message.into(), store: None }
    }
}

impl Error {
    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// True when nothing was stored and the same call may succeed later.
    pub fn is_retryable(&self) -> bool {
        matches!(self.kind, ErrorKind::Busy | ErrorKind::Unavailable | ErrorKind::QuorumUnavailable)
    }

    /// Whether the store turned down something in this very request.
    pub(crate) fn is_refused_by_store(&self) -> bool {
        self.store.as_ref().is_some_and(|error| error.kind() == StoreErrorKind::Refused)
    }

    pub(crate) fn is_from_store(&self) -> bool {
        self.store.is_some()
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        let kind = match error.kind() {
            StoreErrorKind::Unavailable => ErrorKind::Unavailable,
            StoreErrorKind::QuorumUnavailable => ErrorKind::QuorumUnavailable,
            StoreErrorKind::SequenceMismatch => ErrorKind::SequenceMismatch,
            StoreErrorKind::Busy => ErrorKind::Busy,
            StoreErrorKind::OutcomeUnknown => ErrorKind::OutcomeUnknown,
            StoreErrorKind::Refused | StoreErrorKind::Unreadable => ErrorKind::Store,
            StoreErrorKind::Configuration => ErrorKind::Configuration,
        };
        Self { kind, message: error.to_string(), store: Some(Box::new(error)) }
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

/// One line, since this is what `main` prints when it returns the error.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {}", self.kind, self.message)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.store.as_ref().and_then(|error| error.source())
    }
}
