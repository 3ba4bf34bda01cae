//! States, events and outcomes as lines for a person. All text from the store passes through [`word`] or [`phrase`].

use crate::json::Node;
use crate::text::{BAD, DOUBTFUL, EVENT, FAINT, GOOD, NAME, printable};

/// One actor type's answer to a command.
pub(crate) fn outcome(result: &Node, id: &str) -> String {
    let (outcome, reason) = (result["outcome"].text(), &result["reason"]);
    let (style, detail) = match outcome {
        "accepted" if result["events"].items().is_empty() => (GOOD, "no events".to_owned()),
        "accepted" => (GOOD, String::new()),
        "rejected" => (BAD, spaced([word(reason["code"].text()), pairs(&reason["data"])])),
        _ => (DOUBTFUL, "no guard passed".to_owned()),
    };
    let mut lines = format!("{style}{outcome}{style:#} by {}", title(result["actor"].text(), id));
    if !detail.is_empty() {
        lines += &format!(": {detail}");
    }
    if result["repeat"].text() == "true" {
        lines += " (a repeat: nothing new was stored)";
    }
    lines.push('\n');
    for event in result["events"].items() {
        let (actor, target) = (event["_actorType"].text(), event["_actorId"].text());
        let is_own = actor == result["actor"].text() && target == id;
        let addressee = if is_own { String::new() } else { format!("{FAINT}to {}{FAINT:#}", word(target)) };
        lines += &format!("  {EVENT}+{EVENT:#} {}\n", spaced([message(event), addressee]));
    }
    lines + &fields(&result["state"], &result["original"])
}

/// A fetched state under its name.
pub(crate) fn state(actor: &str, id: &str, fetched: &Node) -> String {
    let events = match fetched["meta"]["_eventsApplied"].text() {
        "0" => "before any event".to_owned(),
        "1" => "after 1 event".to_owned(),
        count => format!("after {count} events"),
    };
    let state = &fetched["state"];
    format!("{} {FAINT}{events}{FAINT:#}\n{}", title(actor, id), fields(state, state))
}

/// An event of the log: its cursor, time, actor, type and payload.
pub(crate) fn event(event: &Node) -> String {
    let time = event["_createdOn"].text();
    let time = time.split_once('.').map_or(time.to_owned(), |(seconds, _)| format!("{seconds}Z"));
    // Without the ids of its events a cursor is short enough to read and type, and still works.
    let places = event["_cursor"].text().split('.').filter_map(|place| place.split('_').next());
    let (cursor, id) = (places.collect::<Vec<_>>().join("."), word(event["_actorId"].text()));
    format!("{FAINT}{cursor:>4}  {time}{FAINT:#}  {NAME}{id}{NAME:#}  {}\n", message(event))
}

/// The fields that differ between two states, to go under an event.
pub(crate) fn changes(before: &Node, after: &Node) -> String {
    table(8, after.members().iter().filter(|(name, value)| before[name] != *value), before)
}

fn title(actor: &str, id: &str) -> String {
    format!("{NAME}{} {}{NAME:#}", word(actor), word(id))
}

fn message(event: &Node) -> String {
    spaced([format!("{EVENT}{}{EVENT:#}", word(event["type"].text())), pairs(&event["data"])])
}

fn fields(state: &Node, original: &Node) -> String {
    table(2, state.members().iter(), original)
}

fn table<'a>(indent: usize, fields: impl Iterator<Item = &'a (String, Node)> + Clone, original: &Node) -> String {
    let width = fields.clone().map(|(name, _)| name.chars().count()).max().unwrap_or_default();
    fields
        .map(|(name, value)| format!("{:indent$}{:width$}  {}\n", "", word(name), change(&original[name], value)))
        .collect()
}

fn change(before: &Node, after: &Node) -> String {
    let shown = |value: &Node| if let Node::Text(text) = value { phrase(text) } else { inline(value) };
    if before == after { shown(after) } else { format!("{FAINT}{} →{FAINT:#} {}", shown(before), shown(after)) }
}

fn pairs(object: &Node) -> String {
    spaced(object.members().iter().map(|(name, value)| format!("{}={}", word(name), inline(value))))
}

fn inline(value: &Node) -> String {
    match value {
        Node::Null => "null".to_owned(),
        Node::Literal(json) => printable(json).into_owned(),
        Node::Text(text) => word(text),
        Node::List(items) => format!("[{}]", items.iter().map(inline).collect::<Vec<_>>().join(", ")),
        Node::Object(_) => format!("{{{}}}", pairs(value)),
    }
}

/// Text among other things on a line: quoted unless it is plainly one word.
fn word(text: &str) -> String {
    let needs_quotes = text.contains(|c: char| c.is_whitespace() || "=,[]{}".contains(c));
    if needs_quotes { quoted(text) } else { phrase(text) }
}

/// Text by itself: quoted only when it would otherwise be invisible, altered or mistaken.
pub(crate) fn phrase(text: &str) -> String {
    let is_plain = !matches!(text, "" | "null") && text.trim() == text && !text.contains('"');
    if is_plain && printable(text) == text { text.to_owned() } else { quoted(text) }
}

fn quoted(text: &str) -> String {
    printable(&Node::Text(text.to_owned()).to_string()).into_owned()
}

fn spaced(parts: impl IntoIterator<Item = String>) -> String {
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(" ")
}
