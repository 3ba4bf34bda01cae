//! Given, when, then: tests of one actor's decisions, with no store and no async runtime.
//!
//! A [`Scenario`] is given events and sent a command. That yields a [`Decided`], whose `then_` methods state what
//! should have happened. An expectation that is not met panics with a diff.

mod block_on;
mod diff;
mod expected;
mod world;

use std::any::Any;
use std::marker::PhantomData;

use jiff::Timestamp;

use self::block_on::block_on;
use self::expected::Emission;
use self::world::World;
use crate::actor::{Actor, Applies, Command, Dependencies, Event, Handles, State};
use crate::base::Result;
use crate::decide::AnyOutcome;
pub use expected::{Expected, ExpectedEvents, to};

/// 2026-01-01T00:00:00Z.
const START: Timestamp = Timestamp::constant(1_767_225_600, 0);
const UNHANDLED: &str = "unhandled, as no guard passed";

/// One actor, with the events that it has been given and the commands that it has accepted.
pub struct Scenario<A> {
    world: World,
    actor: PhantomData<A>,
    now: Timestamp,
    dependencies: Dependencies,
    /// The line of a `.actor` file that the current step comes from.
    written_at: Option<&'static str>,
}

impl<A: Actor> Default for Scenario<A> {
    fn default() -> Self {
        Self::new()
    }
}

impl<A: Actor> Scenario<A> {
    /// An actor with no events. Its id is `1`, or the UUID that ends in 1, and its clock stands at the start of 2026.
    #[track_caller]
    pub fn new() -> Self {
        Self::with_id(if A::initial("1").is_ok() { "1" } else { "00000000-0000-0000-0000-000000000001" })
    }

    /// An actor with this business id and no events.
    #[track_caller]
    pub fn with_id(id: impl ToString) -> Self {
        let id = id.to_string();
        match A::initial(&id).and_then(|state| Ok(World::new(state)?)) {
            Ok(world) => Self { world, actor: PhantomData, now: START, dependencies: <_>::default(), written_at: None },
            Err(fault) => fail(None, &format!("`{id}` is no id of `{}`: {fault}", A::NAME)),
        }
    }

    /// Sets the clock for the commands that follow.
    #[must_use]
    pub fn at(self, now: Timestamp) -> Self {
        Self { now, ..self }
    }

    /// Supplies a value that command handlers take by its type.
    #[must_use]
    pub fn dependency<T: Send + Sync + 'static>(mut self, value: T) -> Self {
        self.dependencies.insert(value);
        self
    }

    /// Applies an event: one of the actor's own, or one of the first source of that type that it follows. As in a
    /// runtime, a source's event that fails is left out.
    #[must_use]
    #[track_caller]
    pub fn given<E: Event>(self, event: E) -> Self
    where
        A: Applies<E>,
    {
        self.add(None, &event)
    }

    /// Applies an event of the source with business id `id`, if the state names that source. A source that is read
    /// with its history may also be named later.
    #[must_use]
    #[track_caller]
    pub fn given_from<E: Event>(self, id: impl ToString, event: E) -> Self
    where
        A: Applies<E>,
    {
        self.add(Some(id.to_string()), &event)
    }

    #[track_caller]
    fn add(mut self, from: Option<String>, event: &impl Event) -> Self {
        if let Err(fault) = self.world.add(from, event, self.now) {
            self.fail(&format!("the given {event:?} does not apply: {fault}"));
        }
        self
    }

    /// Sends a command. An `async` handler is waited for on this thread; one that needs an executor, for its timers
    /// or its sockets, takes [`Scenario::when_async`].
    pub fn when<C: Command>(self, command: C) -> Decided<A>
    where
        A: Handles<C>,
    {
        block_on(self.when_async(command))
    }

    /// Sends a command from an `async` test.
    pub async fn when_async<C: Command>(mut self, command: C) -> Decided<A>
    where
        A: Handles<C>,
    {
        let sent = self.world.send(command, self.now, self.dependencies.clone()).await;
        let events =
            sent.iter().flat_map(|(_, events)| events).filter_map(|event| Emission::of(&self.world, event)).collect();
        Decided { scenario: self, outcome: sent.map(|(outcome, _)| outcome), events }
    }

    /// The state as it stands.
    pub fn state(&self) -> &A {
        (&*self.world.subject.state as &dyn Any)
            .downcast_ref()
            .unwrap_or_else(|| self.fail("the state has another type"))
    }

    /// Expects the state to equal `expected`.
    #[track_caller]
    pub fn then_state(self, expected: &A) -> Self {
        if !State::same(self.state(), expected) {
            self.fail(&format!("the state differs\n{}", diff::diff(&show_state(expected), &show_state(self.state()))));
        }
        self
    }

    #[doc(hidden)]
    #[must_use]
    pub fn written_at(self, position: &'static str) -> Self {
        Self { written_at: Some(position), ..self }
    }

    #[doc(hidden)]
    #[track_caller]
    pub fn expect(&self, holds: bool, text: &str) {
        if !holds {
            self.fail(&format!("`{text}` does not hold of\n{}", show_state(self.state())));
        }
    }

    #[track_caller]
    fn fail(&self, message: &str) -> ! {
        fail(self.written_at, message)
    }
}

