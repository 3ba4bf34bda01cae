//! The failure of users' code.

use std::borrow::Cow;
use std::fmt::{self, Display};

/// A handler could not finish, through an overflow for example. Nothing is stored, and the caller gets
/// [`HandlerFailed`](crate::ErrorKind::HandlerFailed). `?` makes one from any error.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault(Cow<'static, str>);

impl Fault {
    /// A fault with a one-line, lowercase description.
    pub fn new(message: impl Into<Cow<'static, str>>) -> Self {
        Self(message.into())
    }
}

impl Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Lets a handler use `?` on any error. The message holds the error's causes too.
impl<E: std::error::Error> From<E> for Fault {
    fn from(error: E) -> Self {
        let causes = std::iter::successors(error.source(), |cause| cause.source());
        Self::new(causes.fold(error.to_string(), |text, cause| format!("{text}: {cause}")))
    }
}
