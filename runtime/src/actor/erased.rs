//! The dispatch table of an actor type, as the runtime holds it: with no Rust type in its signatures.

use std::any::{Any, TypeId};
use std::borrow::Cow;
use std::fmt::Debug;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use serde::Serialize;

use super::reach::Reach;
use super::resolver::Resolve;
use super::{Actor, Arms, Context, Message, Migrate, State, Stop};
use crate::base::Fault;
use crate::model::{ActorModel, Key};

/// The state of any actor.
pub(crate) trait AnyState: Any + Send + Sync {
    fn duplicate(&self) -> Arc<dyn AnyState>;
    fn business_id(&self) -> Cow<'_, str>;
    fn equals(&self, other: &dyn AnyState) -> bool;
    fn json(&self) -> serde_json::Result<String>;
    fn invariant_broken(&self) -> Result<Option<&'static str>, Fault>;
}

impl<A: Actor> AnyState for A {
    fn duplicate(&self) -> Arc<dyn AnyState> {
        Arc::new(self.clone())
    }

    fn business_id(&self) -> Cow<'_, str> {
        self.id()
    }

    fn equals(&self, other: &dyn AnyState) -> bool {
        (other as &dyn Any).downcast_ref().is_some_and(|other| State::same(self, other))
    }

    fn json(&self) -> serde_json::Result<String> {
        self.to_json()
    }

    fn invariant_broken(&self) -> Result<Option<&'static str>, Fault> {
        self.broken_invariant()
    }
}

/// Any command or event.
pub(crate) trait AnyMessage: Any + Debug + Send + Sync {
    fn equals(&self, other: &dyn AnyMessage) -> bool;
    fn json(&self) -> serde_json::Result<String>;
}

impl<M: Message> AnyMessage for M {
    fn equals(&self, other: &dyn AnyMessage) -> bool {
        (other as &dyn Any).downcast_ref() == Some(self)
    }

    fn json(&self) -> serde_json::Result<String> {
        serde_json::to_string(self)
    }
}

/// Any actor's rejection.
pub(crate) trait AnyRejection: Any + Debug + Send + Sync {
    fn json(&self) -> serde_json::Result<String>;
}

impl<R: Any + Debug + Serialize + Send + Sync> AnyRejection for R {
    fn json(&self) -> serde_json::Result<String> {
        serde_json::to_string(self)
    }
}

pub(crate) type Decode = fn(&str) -> serde_json::Result<Box<dyn AnyMessage>>;
pub(crate) type DecodeAny = fn(&str) -> serde_json::Result<Box<dyn Any>>;
pub(crate) type Apply = fn(&mut dyn AnyState, &dyn AnyMessage) -> Result<(), Fault>;
pub(crate) type ArmResult = Result<(), Stop<Arc<dyn AnyRejection>>>;
pub(crate) type Run =
    for<'a> fn(&'a dyn AnyState, u32, &'a dyn AnyMessage, &'a mut Context) -> BoxFuture<'a, ArmResult>;
pub(crate) type Collect<T> = Box<dyn Fn(&dyn AnyState, &mut Vec<T>) + Send + Sync>;

/// One command that an actor takes. It lines up with `ActorModel::commands`.
pub(crate) struct CommandEntry {
    pub(crate) type_id: TypeId,
    pub(crate) topic: String,
    /// The actor type that declares the command.
    pub(crate) owner: TypeId,
    pub(crate) shared: bool,
    pub(crate) decode: Decode,
    pub(crate) select: fn(&dyn AnyState, &dyn AnyMessage, &Context) -> Result<Arms, Fault>,
    pub(crate) run: Run,
}

/// One event that an actor declares. It lines up with `ActorModel::events`.
pub(crate) struct EventEntry {
    pub(crate) type_id: TypeId,
    pub(crate) event_type: Arc<str>,
    pub(crate) former_types: Vec<String>,
    pub(crate) revision: u32,
    pub(crate) decode: Decode,
    pub(crate) apply: Apply,
    /// Decodes into the actor's `Event` enum.
    pub(crate) decode_any: DecodeAny,
}

/// An actor type whose events another one folds in.
pub(crate) struct SourceEntry {
    pub(crate) actor: TypeId,
    pub(crate) with_history: bool,
    pub(crate) ids: Collect<String>,
}

/// What the rows of a [`RowRule`] are for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum RowKind {
    /// The keys of a search index.
    Index,
}

/// Computes rows from a state, one for each key. They are written in the commit that changes them.
pub(crate) struct RowRule {
    pub(crate) kind: RowKind,
    /// For an index, the path of the field.
    pub(crate) name: Arc<str>,
    pub(crate) keys: Collect<Key>,
}

/// An actor type that must run alongside another.
#[derive(Clone, Copy)]
pub(crate) struct Companion {
    pub(crate) actor: TypeId,
    pub(crate) table: fn() -> DispatchTable,
}

/// Everything that the runtime knows of one actor type.
pub(crate) struct DispatchTable {
    pub(crate) type_id: TypeId,
    pub(crate) rust_name: &'static str,
    pub(crate) model: ActorModel,
    pub(crate) fingerprints: Vec<u64>,
    pub(crate) initial: fn(&str) -> Result<Arc<dyn AnyState>, Fault>,
    pub(crate) decode_state: fn(&str) -> serde_json::Result<Arc<dyn AnyState>>,
    pub(crate) decode_rejection: fn(&str) -> serde_json::Result<Arc<dyn AnyRejection>>,
    pub(crate) commands: Vec<CommandEntry>,
    pub(crate) events: Vec<EventEntry>,
    pub(crate) sources: Vec<SourceEntry>,
    /// Handlers for sources' events: the event's type, its actor's type, and the handler.
    pub(crate) source_events: Vec<(TypeId, TypeId, Apply)>,
    pub(crate) row_rules: Vec<RowRule>,
    pub(crate) resolver: Option<Resolve>,
    pub(crate) migrate_pruned: Option<Migrate>,
    pub(crate) companions: Vec<Companion>,
    pub(crate) reach: Reach,
    pub(crate) dependencies: Vec<(TypeId, &'static str)>,
}