/// A scenario whose command has run. Each expectation hands the scenario back, for its state or another command.
#[must_use = "a command's outcome is checked only by a `then_` method"]
pub struct Decided<A: Actor> {
    scenario: Scenario<A>,
    outcome: Result<AnyOutcome, String>,
    events: Vec<Emission>,
}

impl<A: Actor> Decided<A> {
    /// Expects that the command was accepted, with any events.
    #[track_caller]
    pub fn then_accepted(self) -> Scenario<A> {
        let met = matches!(self.outcome, Ok(AnyOutcome::Accepted));
        self.check(met, "accepted")
    }

    /// Expects exactly these events, in order: one event, a tuple of them, or `()` for none. An event for another
    /// actor is written with [`to`].
    #[track_caller]
    pub fn then_emitted<E: ExpectedEvents>(self, events: E) -> Scenario<A> {
        let expected = events.into_list();
        let met = matches!(self.outcome, Ok(AnyOutcome::Accepted)) && self.events == expected;
        self.check(met, &show_events(&expected))
    }

    /// Expects this rejection.
    #[track_caller]
    pub fn then_rejected(self, expected: A::Rejection) -> Scenario<A>
    where
        A::Rejection: PartialEq,
    {
        let met = matches!(&self.outcome, Ok(AnyOutcome::Rejected(reason)) if (&**reason as &dyn Any).downcast_ref() == Some(&expected));
        self.check(met, &format!("rejected {expected:#?}"))
    }

    /// Expects a rejection whose JSON form has this `code`, with any data.
    #[track_caller]
    pub fn then_rejected_as(self, code: &str) -> Scenario<A> {
        let has_code = |json: String| {
            serde_json::from_str::<serde_json::Value>(&json).is_ok_and(|json| json["code"] == code || json == code)
        };
        let met = matches!(&self.outcome, Ok(AnyOutcome::Rejected(reason)) if reason.json().is_ok_and(has_code));
        self.check(met, &format!("rejected as `{code}`"))
    }

    /// Expects that no guard passed.
    #[track_caller]
    pub fn then_unhandled(self) -> Scenario<A> {
        let met = matches!(self.outcome, Ok(AnyOutcome::Unhandled));
        self.check(met, UNHANDLED)
    }

    /// Expects a failure, such as an overflow or a broken invariant, whose message contains `text`.
    #[track_caller]
    pub fn then_failed(self, text: &str) -> Scenario<A> {
        let met = matches!(&self.outcome, Err(cause) if cause.contains(text));
        self.check(met, &format!("failed with a message that contains `{text}`"))
    }

    #[doc(hidden)]
    pub fn written_at(self, position: &'static str) -> Self {
        Self { scenario: self.scenario.written_at(position), ..self }
    }

    #[track_caller]
    fn check(self, met: bool, expected: &str) -> Scenario<A> {
        if !met {
            let actual = match &self.outcome {
                Ok(AnyOutcome::Accepted) => show_events(self.events.iter().map(|event| &event.shown)),
                Ok(AnyOutcome::Rejected(reason)) => format!("rejected {reason:#?}"),
                Ok(AnyOutcome::IdTaken(id)) => format!("rejected, as the id `{id}` is taken"),
                Ok(AnyOutcome::Unhandled) => UNHANDLED.to_owned(),
                Err(error) => format!("failed: {error}"),
            };
            self.scenario.fail(&format!("the outcome differs\n{}", diff::diff(expected, &actual)));
        }
        self.scenario
    }
}

fn show_events<'a>(events: impl IntoIterator<Item = &'a Expected>) -> String {
    let lines: String = events.into_iter().map(|event| format!("emitted {event}\n")).collect();
    if lines.is_empty() { "accepted, with no events".to_owned() } else { lines }
}

fn show_state(state: &impl State) -> String {
    let pretty = |json: String| serde_json::to_string_pretty(&serde_json::from_str::<serde_json::Value>(&json)?);
    state.to_json().and_then(pretty).unwrap_or_else(|error| format!("a state that is not JSON: {error}"))
}

#[track_caller]
#[expect(clippy::panic, reason = "this is how a test fails")]
fn fail(written_at: Option<&str>, message: &str) -> ! {
    panic!("{}{message}", written_at.map(|position| format!("{position}: ")).unwrap_or_default())
}
