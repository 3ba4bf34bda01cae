//! How a projection, a reaction or a view is doing.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::adapter::{Cursor, Recorded};
use crate::base::{Error, EventId, telemetry};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// What kind of follower it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Role {
    /// A [`Projection`](super::Projection).
    Projection,
    /// A [`Reaction`](super::Reaction).
    Reaction,
    /// A [`View`](super::View).
    View,
    /// What [`Builder::events_to`](crate::Builder::events_to) adds.
    Publisher,
}

/// The progress of a projection, a reaction or a view. See [`Runtime::projections`](crate::Runtime::projections).
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// The name that the builder was given.
    pub name: String,
    /// What kind it is.
    pub role: Role,
    /// It has dealt with every event up to here.
    pub cursor: Cursor,
    /// The count of events after that, whether it wants them or not.
    pub lag: u64,
    /// The node that last took it on and has not given it up. For a view, this one.
    pub node: Option<String>,
    /// Why it is stuck, if it is.
    pub failure: Option<Failure>,
}

/// What keeps one from moving on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Failure {
    /// The event that it failed on. `None` when it failed to reset, or the event or the store could not be used.
    pub event: Option<EventId>,
    /// What went wrong.
    pub message: String,
    /// How many times in a row.
    pub attempts: u32,
}

impl Failure {
    /// Records, logs and counts one more failure.
    pub(super) fn after(earlier: Option<&Self>, name: &str, event: Option<&Recorded>, problem: &str) -> Self {
        let problem: String = problem.chars().take(2000).collect();
        let message = match event {
            Some(event) => format!("on event {}, a `{}`: {problem}", event.id(), event.event_type()),
            None => problem,
        };
        let attempts = earlier.map_or(1, |earlier| earlier.attempts.saturating_add(1));
        tracing::warn!(name, attempts, message, "a projection failed; it holds its place and will try again");
        telemetry::count_projection_failure(name);
        Self { event: event.map(Recorded::id), message, attempts }
    }

    pub(super) fn record_store_error(failure: &mut Option<Self>, error: &Error) {
        let attempts = failure.as_ref().map_or(1, |earlier| earlier.attempts.saturating_add(1));
        *failure = Some(Self { event: None, message: format!("to use the store: {error}"), attempts });
    }

    pub(super) fn pause(&self) -> Duration {
        FIRST_PAUSE.saturating_mul(2u32.saturating_pow(self.attempts.saturating_sub(1))).min(LONGEST_PAUSE)
    }
}
