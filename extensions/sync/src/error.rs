//! Why a call failed, or an entry was refused.

use std::fmt::{self, Display};

use ensue::adapter::{StoreError, StoreErrorKind};
use serde::{Deserialize, Serialize};

/// The result of a call to a replica.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failed call.
#[derive(Clone, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    store: Option<StoreErrorKind>,
    /// The row of this replica's store whose damage caused it.
    pub(crate) damaged_position: Option<u64>,
}

/// The kinds of [`Error`] and of [`Refusal`](crate::Refusal). Each displays as its [code](Self::code).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ErrorKind {
    /// The signature is not its author's over these bytes.
    InvalidSignature,
    /// An entry's Lamport time, parents or place in its chain contradict what it follows.
    OutOfOrder,
    /// The author or the caller is not a member of this community.
    UnknownAuthor,
    /// The author or the caller has been revoked, or has retired.
    RevokedAuthor,
    /// The format is of a later release.
    SchemaUnknown,
    /// The stored log is damaged, or differs from what was signed.
    DbCorrupt,
    /// An entry, a message, a key or a snapshot is not well formed.
    Malformed,
    /// It is past a [limit](crate::limits).
    TooLarge,
    /// This node may not do that, or not now.
    NotAllowed,
    /// The entries that are needed are not there: retention has deleted them, or they are still being backfilled.
    Pruned,
    /// A file cannot be read or written.
    File,
    /// The store or the runtime failed.
    Store,
    /// The peer cannot be reached, or failed in a way that this release does not know.
    #[serde(other)]
    Peer,
}

impl ErrorKind {
    /// The kind's stable name in JSON, such as `invalid_signature`.
    pub fn code(self) -> &'static str {
        match self {
            Self::InvalidSignature => "invalid_signature",
            Self::OutOfOrder => "out_of_order",
            Self::UnknownAuthor => "unknown_author",
            Self::RevokedAuthor => "revoked_author",
            Self::SchemaUnknown => "schema_unknown",
            Self::DbCorrupt => "db_corrupt",
            Self::Malformed => "malformed",
            Self::TooLarge => "too_large",
            Self::NotAllowed => "not_allowed",
            Self::Pruned => "pruned",
            Self::File => "file",
            Self::Store => "store",
            Self::Peer => "peer",
        }
    }

    pub(crate) fn because(self, message: impl Into<String>) -> Error {
        Error::new(self, message)
    }
}

impl Display for ErrorKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.code())
    }
}

impl Error {
    /// A failure with a one-line message that names the cause, for a [`Peer`](crate::Peer) to return.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), store: None, damaged_position: None }
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn file(path: &std::path::Path, error: &std::io::Error) -> Self {
        ErrorKind::File.because(format!("cannot use `{}`: {error}", path.display()))
    }
}

pub(crate) fn corrupt(problem: impl Display) -> Error {
    ErrorKind::DbCorrupt.because(format!("the replica's log is damaged: {problem}"))
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        let kind = if error.kind() == StoreErrorKind::Unreadable { ErrorKind::DbCorrupt } else { ErrorKind::Store };
        Self { kind, message: error.to_string(), store: Some(error.kind()), damaged_position: error.damaged_position() }
    }
}

impl From<ensue::Error> for Error {
    fn from(error: ensue::Error) -> Self {
        ErrorKind::Store.because(error.to_string())
    }
}

impl From<Error> for StoreError {
    fn from(error: Error) -> Self {
        let kind = error.store.unwrap_or(match error.kind {
            ErrorKind::DbCorrupt | ErrorKind::SchemaUnknown => StoreErrorKind::Unreadable,
            ErrorKind::TooLarge | ErrorKind::Malformed => StoreErrorKind::Refused,
            _ => StoreErrorKind::Configuration,
        });
        Self::new(kind, error.message)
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
        write!(f, "{}: {}", self.kind, self.message)
    }
}

impl std::error::Error for Error {}
