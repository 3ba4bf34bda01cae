//! All that callers asked and were told, with the log's length at both moments.

use std::sync::{Mutex, MutexGuard};

use ensue::adapter::Position;
use ensue::{ErrorKind, EventId, Outcomes, Recorded, Runtime, Sending};
use serde_json::{Value, json};
use tokio::sync::Notify;

use super::link::INJECTED;

/// The entry of an event's metadata that holds the number of its call.
pub const CALL: &str = "call";

#[derive(Clone, Debug, PartialEq)]
pub struct Command {
    pub id: String,
    pub topic: &'static str,
    pub payload: Value,
    pub command_id: Option<String>,
    /// The length that it expects the log to have.
    pub sequence: Option<Position>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Question {
    Send(Command),
    Fetch { actor: &'static str, id: &'static str, as_of: Option<Position> },
    Find { actor: &'static str, least: i64 },
}

#[derive(Clone, Debug, PartialEq)]
pub enum Answer {
    /// Each result is its outcome, its reason, and its states before and after.
    Handled {
        results: Vec<[Value; 4]>,
        events: Vec<Position>,
        is_repeat: bool,
    },
    State(Value),
    Ids(Vec<String>),
    /// The model, or a condition of the caller's, made it fail.
    Refused(ErrorKind),
    /// The weather, a timeout or a shutdown made it fail, and it stored nothing.
    Failed,
    Unknown,
    /// Its future was dropped, or its process died.
    None,
}

#[derive(Debug, PartialEq)]
pub struct Call {
    pub question: Question,
    pub answer: Answer,
    pub asked_at: Position,
    pub answered_at: Position,
}

#[derive(Default)]
pub struct Journal {
    pages: Mutex<Pages>,
    grown: Notify,
}

#[derive(Default)]
pub struct Pages {
    /// The events that the store has committed, whether or not anybody has heard so.
    pub length: Position,
    pub calls: Vec<Call>,
    /// Each event that a caller or a follower was shown.
    pub seen: Vec<(Position, EventId)>,
    /// The guarantees that were seen to break, and how. A panic might be caught by the runtime.
    pub broken: Vec<(u8, String)>,
}

impl Journal {
    pub fn pages(&self) -> MutexGuard<'_, Pages> {
        self.pages.lock().unwrap()
    }

    pub fn note_commit(&self, after: Position, events: usize) {
        let pages = &mut *self.pages();
        if after != pages.length {
            pages.broken.push((6, format!("a commit followed {after} in a log of {}", pages.length)));
        }
        pages.length += events as Position;
        self.grown.notify_waiters();
    }

    pub fn go_back_to(&self, length: Position) {
        self.pages().length = length;
        self.grown.notify_waiters();
    }

    pub async fn grown_past(&self, after: Position) {
        if self.pages().length <= after {
            self.grown.notified().await;
        }
    }

    /// Returns the event's position.
    pub fn see(&self, who: &str, event: &Recorded) -> Position {
        let (pages, position) = (&mut *self.pages(), event.partition_sequence());
        if position > pages.length {
            pages.broken.push((2, format!("{who} saw event {position} when {} were committed", pages.length)));
        }
        pages.seen.push((position, event.id()));
        position
    }

    pub async fn ask(&self, runtime: &Runtime, question: Question) -> Answer {
        match question {
            Question::Send(command) => {
                let mut sending = runtime.handle(&command.id, command.topic, &command.payload.to_string());
                if let Some(command_id) = &command.command_id {
                    sending = sending.command_id(command_id);
                }
                if let Some(sequence) = command.sequence {
                    sending = sending.expect_partition_sequence(sequence);
                }
                self.send(command, sending).await
            }
            Question::Fetch { actor, id, as_of } => {
                let mut fetching = runtime.fetch_json(actor, id);
                if let Some(&(_, event)) = self.pages().seen.iter().find(|(position, _)| Some(*position) == as_of) {
                    fetching = fetching.as_of(event);
                }
                let call = self.begin(question);
                self.end(call, fetching.await.map(|fetched| Answer::State(json!(fetched.state))))
            }
            Question::Find { actor, least } => {
                let (call, criteria) = (self.begin(question), format!(r#"{{"level": {{"gte": {least}}}}}"#));
                self.end(call, runtime.find_json(actor, &criteria).await.map(Answer::Ids))
            }
        }
    }

    pub async fn send(&self, command: Command, sending: Sending<Outcomes>) -> Answer {
        let call = self.begin(Question::Send(command));
        let answer = sending.metadata(CALL, call.to_string()).await.map(|outcomes| {
            let parts = |mut result: Value| ["outcome", "reason", "original", "state"].map(|key| result[key].take());
            let events = outcomes.results().iter().flat_map(|result| result.events());
            Answer::Handled {
                results: outcomes.results().iter().map(|result| parts(json!(result))).collect(),
                events: events.map(|event| self.see("a caller", event)).collect(),
                is_repeat: outcomes.is_repeat(),
            }
        });
        self.end(call, answer)
    }

    fn begin(&self, question: Question) -> usize {
        let pages = &mut *self.pages();
        pages.calls.push(Call { question, answer: Answer::None, asked_at: pages.length, answered_at: Position::MAX });
        pages.calls.len() - 1
    }

    fn end(&self, call: usize, answer: ensue::Result<Answer>) -> Answer {
        let answer = answer.unwrap_or_else(|error| match error.kind() {
            ErrorKind::OutcomeUnknown => Answer::Unknown,
            ErrorKind::Busy | ErrorKind::ShutDown => Answer::Failed,
            _ if error.to_string() == INJECTED => Answer::Failed,
            kind => Answer::Refused(kind),
        });
        let pages = &mut *self.pages();
        (pages.calls[call].answer, pages.calls[call].answered_at) = (answer.clone(), pages.length);
        answer
    }
}
