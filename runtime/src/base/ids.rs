//! The ids that the runtime mints. Both kinds are ULIDs.

use std::fmt::{self, Debug, Display};
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use ulid::{ULID_LEN, Ulid};

/// A text that is not an id, a cursor or a vector clock.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParseError {
    text: String,
    expected: &'static str,
}

impl ParseError {
    pub(crate) fn new(text: &str, expected: &'static str) -> Self {
        Self { text: crate::base::excerpt(text), expected }
    }
}

impl Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}` is not {}", self.text, self.expected)
    }
}

impl std::error::Error for ParseError {}

macro_rules! ulid_type {
    ($(#[$doc:meta])* $name:ident, $expected:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub(crate) Ulid);

        impl From<u128> for $name {
            fn from(bits: u128) -> Self {
                Self(Ulid(bits))
            }
        }

        impl From<$name> for u128 {
            fn from(id: $name) -> Self {
                id.0.0
            }
        }

        impl Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.0.array_to_str(&mut [0; ULID_LEN]))
            }
        }

        impl Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                Display::fmt(self, f)
            }
        }

        impl FromStr for $name {
            type Err = ParseError;

            fn from_str(text: &str) -> Result<Self, ParseError> {
                // 26 characters hold 130 bits, and the decoder drops the top two in silence.
                let fits = text.starts_with(|first: char| first <= '7');
                Ulid::from_string(text).ok().filter(|_| fits).map(Self).ok_or_else(|| ParseError::new(text, $expected))
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_str(self.0.array_to_str(&mut [0; ULID_LEN]))
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}

ulid_type! {
    /// The id of an event. On one store, the ids of an actor's events ascend whatever the clock does.
    EventId, "an event id (a ULID of 26 characters)"
}

ulid_type! {
    /// The id that keys an actor's storage. Unlike its business id, it never changes.
    SystemId, "a system id (a ULID of 26 characters)"
}

/// The id of a node that is given none.
pub fn host_name() -> String {
    hostname::get().map_or_else(|_| "localhost".into(), |name| name.to_string_lossy().into_owned())
}
