//! A request's keys, read one by one so that an error names the key.

use serde::Deserialize;
use serde_json::error::Category;
use serde_json::value::RawValue;

use crate::Failure;
use crate::json::Members;
use crate::text::excerpt;

pub(super) struct Keys<'a>(Vec<(String, &'a RawValue)>);

impl<'a> Keys<'a> {
    pub(super) fn parse(line: &'a str) -> Result<Self, Failure> {
        serde_json::from_str(line).map(|Members(members)| Self(members)).map_err(|error| {
            if error.classify() == Category::Data {
                return invalid(format!("a request is a JSON object, found `{}`", excerpt(line)));
            }
            let problem = error.to_string().replace(" at line 1 column ", " at column ");
            let advice = match error.classify() {
                Category::Eof => "; a request must be on one line",
                _ if line.contains('\r') => "; lines must end with LF or CRLF",
                _ if line.contains('\0') => "; the input must be UTF-8 or UTF-16",
                _ => "",
            };
            Failure::bad_input("invalid_json", format!("the line is not JSON: {problem}{advice}"))
        })
    }

    /// Refuses a key that is not `op` or among `known`, and one that is given twice.
    pub(super) fn allow(&self, op: &str, known: &[&str]) -> Result<(), Failure> {
        for (place, (key, _)) in self.0.iter().enumerate() {
            if key != "op" && !known.contains(&key.as_str()) {
                return Err(invalid(format!("unknown key `{}`; `{op}` takes `{}`", excerpt(key), known.join("`, `"))));
            }
            if self.0[..place].iter().any(|(earlier, _)| earlier == key) {
                return Err(invalid(format!("the key `{key}` is given twice")));
            }
        }
        Ok(())
    }

    /// The JSON of an object, untouched. A missing one is empty.
    pub(super) fn object(&self, key: &str) -> &'a str {
        self.raw(key).unwrap_or("{}")
    }

    pub(super) fn required(&self, key: &str) -> Result<String, Failure> {
        self.text(key)?.ok_or_else(|| invalid(format!("the key `{key}` is missing")))
    }

    pub(super) fn text(&self, key: &str) -> Result<Option<String>, Failure> {
        self.optional(key, "a string")
    }

    pub(super) fn count(&self, key: &str) -> Result<Option<u64>, Failure> {
        self.optional(key, "a whole number from 0")
    }

    pub(super) fn flag(&self, key: &str) -> Result<bool, Failure> {
        self.optional(key, "`true` or `false`").map(Option::unwrap_or_default)
    }

    pub(super) fn optional<T: Deserialize<'a>>(&self, key: &str, expected: &str) -> Result<Option<T>, Failure> {
        let mistyped = |json| invalid(format!("the key `{key}` takes {expected}, found `{}`", excerpt(json)));
        self.raw(key).map(|json| serde_json::from_str(json).map_err(|_| mistyped(json))).transpose()
    }

    /// Many libraries write `null` for a key that was left out.
    fn raw(&self, key: &str) -> Option<&'a str> {
        self.0.iter().find(|(name, _)| name == key).map(|(_, value)| value.get()).filter(|json| *json != "null")
    }
}

pub(super) fn invalid(message: impl std::fmt::Display) -> Failure {
    Failure::bad_input("invalid_request", message)
}
