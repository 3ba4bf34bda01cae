//! One line of a batch: what it asks, and its answer.

use std::collections::BTreeMap;

use ensue::Runtime;

use super::keys::{Keys, invalid};
use crate::Failure;
use crate::lines::{Line, refusal};
use crate::output::to_json;
use crate::subcommands::{Envelope, Fetch, Search};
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
    Handle(Envelope, &'a str),
    Fetch(Fetch),
    Find(Search, &'a str),
}

impl<'a> Request<'a> {
    /// A pure function of the line.
    fn parse(line: &'a str) -> Result<Self, Failure> {
        let keys = Keys::parse(line)?;
        Ok(Self(match keys.required("op")?.as_str() {
            "handle" => Operation::Handle(handle(&keys)?, keys.object("command")),
            "fetch" => Operation::Fetch(fetch(&keys)?),
            "find" => Operation::Find(find(&keys)?, keys.object("criteria")),
            other => {
                let message = format!("unknown op `{}`; expected `handle`, `fetch` or `find`", excerpt(other));
                return Err(Failure::bad_input("unknown_op", message));
            }
        }))
    }

    async fn answer(self, runtime: &Runtime) -> Result<String, Failure> {
        match self.0 {
            Operation::Handle(envelope, payload) => to_json(&envelope.send(runtime, payload).await?),
            Operation::Fetch(fetch) => to_json(&fetch.fetch(runtime).await?),
            Operation::Find(search, criteria) => to_json(&search.find(runtime, criteria).await?),
        }
    }
}

fn handle(keys: &Keys<'_>) -> Result<Envelope, Failure> {
    keys.allow(
        "handle",
        &[
            "id",
            "topic",
            "command",
            "commandId",
            "correlationId",
            "causationId",
            "metadata",
            "expectedPartitionSequence",
        ],
    )?;
    let metadata: Option<BTreeMap<String, String>> = keys.optional("metadata", "an object of strings")?;
    Ok(Envelope {
        id: keys.required("id")?,
        topic: keys.required("topic")?,
        command_id: keys.text("commandId")?,
        correlation_id: keys.text("correlationId")?,
        causation_id: keys.text("causationId")?,
        metadata: metadata.into_iter().flatten().collect(),
        expected_partition_sequence: keys.count("expectedPartitionSequence")?,
    })
}

fn fetch(keys: &Keys<'_>) -> Result<Fetch, Failure> {
    keys.allow("fetch", &["actor", "id", "asOf"])?;
    let as_of = keys.text("asOf")?.map(|point| point.parse()).transpose();
    let as_of = as_of.map_err(|error| invalid(format!("the key `asOf`: {error}")))?;
    Ok(Fetch { actor: keys.required("actor")?, id: keys.required("id")?, as_of })
}

fn find(keys: &Keys<'_>) -> Result<Search, Failure> {
    keys.allow("find", &["actor", "criteria", "orderBy", "descending", "offset", "limit", "count", "states"])?;
    let search = Search {
        actor: keys.required("actor")?,
        order_by: keys.text("orderBy")?,
        descending: keys.flag("descending")?,
        offset: keys.count("offset")?,
        limit: keys.count("limit")?,
        count: keys.flag("count")?,
        states: keys.flag("states")?,
    };
    match search {
        Search { descending: true, order_by: None, .. } => Err(invalid("`descending` needs `orderBy`")),
        Search { count: true, states: true, .. } => Err(invalid("`count` and `states` cannot go together")),
        search => Ok(search),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HANDLE: &str = r#"{"op":"handle","id":"é","topic":"a.b","command":{"n": 0.10000000000000000001e400}}"#;

    #[test]
    fn a_payload_stays_as_written() {
        let Request(Operation::Handle(_, payload)) = Request::parse(HANDLE).unwrap() else { panic!("not a command") };
        assert_eq!(payload, r#"{"n": 0.10000000000000000001e400}"#);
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
