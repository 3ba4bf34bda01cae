//! The traits through which the runtime runs a model.

use std::borrow::Cow;
use std::fmt::Debug;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Actor, Command, Context, Event};
use crate::base::Fault;
use crate::model::Field;

/// The half of an actor that its fields and settings determine.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an actor's state",
    note = "add `#[derive(ensue::Actor)]` to the struct"
)]
pub trait State: Clone + Send + Sync + 'static {
    /// The namespace that keys its storage.
    const NAMESPACE: &'static str;
    /// The prefix of its topics and event types.
    const NAME: &'static str;

    /// The state before any event. Fails when `id` is no value of the identifying field's type.
    fn initial(id: &str) -> Result<Self, Fault>;

    /// The identifying field, as text.
    fn id(&self) -> Cow<'_, str>;

    /// Compares every field. A snapshot is kept only when it decodes to the same state.
    fn same(&self, other: &Self) -> bool;

    /// A JSON object with the model's fields under their own names.
    fn to_json(&self) -> serde_json::Result<String>;

    /// The inverse of [`State::to_json`].
    fn from_json(json: &str) -> serde_json::Result<Self>;
}

/// What commands and events have in common. The JSON form is an object, `{}` when there is no field.
///
/// An event is stored only when it decodes to an equal value.
pub trait Message: Clone + Debug + PartialEq + Serialize + DeserializeOwned + Send + Sync + 'static {
    /// The actor that declares it.
    type Actor: Actor;
    /// Its name, without the actor's prefix.
    const NAME: &'static str;
    /// Its doc comment.
    const DOC: &'static str = "";

    /// Its fields, in the order declared.
    fn fields() -> Vec<Field>;
}

/// A set of arms: bit `n` stands for arm `n`, so a message has at most 64.
pub type Arms = u64;

/// An actor's handlers for one command.
///
/// The runtime calls `select` once, then `run` for each selected arm in order, and applies an arm's events before the
/// next arm runs.
#[diagnostic::on_unimplemented(message = "`{Self}` does not take the command `{C}`")]
pub trait Handles<C: Command>: Actor {
    /// Evaluates the guards, up to the first exclusive one that passes. No arm means `unhandled`.
    fn select(&self, command: &C, context: &Context) -> Result<Arms, Fault>;

    /// Runs the body of one arm.
    fn run(
        &self,
        arm: u32,
        command: &C,
        context: &mut Context,
    ) -> impl Future<Output = Result<(), Stop<Self::Rejection>>> + Send;
}

/// An actor's handlers for one event, its own or a source's.
pub trait Applies<E: Event>: Actor {
    /// Evaluates all guards, then runs the arms that passed. After a fault the runtime discards the state.
    fn apply(&mut self, event: &E) -> Result<(), Fault>;
}

/// Why a command handler ended early: the error of one that may both reject and fail.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop<R> {
    /// The model refuses the command.
    Reject(R),
    /// The handler failed.
    Fault(Fault),
}

impl<R> From<Fault> for Stop<R> {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}
