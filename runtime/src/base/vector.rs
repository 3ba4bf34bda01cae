//! Vector clocks, which tell whether one snapshot descends from another.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize};

use super::ParseError;

/// A count for each node. A node that is absent counts zero.
///
/// Its text is `web-1:3;web-2:1`, sorted by node, with `%`, `:` and `;` in a node's id percent-encoded. Its JSON is
/// `{"web-1":3,"web-2":1}`.
///
/// ```
/// use ensue::{Causality, VectorClock};
///
/// let mut here: VectorClock = "web-1:3".parse()?;
/// let there: VectorClock = "web-1:2;web-2:1".parse()?;
/// assert_eq!(here.compare(&there), Causality::Concurrent);
///
/// here.merge(&there);
/// here.increment("web-1");
/// assert_eq!(here.to_string(), "web-1:4;web-2:1");
/// assert!(here > there);
/// # Ok::<(), ensue::ParseError>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize)]
#[serde(transparent)]
pub struct VectorClock(BTreeMap<String, u64>);

/// How one [`VectorClock`] stands to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Causality {
    /// No count is greater, and one is less.
    Before,
    /// No count is less, and one is greater.
    After,
    /// Every count is the same.
    Equal,
    /// Each has seen something that the other has not.
    Concurrent,
}

impl VectorClock {
    /// The clock in which every count is zero.
    pub fn new() -> Self {
        Self::default()
    }

    /// A node's count.
    pub fn get(&self, node: &str) -> u64 {
        self.0.get(node).copied().unwrap_or(0)
    }

    /// Adds one to a node's count.
    pub fn increment(&mut self, node: &str) {
        self.0.insert(node.to_owned(), self.get(node).saturating_add(1));
    }

    /// Raises each count to the other clock's, where that is greater.
    pub fn merge(&mut self, other: &Self) {
        for (node, count) in other.iter() {
            self.0.insert(node.to_owned(), self.get(node).max(count));
        }
    }

    /// How this clock stands to another.
    pub fn compare(&self, other: &Self) -> Causality {
        let leads = |a: &Self, b: &Self| a.iter().any(|(node, count)| count > b.get(node));
        match (leads(self, other), leads(other, self)) {
            (false, false) => Causality::Equal,
            (false, true) => Causality::Before,
            (true, false) => Causality::After,
            (true, true) => Causality::Concurrent,
        }
    }

    /// The sum of the counts. Concurrent clocks can have the same sum.
    pub fn version(&self) -> u64 {
        self.0.values().fold(0, |sum, count| sum.saturating_add(*count))
    }

    /// The nodes with a count above zero, in order.
    pub fn iter(&self) -> impl Iterator<Item = (&str, u64)> {
        self.0.iter().map(|(node, count)| (node.as_str(), *count))
    }
}

impl PartialOrd for VectorClock {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        match self.compare(other) {
            Causality::Before => Some(Ordering::Less),
            Causality::After => Some(Ordering::Greater),
            Causality::Equal => Some(Ordering::Equal),
            Causality::Concurrent => None,
        }
    }
}

impl<N: Into<String>> FromIterator<(N, u64)> for VectorClock {
    fn from_iter<I: IntoIterator<Item = (N, u64)>>(counts: I) -> Self {
        Self(counts.into_iter().filter(|(_, count)| *count > 0).map(|(node, count)| (node.into(), count)).collect())
    }
}

impl<'de> Deserialize<'de> for VectorClock {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(BTreeMap::<String, u64>::deserialize(deserializer)?.into_iter().collect())
    }
}

impl Display for VectorClock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, (node, count)) in self.iter().enumerate() {
            let node = node.replace('%', "%25").replace(':', "%3A").replace(';', "%3B");
            write!(f, "{}{node}:{count}", if index == 0 { "" } else { ";" })?;
        }
        Ok(())
    }
}

impl FromStr for VectorClock {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let malformed = || ParseError::new(text, "a vector clock such as `web-1:3;web-2:1`, with each node once");
        let mut counts = BTreeMap::new();
        for part in text.split_terminator(';') {
            let (node, count) = part.rsplit_once(':').ok_or_else(malformed)?;
            let node = node.replace("%3A", ":").replace("%3B", ";").replace("%25", "%");
            if counts.insert(node, count.parse().map_err(|_| malformed())?).is_some() {
                return Err(malformed());
            }
        }
        Ok(counts.into_iter().collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn clock(text: &str) -> VectorClock {
        text.parse().unwrap()
    }

    #[test]
    fn text_is_sorted_and_leaves_out_zeros() {
        assert_eq!(clock("b:1;c:0;a:3").to_string(), "a:3;b:1");
        assert_eq!(clock(""), VectorClock::new());
        assert_eq!(clock("b:1;a:3").version(), 4);
    }

    #[test]
    fn any_node_id_survives_the_text_form() {
        let odd: VectorClock = [("host:80", 1), ("a;b", 2), ("%3A", 3), ("", 4)].into_iter().collect();
        assert_eq!(clock(&odd.to_string()), odd);
    }

    #[test]
    fn malformed_text_is_refused() {
        for text in ["a", "a:", "a:-1", "a:1;;b:2", "a:1;a:2", "a:18446744073709551616"] {
            assert!(text.parse::<VectorClock>().is_err(), "{text}");
        }
    }

    #[test]
    fn json_is_an_object_without_zeros() {
        let read: VectorClock = serde_json::from_str(r#"{"B":3,"A":5,"C":0}"#).unwrap();
        assert_eq!(serde_json::to_string(&read).unwrap(), r#"{"A":5,"B":3}"#);
    }

    #[test]
    fn comparison_treats_absent_nodes_as_zero() {
        assert_eq!(clock("a:1").compare(&clock("a:1;b:1")), Causality::Before);
        assert_eq!(clock("a:2;b:1").compare(&clock("a:1")), Causality::After);
        assert_eq!(clock("a:1;b:0").compare(&clock("a:1")), Causality::Equal);
        assert_eq!(clock("a:5").compare(&clock("b:5")), Causality::Concurrent);
    }
}
