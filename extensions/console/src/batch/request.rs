//! One line of a batch: what it asks, and its answer.

use ensue::__private::extension::{JsonCommand, Members};
use ensue::Runtime;
use serde_json::error::Category;

use crate::Failure;
use crate::lines::{Line, refusal};
use crate::output::to_json;
use crate::subcommands::{Fetch, Search};
use crate::text::excerpt;

/// The JSON of the reply to a line.
pub(crate) async fn answer(line: Line, runtime: &Runtime) -> Result<String, Failure> {
    let reply = async { Request::parse(&line.text.map_err(refusal)?)?.answer(runtime).await };
    reply.await.map_err(|failure| failure.at_line(line.number))
}

#[derive(Debug)]
struct Request<'a>(Operation<'a>);

/// Payloads and criteria stay the text that was written, so no number in them is ever rounded.
#[derive(Debug)]
enum Operation<'a> {
    Handle(JsonCommand<'a>),
    Fetch(Fetch),
    Find(Search, &'a str),
}

impl<'a> Request<'a> {
    /// A pure function of the line.
    fn parse(line: &'a str) -> Result<Self, Failure> {
        let keys = members(line)?;
        let operation = match keys.required("op").map_err(invalid)?.as_str() {
            "handle" => JsonCommand::read(&keys).map(Operation::Handle),
            "fetch" => fetch(&keys).map(Operation::Fetch),
            "find" => find(&keys).map(|search| Operation::Find(search, keys.object("criteria"))),
            other => {
                let message = format!("unknown op `{}`; expected `handle`, `fetch` or `find`", excerpt(other));
                return Err(Failure::bad_input("unknown_op", message));
            }
        };
        operation.map(Self).map_err(invalid)
    }

    async fn answer(self, runtime: &Runtime) -> Result<String, Failure> {
        match self.0 {
            Operation::Handle(command) => to_json(&command.send(runtime).await?),
            Operation::Fetch(fetch) => to_json(&fetch.fetch(runtime).await?),
            Operation::Find(search, criteria) => to_json(&search.find(runtime, criteria).await?),
        }
    }
}

fn members(line: &str) -> Result<Members<'_>, Failure> {
    serde_json::from_str(line).map_err(|error| {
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

fn invalid(message: String) -> Failure {
    Failure::bad_input("invalid_request", message)
}

fn fetch(keys: &Members<'_>) -> Result<Fetch, String> {
    keys.allow("fetch", &["actor", "id", "asOf"])?;
    let as_of = keys.text("asOf")?.map(|point| point.parse()).transpose();
    let as_of = as_of.map_err(|error| format!("the key `asOf`: {error}"))?;
    Ok(Fetch { actor: keys.required("actor")?, id: keys.required("id")?, as_of })
}

fn find(keys: &Members<'_>) -> Result<Search, String> {
    keys.allow("find", &["actor", "criteria", "orderBy", "descending", "offset", "limit", "count", "states"])?;
    let flag = |key| keys.optional(key, "`true` or `false`").map(Option::unwrap_or_default);
    let search = Search {
        actor: keys.required("actor")?,
        order_by: keys.text("orderBy")?,
        descending: flag("descending")?,
        offset: keys.count("offset")?,
        limit: keys.count("limit")?,
        count: flag("count")?,
        states: flag("states")?,
    };
    match search {
        Search { descending: true, order_by: None, .. } => Err("`descending` needs `orderBy`".to_owned()),
        Search { count: true, states: true, .. } => Err("`count` and `states` cannot go together".to_owned()),
        search => Ok(search),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HANDLE: &str = r#"{"op":"handle","id":"é","topic":"a.b","command":{"n": 0.10000000000000000001e400}}"#;

    #[test]
    fn a_payload_stays_as_written() {
        let Request(Operation::Handle(command)) = Request::parse(HANDLE).unwrap() else { panic!("not a command") };
        assert_eq!(command.payload, r#"{"n": 0.10000000000000000001e400}"#);
    }

    #[test]
    fn a_mangled_line_is_valid_json_or_gets_one_short_line_of_error() {
        let mut random = fastrand::Rng::with_seed(7);
        let noise: Vec<char> = "{}[]\":,\\u0 d8é\u{1b}\rnull".chars().collect();
        for _ in 0..5_000 {
            let mut line: Vec<char> = HANDLE.chars().collect();
            for _ in 0..random.usize(1..4) {
                let place = random.usize(..line.len());
                line.splice(place..place + random.usize(..2), random.choice(&noise).copied());
            }
            let line = String::from_iter(line);
            match Request::parse(&line) {
                Ok(_) => assert!(serde_json::from_str::<serde::de::IgnoredAny>(&line).is_ok(), "{line}"),
                Err(Failure { message, .. }) => {
                    assert!(message.len() < 300 && !message.contains(char::is_control), "{message}");
                }
            }
        }
    }
}
