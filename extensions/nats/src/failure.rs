//! Short ways to build each kind of failure.

use ensue::adapter::{StoreError, StoreErrorKind};

pub(crate) type Result<T, E = StoreError> = std::result::Result<T, E>;

macro_rules! kinds {
    ($($name:ident => $kind:ident,)+) => {$(
        pub(crate) fn $name(message: impl Into<String>) -> StoreError {
            StoreError::new(StoreErrorKind::$kind, message)
        }
    )+};
}

kinds! {
    busy => Busy,
    misconfigured => Configuration,
    no_quorum => QuorumUnavailable,
    outcome_unknown => OutcomeUnknown,
    refused => Refused,
    unavailable => Unavailable,
    unreadable => Unreadable,
}
