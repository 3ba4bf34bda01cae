//! A request's path and query. An unknown or repeated parameter is an error, so a misspelling cannot pass unnoticed.

use std::fmt::Display;
use std::str::FromStr;

use axum::extract::{FromRequestParts, RawPathParams};
use axum::http::request::Parts;
use percent_encoding::percent_decode_str;

use super::Problem;
use crate::text::excerpt;

/// Stands in the path for an id that is given as `?id=`. Clients and proxies rewrite ids such as `..` in a path.
const ID_IN_QUERY: &str = "-";

pub(super) struct Asked {
    path: RawPathParams,
    query: Vec<(String, String)>,
}

impl<S: Send + Sync> FromRequestParts<S> for Asked {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let path = RawPathParams::from_request_parts(parts, state).await;
        let path = path.map_err(|_| Problem::invalid("the path is not UTF-8 once decoded"))?;
        let query = parts.uri.query().unwrap_or_default();
        percent_decode_str(query).decode_utf8().map_err(|_| Problem::invalid("the query is not UTF-8 once decoded"))?;
        Ok(Self { path, query: form_urlencoded::parse(query.as_bytes()).into_owned().collect() })
    }
}

impl Asked {
    /// The last of that name, since a prefix that the router is mounted under may have parameters too.
    pub(super) fn segment(&self, name: &str) -> &str {
        self.path.iter().filter(|(key, _)| *key == name).last().map_or("", |(_, value)| value)
    }

    /// Refuses every parameter but these.
    pub(super) fn allow(&self, names: &[&str]) -> Result<(), Problem> {
        let is_allowed = |name: &str| names.contains(&name) || (name == "id" && self.segment("id") == ID_IN_QUERY);
        let Some((name, _)) = self.query.iter().find(|(name, _)| !is_allowed(name)) else { return Ok(()) };
        let expected = if names.is_empty() { "none".to_owned() } else { format!("`{}`", names.join("`, `")) };
        Err(Problem::invalid(format_args!("unknown parameter `{}`; this route takes {expected}", excerpt(name))))
    }

    pub(super) fn id(&self) -> Result<&str, Problem> {
        Ok(self.text("id")?.unwrap_or(self.segment("id")))
    }

    pub(super) fn all(&self, name: &'static str) -> impl Iterator<Item = &str> {
        self.query.iter().filter(move |(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    pub(super) fn text(&self, name: &'static str) -> Result<Option<&str>, Problem> {
        let mut values = self.all(name);
        match (values.next(), values.next()) {
            (value, None) => Ok(value),
            _ => Err(Problem::invalid(format_args!("the parameter `{name}` is given twice"))),
        }
    }

    pub(super) fn parsed<T: FromStr<Err: Display>>(&self, name: &'static str) -> Result<Option<T>, Problem> {
        let parsed = self.text(name)?.map(str::parse).transpose();
        parsed.map_err(|error| Problem::invalid(format_args!("the parameter `{name}`: {error}")))
    }

    /// This query with one parameter set, as a reference relative to the request's URL.
    pub(super) fn with(&self, name: &str, value: impl Display) -> String {
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.extend_pairs(self.query.iter().filter(|(key, _)| key != name));
        format!("?{}", query.append_pair(name, &value.to_string()).finish())
    }
}
