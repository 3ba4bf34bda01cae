//! JSON with its keys in order and its numbers as text, which `serde_json::Value` would not keep.

use std::fmt;
use std::ops::Index;

use ensue::__private::extension::Members;
use serde::Serialize;
use serde_json::value::RawValue;

use crate::Failure;
use crate::output::to_json;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Node {
    Null,
    /// JSON to pass on as it is, such as a number.
    Literal(String),
    Text(String),
    List(Vec<Node>),
    Object(Vec<(String, Node)>),
}

impl Node {
    pub(crate) fn of(value: &impl Serialize) -> Result<Self, Failure> {
        Ok(Self::read(&to_json(value)?))
    }

    fn read(json: &str) -> Self {
        let node = match json.bytes().next() {
            Some(b'n') => Some(Self::Null),
            Some(b'"') => serde_json::from_str(json).ok().map(Self::Text),
            Some(b'[') => serde_json::from_str(json)
                .ok()
                .map(|items: Vec<&RawValue>| Self::List(items.iter().map(|item| Self::read(item.get())).collect())),
            Some(b'{') => serde_json::from_str(json).ok().map(|Members(members)| {
                Self::Object(members.into_iter().map(|(key, value)| (key, Self::read(value.get()))).collect())
            }),
            _ => None,
        };
        node.unwrap_or_else(|| Self::Literal(json.to_owned()))
    }

    pub(crate) fn members(&self) -> &[(String, Node)] {
        if let Self::Object(members) = self { members } else { &[] }
    }

    pub(crate) fn items(&self) -> &[Node] {
        if let Self::List(items) = self { items } else { &[] }
    }

    pub(crate) fn text(&self) -> &str {
        if let Self::Text(text) | Self::Literal(text) = self { text } else { "" }
    }
}

/// A missing member is null.
impl Index<&str> for Node {
    type Output = Node;

    fn index(&self, key: &str) -> &Node {
        self.members().iter().find(|(name, _)| name == key).map_or(&Node::Null, |(_, value)| value)
    }
}

/// As JSON.
impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let quoted = |text: &str| serde_json::Value::from(text).to_string();
        match self {
            Self::Null => f.write_str("null"),
            Self::Literal(json) => f.write_str(json),
            Self::Text(text) => f.write_str(&quoted(text)),
            Self::List(items) => write!(f, "[{}]", items.iter().map(Self::to_string).collect::<Vec<_>>().join(",")),
            Self::Object(members) => {
                let members = members.iter().map(|(key, value)| format!("{}:{value}", quoted(key)));
                write!(f, "{{{}}}", members.collect::<Vec<_>>().join(","))
            }
        }
    }
}
