//! A forwarded command and its reply, as JSON. The two nodes may run different releases of the model.

use std::borrow::Cow;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::value::RawValue;

use super::{LocalPartitions, RoutedCommand};
use crate::actor::ActorType;
use crate::adapter::{Head, Logged, Name};
use crate::base::{ErrorKind, Few, Result, StoreError};
use crate::command::StoredOutcome;
use crate::decide::{Answer, Handled, Options, Outcomes, RecipientResult, Request};
use crate::load::{ActorRef, Cut, Loader};
use crate::model::json::Sender;
use crate::state::{Instance, Lineage, Progress};

#[derive(Serialize, Deserialize)]
struct Command<'a> {
    topic: Cow<'a, str>,
    id: Cow<'a, str>,
    #[serde(borrow)]
    payload: &'a RawValue,
    options: Cow<'a, Options>,
}

impl RoutedCommand {
    /// Gives the command's bytes to `send`, and reads the reply. `None` when nothing was stored, and the command should
    /// run here.
    pub async fn forward<F>(&self, send: impl FnOnce(Vec<u8>) -> F) -> Result<Option<Outcomes>>
    where
        F: Future<Output = Result<Option<Vec<u8>>, StoreError>>,
    {
        let Some(command) = write_request(&self.request) else { return Ok(None) };
        let _admission = self.dispatcher.queue.admit().await?;
        let Some(reply) = send(command).await? else { return Ok(None) };
        let unknown = |problem: String| {
            let topic = self.request.route.topic();
            ErrorKind::OutcomeUnknown.because(format!("the coordinator's reply to `{topic}` cannot be read: {problem}"))
        };
        match serde_json::from_slice(&reply).map_err(|error| unknown(error.to_string()))? {
            Reply::Declined => Ok(None),
            Reply::Failed(kind, message) => Err(kind.because(message)),
            Reply::Answered(answer) => {
                let has_stored = answer.results.iter().any(|result| !result.events.is_empty());
                match answer.read(&self.dispatcher.actors.loader, &self.request).await {
                    Err(error) if has_stored => Err(unknown(error.to_string())),
                    outcomes => Ok(outcomes.ok()),
                }
            }
        }
    }
}

/// `None` when the command's JSON reads back as another value.
fn write_request(Request { route, name, message, options }: &Request) -> Option<Vec<u8>> {
    let payload = message.json().and_then(RawValue::from_string).ok()?;
    (route.owner.entry().decode)(payload.get()).ok().filter(|decoded| decoded.equals(&**message))?;
    let (topic, id) = (route.topic().into(), (*name.id).into());
    serde_json::to_vec(&Command { topic, id, payload: &payload, options: Cow::Borrowed(options) }).ok()
}

impl LocalPartitions {
    /// Reads a forwarded command. `None` when this release does not know it, or the runtime has ended.
    pub fn read(&self, command: &[u8], partition_of: impl Fn(&Name) -> usize) -> Option<RoutedCommand> {
        let Command { topic, id, payload, options } = serde_json::from_slice(command).ok()?;
        let route = Arc::clone(self.0.first()?.upgrade()?.executor.registry.route_named(&topic).ok()?);
        let (name, message) =
            (route.owner.actor_type.address(&id).ok()?, route.decode(payload.get(), Sender::Node).ok()?);
        let dispatcher = self.0.get(partition_of(&name))?.upgrade()?;
        Some(RoutedCommand {
            request: Arc::new(Request { route, name, message, options: options.into_owned() }),
            dispatcher,
        })
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Reply<'a> {
    /// The node stored nothing, and leaves the command to its sender.
    Declined,
    Failed(#[serde(deserialize_with = "any_kind")] ErrorKind, String),
    Answered(Answered<'a>),
}

/// A kind of a later release also says that nothing was stored.
fn any_kind<'de, D: Deserializer<'de>>(code: D) -> Result<ErrorKind, D::Error> {
    Ok(ErrorKind::deserialize(serde_json::Value::deserialize(code)?).unwrap_or(ErrorKind::Store))
}

#[derive(Serialize, Deserialize)]
struct Answered<'a> {
    results: Vec<Outcome<'a>>,
    repeat: bool,
}

#[derive(Serialize, Deserialize)]
struct Outcome<'a> {
    #[serde(rename = "ruling")]
    outcome: StoredOutcome,
    before: State<'a>,
    /// Left out when it is the same.
    after: Option<State<'a>>,
    events: Vec<Logged>,
}

#[derive(Serialize, Deserialize)]
struct State<'a> {
    name: Name,
    fingerprint: u64,
    /// Left out when it would read back as another value.
    json: Option<Box<RawValue>>,
    progress: Cow<'a, Progress>,
    vector: Cow<'a, str>,
    ancestor: String,
}

