//! Callers' JSON, read against the model's types. Numbers stay text until their type is known, so none is rounded.

pub(crate) mod members;
mod payload;
pub(super) mod scalar;

use std::fmt;

use serde_json::value::RawValue;

use super::json::members::Members;
use crate::base::excerpt;
pub(crate) use payload::{Sender, check_payload};

/// One level of a JSON value.
pub(crate) enum Json<'a> {
    Null,
    Bool(bool),
    Number(&'a str),
    Text(String),
    Array(Vec<&'a RawValue>),
    /// The members as written, repeats included.
    Object(Vec<(String, &'a RawValue)>),
}

impl<'a> Json<'a> {
    /// Reads the top level of a text. The error says why it is not JSON.
    pub(crate) fn parse(text: &'a str) -> Result<Self, String> {
        Self::open(serde_json::from_str(text).map_err(not_json)?)
    }

    /// Fails on an unpaired surrogate, which a raw value may hold.
    pub(crate) fn open(raw: &'a RawValue) -> Result<Self, String> {
        let text = raw.get();
        let opened = match text.bytes().next() {
            Some(b'n') => Ok(Self::Null),
            Some(b't') => Ok(Self::Bool(true)),
            Some(b'f') => Ok(Self::Bool(false)),
            Some(b'"') => serde_json::from_str(text).map(Self::Text),
            Some(b'[') => serde_json::from_str(text).map(Self::Array),
            Some(b'{') => serde_json::from_str(text).map(|Members(members)| Self::Object(members)),
            _ => Ok(Self::Number(text)),
        };
        opened.map_err(not_json)
    }
}

fn not_json(error: serde_json::Error) -> String {
    format!("it is not valid JSON: {error}")
}

/// How an error message calls the value.
impl fmt::Display for Json<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("`null`"),
            Self::Bool(value) => write!(f, "`{value}`"),
            Self::Number(text) => write!(f, "the number `{}`", excerpt(text)),
            Self::Text(text) => write!(f, "the string `{}`", excerpt(text)),
            Self::Array(_) => f.write_str("an array"),
            Self::Object(_) => f.write_str("an object"),
        }
    }
}
