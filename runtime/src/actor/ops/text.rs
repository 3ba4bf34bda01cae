//! Strings.

use crate::actor::Identifier;

pub fn text(literal: &str) -> String {
    literal.to_owned()
}

pub fn id(value: &impl Identifier) -> String {
    value.to_id().into_owned()
}

pub fn to_string(value: &impl ToString) -> String {
    value.to_string()
}

pub fn starts_with(text: &str, start: &str) -> bool {
    text.starts_with(start)
}

pub fn ends_with(text: &str, end: &str) -> bool {
    text.ends_with(end)
}

pub fn trim(text: &str) -> String {
    text.trim().to_owned()
}

pub fn to_lowercase(text: &str) -> String {
    text.to_lowercase()
}

pub fn to_uppercase(text: &str) -> String {
    text.to_uppercase()
}

pub fn replace(text: &str, old: &str, new: &str) -> String {
    if old.is_empty() { text.to_owned() } else { text.replace(old, new) }
}

pub fn split(text: &str, separator: &str) -> Vec<String> {
    if separator.is_empty() {
        return text.chars().map(String::from).collect();
    }
    text.split(separator).map(str::to_owned).collect()
}

pub fn join<'a>(parts: impl IntoIterator<Item = &'a String>, separator: &str) -> String {
    parts.into_iter().map(String::as_str).collect::<Vec<_>>().join(separator)
}
