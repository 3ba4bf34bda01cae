//! Command ids: what is stored with a command that has one, and how a repeat is answered from that.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::actor::ActorType;
use crate::adapter::replica::share_a_command;
use crate::adapter::{Name, Range};
use crate::base::{Error, ErrorKind, EventId, Few, Result, SystemId, excerpt, limits};
use crate::decide::{Answer, AnyOutcome, Outcomes, RecipientResult, Request};
use crate::load::{ActorRef, Cut, Loader};

/// What is stored under a command id. It holds no state, since a repeat folds the log to just before and after the
/// events.
#[derive(Serialize, Deserialize)]
pub(crate) struct Record {
    topic: String,
    command: Box<RawValue>,
    first_event: EventId,
    results: Vec<RecordedResult>,
}

#[derive(Serialize, Deserialize)]
struct RecordedResult {
    actor: Arc<str>,
    system_id: Option<SystemId>,
    outcome: StoredOutcome,
    events: usize,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum StoredOutcome {
    Accepted,
    Rejected(Box<RawValue>),
    IdTaken(String),
    Unhandled,
}

impl StoredOutcome {
    pub(crate) fn of(outcome: &AnyOutcome) -> serde_json::Result<Self> {
        Ok(match outcome {
            AnyOutcome::Accepted => Self::Accepted,
            AnyOutcome::Rejected(rejection) => Self::Rejected(RawValue::from_string(rejection.json()?)?),
            AnyOutcome::IdTaken(id) => Self::IdTaken(id.clone()),
            AnyOutcome::Unhandled => Self::Unhandled,
        })
    }

    pub(crate) fn read(self, actor_type: &ActorType) -> serde_json::Result<AnyOutcome> {
        Ok(match self {
            Self::Accepted => AnyOutcome::Accepted,
            Self::Rejected(reason) => AnyOutcome::Rejected((actor_type.table.decode_rejection)(reason.get())?),
            Self::IdTaken(id) => AnyOutcome::IdTaken(id),
            Self::Unhandled => AnyOutcome::Unhandled,
        })
    }
}

impl Record {
    /// The first event of a stored record, and how many it has.
    pub(crate) fn events(body: &str) -> Option<(EventId, u64)> {
        let Self { first_event, results, .. } = serde_json::from_str(body).ok()?;
        Some((first_event, results.iter().map(|result| result.events as u64).fold(0, u64::saturating_add)))
    }

    /// `None` for a command that stored nothing.
    pub(crate) fn write(request: &Request, answer: &Answer) -> Result<Option<Arc<str>>> {
        let Some(first) = answer.events.first() else { return Ok(None) };
        let topic = request.route.topic();
        let unstorable = |problem: &dyn std::fmt::Display| {
            ErrorKind::Unstorable.because(format!("`{topic}` cannot be kept under its command id: {problem}"))
        };
        let command = request.message.json().and_then(RawValue::from_string).map_err(|error| unstorable(&error))?;
        limits::check_json(|| format!("the payload of `{topic}`"), command.get())?;
        if !is_same_command(request, topic, &command) {
            return Err(unstorable(&"its JSON reads back as another value"));
        }
        let result = |decided: &RecipientResult| {
            let outcome = StoredOutcome::of(&decided.outcome).map_err(|error| unstorable(&error))?;
            let (actor, system_id) = (Arc::clone(&decided.after.actor_type.name), decided.after.system_id());
            Ok(RecordedResult { actor, system_id, outcome, events: decided.events.len() })
        };
        let results = answer.results.iter().map(result).collect::<Result<_>>()?;
        let record = Self { topic: topic.to_owned(), command, first_event: first.id, results };
        serde_json::to_string(&record).map(|json| Some(json.into())).map_err(|error| unstorable(&error))
    }
}

/// Compares values, not text, so that key order and a field added with a default make no difference.
fn is_same_command(request: &Request, topic: &str, command: &RawValue) -> bool {
    topic == request.route.topic()
        && (request.route.owner.entry().decode)(command.get()).is_ok_and(|first| first.equals(&*request.message))
}

/// The first outcomes, if the request's command id has been applied.
pub(super) async fn first_outcomes(loader: &Loader, request: &Arc<Request>) -> Result<Option<Outcomes>> {
    let Some(key) = request.key() else { return Ok(None) };
    let Some(body) = loader.log.command(&key).await? else { return Ok(None) };
    let subject = format!("the command id `{}` of {}", excerpt(&key.command_id), key.name);
    let damaged = |problem: &dyn std::fmt::Display| -> Error {
        ErrorKind::Store.because(format!("{subject} was applied, but its outcome cannot be read: {problem}"))
    };
    let record: Record = serde_json::from_str(&body).map_err(|error| damaged(&error))?;
    if !request.options.repeats_any_payload && !is_same_command(request, &record.topic, &record.command) {
        let first = if record.topic == request.route.topic() { "another payload" } else { &record.topic };
        return Err(ErrorKind::CommandIdReused
            .because(format!("{subject} was already used, for {first}; give each command an id of its own")));
    }

    let first = loader.log.position_of(record.first_event).await?;
    let after = first.ok_or_else(|| damaged(&"its events are missing"))?.saturating_sub(1);
    let count: usize = record.results.iter().map(|result| result.events).sum();
    let events = loader.log.read(&Range::after(after, count)).await?;
    // A store that was filled from a snapshot may hold the events actor by actor.
    if events.len() < count || !events.is_sorted_by(|a, b| share_a_command(&a.event, &b.event)) {
        return Err(damaged(&"its events are not stored together"));
    }
    let events = events.into_iter().map(|logged| loader.registry.present_form(logged.event)).collect::<Result<_>>()?;

    let (mut answer, mut next_event) = (Answer { results: Few::new(), events }, 0);
    for RecordedResult { actor, system_id, outcome, events } in record.results {
        let events = next_event..next_event + events;
        next_event = events.end;
        let Some(actor_type) = loader.registry.type_stored_as(&actor) else { continue };
        let outcome = outcome.read(actor_type).map_err(|error| damaged(&error))?;
        let (name, last) = (Name { actor, id: Arc::clone(&key.name.id) }, after + count as u64);
        let actor = ActorRef { actor_type, name: &name, system_id };
        let mut replay = loader.replay_to(actor, Cut::Position(after), last).await?;
        let before = Arc::new(replay.instance().clone());
        while replay.step(loader, Cut::END).await?.is_some() {}
        answer.results.push(RecipientResult { before, after: Arc::new(replay.instance().clone()), outcome, events });
    }
    Ok(Some(answer.at(request, after).repeated()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn format_1_keeps_its_outcomes() {
        let stored = r#"["accepted",{"rejected":{"why":1}},{"id_taken":"B"},"unhandled"]"#;
        let outcomes: Vec<StoredOutcome> = serde_json::from_str(stored).unwrap();
        assert_eq!(serde_json::to_string(&outcomes).unwrap(), stored);
    }
}
