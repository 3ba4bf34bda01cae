//! The types that can identify an actor or name a source.

use std::borrow::Cow;

use uuid::Uuid;

use crate::base::Fault;

/// A value with one text form, which is the business id.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot identify an actor",
    note = "an id is a `String`, a `Uuid` or an integer"
)]
pub trait Identifier: Sized {
    /// Reads a business id.
    fn from_id(id: &str) -> Result<Self, Fault>;

    /// Writes the business id.
    fn to_id(&self) -> Cow<'_, str>;
}

impl Identifier for String {
    fn from_id(id: &str) -> Result<Self, Fault> {
        Ok(id.to_owned())
    }

    fn to_id(&self) -> Cow<'_, str> {
        Cow::Borrowed(self)
    }
}

macro_rules! parsed_identifier {
    ($expected:literal: $($type:ty),+) => {$(
        impl Identifier for $type {
            fn from_id(id: &str) -> Result<Self, Fault> {
                id.parse().map_err(|_| Fault::new(concat!("it is not ", $expected)))
            }

            fn to_id(&self) -> Cow<'_, str> {
                Cow::Owned(self.to_string())
            }
        }
    )+};
}

parsed_identifier!("a UUID": Uuid);
parsed_identifier!("an integer in the range of the identifying field": i32, i64, u32, u64);
