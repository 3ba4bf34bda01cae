//! Why a call failed, or an entry was refused.

use std::fmt::{self, Display};

use ensue::adapter::{StoreError, StoreErrorKind};
use serde::{Deserialize, Serialize};

/// The result of a call to a replica.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failed call.
#[derive(Clone, PartialEq, Eq)]
pub struct Error {
    code: Code,
    message: String,
    store: Option<StoreErrorKind>,
}

/// The kinds of [`Error`] and of [`Refusal`](crate::Refusal). Each is written in snake case, as `invalid_signature`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Code {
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

impl Code {
    pub(crate) fn because(self, message: impl Into<String>) -> Error {
        Error::new(self, message)
    }
}

impl Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl Error {
    /// A failure with a one-line message that names the cause, for a [`Peer`](crate::Peer) to return.
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        Self { code, message: message.into(), store: None }
    }

    /// What went wrong.
    pub fn code(&self) -> Code {
        self.code
    }

    pub(crate) fn file(path: &std::path::Path, error: &std::io::Error) -> Self {
        Code::File.because(format!("cannot use `{}`: {error}", path.display()))
    }
}

pub(crate) fn corrupt(problem: impl Display) -> Error {
    Code::DbCorrupt.because(format!("the replica's log is damaged: {problem}"))
}

/// The start of text that came from outside, fit for one line of a message.
pub(crate) fn excerpt(text: &str) -> String {
    text.chars().take(80).flat_map(char::escape_debug).collect()
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        let code = if error.kind() == StoreErrorKind::Unreadable { Code::DbCorrupt } else { Code::Store };
        Self { code, message: error.to_string(), store: Some(error.kind()) }
    }
}

impl From<ensue::Error> for Error {
    fn from(error: ensue::Error) -> Self {
        Code::Store.because(error.to_string())
    }
}

impl From<Error> for StoreError {
    fn from(error: Error) -> Self {
        let kind = error.store.unwrap_or(match error.code {
            Code::DbCorrupt | Code::SchemaUnknown => StoreErrorKind::Unreadable,
            Code::TooLarge | Code::Malformed => StoreErrorKind::Refused,
            _ => StoreErrorKind::Misconfigured,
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
        write!(f, "{}: {}", self.code, self.message)
    }
}

impl std::error::Error for Error {}
