//! How a run ends.

use std::fmt::{self, Display};
use std::io;
use std::process::ExitCode;

use ensue::ErrorKind;
use serde::Serialize;

/// The program's exit status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// 0.
    Success,
    /// 1: the store or a handler failed, or a batch had an error reply.
    Failed,
    /// 2: the command line or its input is wrong.
    BadInput,
    /// 3: no actor accepted the command.
    Refused,
    /// 4: the command may or may not have been stored.
    OutcomeUnknown,
    /// 130: stopped by Ctrl-C.
    Interrupted,
    /// 141: whoever read standard output has gone.
    PipeClosed,
    /// 143: stopped by SIGTERM.
    Terminated,
}

impl Status {
    pub(crate) fn code(self) -> u8 {
        match self {
            Self::Success => 0,
            Self::Failed => 1,
            Self::BadInput => 2,
            Self::Refused => 3,
            Self::OutcomeUnknown => 4,
            Self::Interrupted => 130,
            Self::PipeClosed => 141,
            Self::Terminated => 143,
        }
    }
}

impl From<Status> for ExitCode {
    fn from(status: Status) -> Self {
        status.code().into()
    }
}

/// Why a subcommand or a line of a batch failed. `?` makes one from an [`ensue::Error`].
#[derive(Clone, Debug, Serialize)]
pub struct Failure {
    pub(crate) code: &'static str,
    pub(crate) message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) line: Option<u64>,
    #[serde(skip)]
    pub(crate) status: Status,
}

/// A failure as `--json` and a batch print it.
#[derive(Serialize)]
pub(crate) struct ErrorReply<'a> {
    pub(crate) error: &'a Failure,
}

impl Failure {
    /// A failure with exit status 1. `code` is its stable name in JSON, and `message` is one lowercase line.
    pub fn new(code: &'static str, message: impl Display) -> Self {
        Self { code, message: message.to_string(), line: None, status: Status::Failed }
    }

    /// A mistake in the arguments, with exit status 2.
    pub fn usage(message: impl Display) -> Self {
        Self::bad_input("usage", message)
    }

    pub(crate) fn bad_input(code: &'static str, message: impl Display) -> Self {
        Self { status: Status::BadInput, ..Self::new(code, message) }
    }

    /// `attempt` follows "cannot".
    pub(crate) fn io(attempt: &str, error: &io::Error) -> Self {
        Self::new("io", format_args!("cannot {attempt}: {error}"))
    }

    /// An end that needs no words.
    pub(crate) fn quiet(status: Status) -> Self {
        Self { status, ..Self::new("stopped", "") }
    }

    pub(crate) fn at_line(self, line: u64) -> Self {
        Self { line: Some(line), ..self }
    }
}

impl From<ensue::Error> for Failure {
    fn from(error: ensue::Error) -> Self {
        let status = match error.kind() {
            ErrorKind::UnknownTopic
            | ErrorKind::UnknownActor
            | ErrorKind::UnknownEvent
            | ErrorKind::UnknownProjection
            | ErrorKind::InvalidId
            | ErrorKind::InvalidPayload
            | ErrorKind::InvalidQuery
            | ErrorKind::TooLarge
            | ErrorKind::CommandIdReused
            | ErrorKind::InvalidExport
            | ErrorKind::Configuration => Status::BadInput,
            ErrorKind::OutcomeUnknown => Status::OutcomeUnknown,
            _ => Status::Failed,
        };
        Self { status, ..Self::new(error.kind().code(), error) }
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Failure {}
