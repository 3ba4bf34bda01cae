//! The members of a JSON object, read one by one so that an error names the key.

use std::fmt;

use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use crate::base::excerpt;

/// An object's members as written, repeats included.
pub struct Members<'a>(pub Vec<(String, &'a RawValue)>);

impl<'a> Members<'a> {
    /// Refuses a key that is neither `op` nor among `known`, and one that is given twice.
    pub fn allow(&self, op: &str, known: &[&str]) -> Result<(), String> {
        for (place, (key, _)) in self.0.iter().enumerate() {
            if key != "op" && !known.contains(&key.as_str()) {
                return Err(format!("unknown key `{}`; `{op}` takes `{}`", excerpt(key), known.join("`, `")));
            }
            if self.0[..place].iter().any(|(earlier, _)| earlier == key) {
                return Err(format!("the key `{key}` is given twice"));
            }
        }
        Ok(())
    }

    /// The JSON of an object, untouched. A missing one is empty.
    pub fn object(&self, key: &str) -> &'a str {
        self.raw(key).unwrap_or("{}")
    }

    /// A string that must be there.
    pub fn required(&self, key: &str) -> Result<String, String> {
        self.text(key)?.ok_or_else(|| format!("the key `{key}` is missing"))
    }

    /// A string.
    pub fn text(&self, key: &str) -> Result<Option<String>, String> {
        self.optional(key, "a string")
    }

    /// A whole number from 0.
    pub fn count(&self, key: &str) -> Result<Option<u64>, String> {
        self.optional(key, "a whole number from 0")
    }

    /// A value of any type, which `expected` describes for the error.
    pub fn optional<T: Deserialize<'a>>(&self, key: &str, expected: &str) -> Result<Option<T>, String> {
        let mistyped = |json| format!("the key `{key}` takes {expected}, found `{}`", excerpt(json));
        self.raw(key).map(|json| serde_json::from_str(json).map_err(|_| mistyped(json))).transpose()
    }

    /// Many libraries write `null` for a key that was left out.
    fn raw(&self, key: &str) -> Option<&'a str> {
        self.0.iter().find(|(name, _)| name == key).map(|(_, value)| value.get()).filter(|json| *json != "null")
    }
}

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<Self, M::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect::<Result<_, _>>().map(Self)
    }
}
