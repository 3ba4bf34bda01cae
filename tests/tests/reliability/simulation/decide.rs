//! What each command must do when it runs alone, written apart from the model and the runtime.

use ensue::ErrorKind;
use ensue::adapter::Position;
use ensue_tests::naive::{Entry, Fleet};
use serde_json::{Value, json};

use super::journal::{Answer, Command};

enum Ruling {
    Emits(Vec<Entry>),
    Rejects(Value),
    Unhandled,
    Fails(ErrorKind),
}

/// The events and the answer, given the fleet after a log of this length.
pub fn decide(fleet: &Fleet, length: Position, command: &Command) -> (Vec<Entry>, Answer) {
    let (actor, id) = (command.actor(), command.id.as_str());
    let (outcome, reason, events) = match rule(fleet, command) {
        _ if command.sequence.is_some_and(|sequence| sequence != length) => {
            return (Vec::new(), Answer::Refused(ErrorKind::SequenceMismatch));
        }
        Ruling::Fails(kind) => return (Vec::new(), Answer::Refused(kind)),
        Ruling::Emits(events) => ("accepted", Value::Null, events),
        Ruling::Rejects(reason) => ("rejected", reason, Vec::new()),
        Ruling::Unhandled => ("unhandled", Value::Null, Vec::new()),
    };
    let mut after = fleet.clone();
    events.iter().for_each(|event| after.apply(event));
    if events.iter().any(|event| event.actor == "depot" && after.get("depot", &event.id).level() == 13) {
        return (Vec::new(), Answer::Refused(ErrorKind::InvariantBroken));
    }

    let result = |actor, id_after, outcome, reason| {
        [json!(outcome), reason, fleet.get(actor, id).json(), after.get(actor, id_after).json()]
    };
    let id_after = events.first().filter(|event| event.actor == actor).map_or(id, Entry::id_after);
    let mut results = vec![result(actor, id_after, outcome, reason)];
    if command.topic == "unit.bump" {
        results.push(result("depot", id, if events.len() > 1 { "accepted" } else { "unhandled" }, Value::Null));
    }
    let positions = (length + 1..).take(events.len()).collect();
    (events, Answer::Handled { results, events: positions, is_repeat: false })
}

fn rule(fleet: &Fleet, command: &Command) -> Ruling {
    let (actor, id, payload) = (command.actor(), command.id.as_str(), &command.payload);
    let (level, by) = (fleet.get(actor, id).level(), payload["by"].as_i64().unwrap_or_default());
    let other = payload["tag"].as_str().or(payload["name"].as_str()).unwrap_or_default();
    let own = |name, data| Entry::new(actor, id, name, data);
    let echo = |name| vec![own(name, payload.clone())];
    let unit = |id, by: i64, note: &str| Entry::new("unit", id, "bumped", json!({"by": by, "note": note}));
    let depot = |id, by: i64| Entry::new("depot", id, "bumped", json!({"by": by}));
    // A shadow holds its id as soon as its source has an event, as a gauge does.
    let is_taken = fleet.place(actor, other).or(fleet.place("gauge", other).filter(|_| actor == "shadow")).is_some();

    Ruling::Emits(match command.topic {
        "unit.retag" | "crew.rename" | "shadow.follow" if other != id && is_taken => {
            return Ruling::Rejects(json!({"code": "id_taken", "data": {"id": other}}));
        }
        "depot.supply" if level < by => return Ruling::Rejects(json!({"code": "too_low", "data": {"level": level}})),
        "depot.lend" if level < by => return Ruling::Unhandled,
        "depot.weigh" if (level + by) % 4 == 0 => return Ruling::Fails(ErrorKind::HandlerFailed),
        "depot.weigh" if (level + by) % 4 == 1 => return Ruling::Fails(ErrorKind::Unstorable),

        "unit.bump" if by > 6 => vec![unit(id, by, "direct"), depot(id, 1)],
        "unit.bump" => vec![unit(id, by, "direct")],
        "unit.retag" => echo("retagged"),
        "crew.enlist" => echo("enlisted"),
        "crew.dismiss" => echo("dismissed"),
        "crew.rename" => echo("renamed"),
        "crew.drill" => vec![unit(other, by, id)],
        "crew.draft" => {
            vec![unit(other, by, "before"), own("enlisted", json!({"tag": other})), unit(other, by + 1, "after")]
        }
        "crew.report" => vec![own("reported", json!({"level": level}))],
        "archive.study" => echo("studied"),
        "archive.provoke" => vec![unit(other, by, "before"), own("studied", json!({"tag": other}))],
        "shadow.follow" => echo("moved"),
        "depot.stock" => vec![depot(id, by)],
        "depot.supply" => vec![depot(id, -by), unit(other, by, "supplied")],
        "depot.lend" => vec![depot(id, -by), depot(other, by)],
        "depot.weigh" => vec![depot(id, 1), own("weighed", json!({"weight": 0.5}))],
        topic => panic!("no rule for `{topic}`"),
    })
}

impl Command {
    pub fn actor(&self) -> &'static str {
        self.topic.split_once('.').unwrap().0
    }
}