/// The reply to a forwarded command. With no answer, this node declines it.
pub fn write_reply(answer: Option<&Result<Outcomes>>) -> Vec<u8> {
    let reply = match answer {
        None => Reply::Declined,
        Some(Err(error)) => Reply::Failed(error.kind(), error.to_string()),
        Some(Ok(outcomes)) => match outcomes.results().iter().map(Outcome::of).collect() {
            Ok(results) => Reply::Answered(Answered { results, repeat: outcomes.is_repeat() }),
            Err(_) if outcomes.cursor().is_none() => Reply::Declined,
            Err(error) => Reply::Failed(ErrorKind::OutcomeUnknown, format!("a rejection has no JSON form: {error}")),
        },
    };
    // An empty reply reads as an unknown outcome.
    serde_json::to_vec(&reply).unwrap_or_default()
}

impl<'a> Outcome<'a> {
    fn of(handled: &'a Handled) -> serde_json::Result<Self> {
        let (before, after, outcome) = handled.parts();
        Ok(Self {
            outcome: StoredOutcome::of(outcome)?,
            before: State::of(before),
            after: (!Arc::ptr_eq(before, after)).then(|| State::of(after)),
            events: handled.events().iter().map(|event| event.0.clone()).collect(),
        })
    }
}

impl Answered<'_> {
    async fn read(self, loader: &Loader, request: &Arc<Request>) -> Result<Outcomes> {
        let first = self.results.iter().flat_map(|result| &result.events).next();
        let last_before = first.map_or(0, |first| first.position.saturating_sub(1));
        let mut answer = Answer { results: Few::new(), events: Few::new() };
        for Outcome { outcome, before, after, events } in self.results {
            let first_event = answer.events.len();
            answer.events.extend(events.into_iter().map(|logged| logged.event));
            let Some(actor_type) = loader.registry.type_stored_as(&before.name.actor) else { continue };
            let outcome = outcome.read(actor_type).map_err(|error| ErrorKind::Store.because(error.to_string()))?;
            let before = before.read(loader, actor_type).await?;
            let after = match after {
                Some(after) => after.read(loader, actor_type).await?,
                None => Arc::clone(&before),
            };
            answer.results.push(RecipientResult { before, after, outcome, events: first_event..answer.events.len() });
        }
        let outcomes = answer.at(request, last_before);
        Ok(if self.repeat { outcomes.repeated() } else { outcomes })
    }
}

impl<'a> State<'a> {
    fn of(Instance { actor_type, name, state, progress, lineage, .. }: &'a Instance) -> Self {
        Self {
            name: name.clone(),
            fingerprint: actor_type.fingerprint,
            json: actor_type.encode_state(&**state).ok().and_then(|json| RawValue::from_string(json).ok()),
            progress: Cow::Borrowed(progress),
            vector: lineage.text.as_str().into(),
            ancestor: lineage.ancestor.to_string(),
        }
    }

    /// A state that did not survive the trip, or that another release folded, is folded here from the log.
    async fn read(self, loader: &Loader, actor_type: &Arc<ActorType>) -> Result<Arc<Instance>> {
        let json = self.json.filter(|_| self.fingerprint == actor_type.fingerprint);
        let Some(state) = json.and_then(|json| actor_type.decode_state(json.get()).ok()) else {
            let position = match self.progress.last_read {
                Some(last) => loader.log.position_of(last).await?,
                None => Some(0),
            };
            let position = position.ok_or_else(|| ErrorKind::Store.because("its events are missing"))?;
            let actor = ActorRef { actor_type, name: &self.name, system_id: self.progress.head.system_id };
            return Box::pin(loader.load_at(actor, Cut::Position(position))).await;
        };
        let (vector, ancestor) = (self.vector.parse().unwrap_or_default(), self.ancestor.parse().unwrap_or_default());
        let lineage = Arc::new(Lineage { vector, ancestor, text: self.vector.into_owned(), ..Lineage::default() });
        let initial = Instance::initial(actor_type, self.name, Head::default())?;
        Ok(Arc::new(Instance { state, progress: self.progress.into_owned(), lineage, ..initial }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failure_of_an_unknown_kind_is_still_a_failure() {
        for (code, expected) in [("outcome_unknown", ErrorKind::OutcomeUnknown), ("novel", ErrorKind::Store)] {
            let reply = format!(r#"{{"failed":["{code}","why"]}}"#);
            let reply = serde_json::from_str(&reply).unwrap();
            assert!(matches!(reply, Reply::Failed(kind, message) if kind == expected && message == "why"));
        }
    }
}
