//! Places in a log that may have several partitions.

use std::fmt::{self, Display};
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::bookmark::Bookmark;
use super::positions::Positions;
use crate::base::ParseError;

/// A place in the log, to resume reading from. Keep it as text and assume nothing about that text.
///
/// It names its event, so a log that has lost that event refuses it as [`LogWentBack`](crate::ErrorKind::LogWentBack).
/// The default is the place before the first event. On a cluster, any node takes any node's cursors.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Cursor(pub(crate) Place);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Place {
    /// Written as its bookmarks with dots between them, such as `12.0.7`.
    Everywhere(Positions),
    /// One event of a cluster, with nothing known of the other partitions. Written as `2-7`.
    Event { partition: usize, at: Bookmark },
}

impl Cursor {
    /// Whether `other` is at or before this place. On a cluster, it may be that neither of two includes the other.
    pub fn includes(&self, other: &Self) -> bool {
        self.positions().events_until(&other.positions()) == 0
    }

    /// As far as it surely reaches.
    pub(crate) fn positions(&self) -> Positions {
        match &self.0 {
            Place::Everywhere(positions) => positions.clone(),
            Place::Event { partition, at } => Positions::default().with(*partition, *at),
        }
    }
}

impl Default for Cursor {
    fn default() -> Self {
        Positions::default().into_cursor()
    }
}

impl Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match &self.0 {
            Place::Everywhere(positions) => positions.to_string(),
            Place::Event { partition, at } => format!("{partition}-{at}"),
        })
    }
}

impl FromStr for Cursor {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let place = || match text.split_once('-') {
            Some((partition, at)) => Some(Place::Event {
                partition: partition.parse::<u16>().ok()?.into(),
                at: at.parse().ok().filter(|at: &Bookmark| at.position > 0)?,
            }),
            None => text.split('.').map(|at| at.parse().ok()).collect::<Option<_>>().map(Place::Everywhere),
        };
        place().map(Self).ok_or_else(|| ParseError::new(text, "a cursor"))
    }
}

impl Serialize for Cursor {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Cursor {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cursor(text: &str) -> Cursor {
        text.parse().unwrap()
    }

    #[test]
    fn a_cursor_has_one_text() {
        for (text, shown) in [("0", "0"), ("12", "12"), ("12.0.7", "12.0.7"), ("3.0.0", "3"), ("2-7", "2-7")] {
            assert_eq!((cursor(text).to_string(), cursor(text)), (shown.to_owned(), cursor(shown)));
        }
        for text in ["12_01KDWPVNG0X51Y8QZCREK78XDM.0.7", "2-7_01KDWPVNG0X51Y8QZCREK78XDM"] {
            assert_eq!(cursor(text).to_string(), text);
        }
        assert_eq!(cursor("0.0"), Cursor::default());
        for text in [
            "1_",
            "0_01KDWPVNG0X51Y8QZCREK78XDM",
            "1_x",
            "",
            ".",
            "1.",
            "-1",
            "1.-1",
            "2-0",
            "2-",
            "1-2-3",
            "1.2-3",
            "70000-1",
            "9223372036854775808",
        ] {
            assert!(text.parse::<Cursor>().is_err(), "{text}");
        }
    }

    #[test]
    fn cursors_of_a_cluster_are_partly_ordered() {
        let includes = |a, b| cursor(a).includes(&cursor(b));
        assert!(includes("5", "5") && includes("5.2", "4") && includes("5.2.7", "2-7") && includes("2-7", "0"));
        assert!(!includes("5.2", "4.3") && !includes("4.3", "5.2") && !includes("9", "0.1") && !includes("9", "1-1"));
    }
}
