//! An actor: its state and settings, then its messages and handlers.

use proc_macro2::{Ident, TokenStream};

use super::{
    ActorId, Construct, EnumId, Expr, Field, MessageId, MessageKind, Name, RustPath, RustType, Statement, Target, Type,
};
use crate::{Location, names};

/// One kind of actor.
///
/// The fields up to `revision` describe its state and the rest its handlers. Separate macros generate the two halves.
#[derive(Clone, Debug)]
pub struct Actor {
    /// The prefix of its topics.
    pub name: Name,
    /// The namespace that keys its storage.
    pub namespace: String,
    /// Its doc comment.
    pub doc: String,
    /// The struct of its state.
    pub rust: RustPath,
    /// Whether it is defined elsewhere, and here only for other actors to name it and its messages.
    pub external: bool,
    /// The fields of its state, `state` included.
    pub fields: Vec<Field>,
    /// The field that holds the business id.
    pub identified_by: Option<Name>,
    /// The type of its `state` field, when it declares `states`.
    pub states: Option<EnumId>,
    /// The paths of `searchableBy`.
    pub searchable: Vec<Path>,
    /// The actors whose events it folds in.
    pub sources: Vec<Source>,
    /// `eventThreshold`
    pub event_threshold: Option<u64>,
    /// `snapshotOnRead`
    pub snapshot_on_read: bool,
    /// `storeEventPack`
    pub store_event_pack: bool,
    /// `merge`, if it is given.
    pub merge: Option<Merge>,
    /// `disjoint setAside`
    pub sets_aside_disjoint: bool,
    /// Part of the fingerprint. The user raises it after changing Rust code that the compiler cannot see.
    pub revision: u64,

    /// The commands that it declares.
    pub commands: Vec<Message>,
    /// The events that it declares.
    pub events: Vec<Message>,
    /// Its reasons for refusing a command.
    pub rejections: Vec<Message>,
    /// The enum of its events.
    pub event_type: RustPath,
    /// The type of its rejections.
    pub rejection_type: RustPath,
    /// Its named conditions.
    pub predicates: Vec<Predicate>,
    /// What must hold after every command.
    pub invariants: Vec<Invariant>,
    /// One for each command that it takes, each event that it declares and each event of a source that it handles.
    pub handlers: Vec<Handler>,
    /// The other actors that take one of its commands. A pass fills this in.
    pub recipients: Vec<ActorId>,
    /// The arrows of its state diagram. A pass fills this in.
    pub transitions: Vec<Transition>,
    /// The Rust methods that its event handlers run, for the fingerprint.
    pub rust_effects: Vec<TokenStream>,
    /// Extra statements for `Actor::wire`, which register facts that depend on Rust types.
    pub rust_wiring: TokenStream,
}

impl Actor {
    /// An actor with no members, whose `Event` and `Rejection` types stand beside its struct.
    pub fn new(name: Name, namespace: String, rust: RustPath) -> Self {
        Self {
            name,
            namespace,
            doc: String::new(),
            external: false,
            fields: Vec::new(),
            identified_by: None,
            states: None,
            searchable: Vec::new(),
            sources: Vec::new(),
            event_threshold: None,
            snapshot_on_read: false,
            store_event_pack: false,
            merge: None,
            sets_aside_disjoint: false,
            revision: 1,
            commands: Vec::new(),
            events: Vec::new(),
            rejections: Vec::new(),
            event_type: rust.sibling(names::camel("event")),
            rejection_type: rust.sibling(names::camel("rejection")),
            predicates: Vec::new(),
            invariants: Vec::new(),
            handlers: Vec::new(),
            recipients: Vec::new(),
            transitions: Vec::new(),
            rust_effects: Vec::new(),
            rust_wiring: TokenStream::new(),
            rust,
        }
    }

    /// The field that holds the business id.
    pub fn id_field(&self) -> Option<&Field> {
        Field::find(&self.fields, &self.identified_by.as_ref()?.text)
    }

    /// Whether the field of this name holds the business id.
    pub fn is_id(&self, field: &str) -> bool {
        self.identified_by.as_ref().is_some_and(|id| id.text == field)
    }

    /// Its commands, events or rejections.
    pub fn messages(&self, kind: MessageKind) -> &[Message] {
        match kind {
            MessageKind::Command => &self.commands,
            MessageKind::Event => &self.events,
            MessageKind::Rejection => &self.rejections,
        }
    }

    /// Its handlers for commands, or for events.
    pub fn handlers_of(&self, kind: MessageKind) -> impl Iterator<Item = &Handler> {
        self.handlers.iter().filter(move |handler| handler.message.kind == kind)
    }
}

/// How replicas merge concurrent writes to one actor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Merge {
    /// By Lamport time.
    #[default]
    Replay,
    /// By distance from the actor's first event.
    LastWriterWins,
    /// By the method [`Merge::METHOD`] of the actor's `Extern` trait.
    Extern,
}

impl Merge {
    /// The resolver's name in an `Extern` trait.
    pub const METHOD: &str = "merge_branches";

    /// The word for it in a `.actor` file.
    pub fn word(self) -> &'static str {
        match self {
            Self::Replay => "replay",
            Self::LastWriterWins => "lastWriterWins",
            Self::Extern => "extern",
        }
    }
}

/// A way from a state or a message to the values inside it.
#[derive(Clone, Debug)]
pub struct Path {
    /// Field names joined by dots.
    pub name: Name,
    /// How to get there.
    pub steps: Vec<PathStep>,
    /// The type of each value found.
    pub ty: Type,
}

/// One step of a [`Path`].
#[derive(Clone, Debug, PartialEq)]
pub enum PathStep {
    /// Into a field.
    Field(Ident),
    /// Into an optional, when it holds a value.
    Present,
    /// Into every item of a list or a set.
    Each,
    /// Into the values of this Rust type. Only rustc knows whether it is an optional, a list, a set or a plain value.
    Inside(RustType),
}

/// An actor type whose events another one folds in.
#[derive(Clone, Debug)]
pub struct Source {
    /// That type.
    pub actor: ActorId,
    /// Where it is named.
    pub location: Location,
    /// Where the state holds the ids to follow. `None` follows the actor of the same id.
    pub by: Option<Path>,
    /// Whether a source's earlier events are applied when it is linked.
    pub with_history: bool,
}

/// A command, an event or a rejection.
#[derive(Clone, Debug)]
pub struct Message {
    /// Its name, without the actor's.
    pub name: Name,
    /// Its doc comment.
    pub doc: String,
    /// Its struct; for a rejection, only the last segment counts and names the variant.
    pub rust: RustPath,
    /// Its payload.
    pub fields: Vec<Field>,
    /// A struct that the user wrote, whose fields are the payload in place of `fields`.
    pub fields_from: Option<RustType>,
    /// A command that several actors take, or an event that other types of actor emit.
    pub shared: bool,
    /// An event that is still replayed but no longer emitted.
    pub retired: bool,
    /// Names that an event was stored under before.
    pub was: Vec<Name>,
    /// The revision of an event's payload.
    pub revision: u32,
}

impl Message {
    /// A message at revision 1, with no documentation and no former names.
    pub fn new(name: Name, rust: RustPath, fields: Vec<Field>) -> Self {
        Self {
            name,
            doc: String::new(),
            rust,
            fields,
            fields_from: None,
            shared: false,
            retired: false,
            was: Vec::new(),
            revision: 1,
        }
    }
}

/// What an actor does with one command or event.
#[derive(Clone, Debug)]
pub struct Handler {
    /// The command or event.
    pub message: MessageId,
    /// Where the handler names it.
    pub location: Location,
    /// The arms, in order. An `extern` handler has none.
    pub arms: Vec<Arm>,
    /// The method that an `extern` handler leaves to Rust.
    pub external: Option<External>,
    /// The dependencies that its Rust code gets from the runtime's builder, by parameter name and type.
    pub dependencies: Vec<(Name, RustPath)>,
    /// The events that its Rust code may emit.
    pub emits: Vec<MessageId>,
}

impl Handler {
    /// A handler with no Rust code.
    pub fn new(message: MessageId, location: Location, arms: Vec<Arm>) -> Self {
        Self { message, location, arms, external: None, dependencies: Vec::new(), emits: Vec::new() }
    }

    /// Every statement of every arm, nested ones included.
    pub fn statements(&self) -> impl Iterator<Item = &Statement> {
        self.arms.iter().flat_map(|arm| Statement::flatten(&arm.body))
    }

    /// Every event that it may emit, perhaps more than once.
    pub fn emitted(&self) -> impl Iterator<Item = MessageId> {
        self.emits.iter().copied().chain(self.statements().filter_map(Statement::emitted).map(|(event, _)| event))
    }

    /// The events that its statements emit to an actor named by id, which may be of its own type.
    pub fn addressed(&self) -> impl Iterator<Item = MessageId> {
        let emitted = self.statements().filter_map(Statement::emitted);
        emitted.filter(|(_, target)| !matches!(target, Target::Own)).map(|(event, _)| event)
    }
}

/// A method of an actor's `Extern` trait.
#[derive(Clone, Debug)]
pub struct External {
    /// Its name.
    pub method: Ident,
    /// Whether it returns a future.
    pub is_async: bool,
}

/// A guard and what happens when it passes.
#[derive(Clone, Debug)]
pub struct Arm {
    /// Where it starts.
    pub location: Location,
    /// `None` always passes.
    pub guard: Option<Expr>,
    /// Whether passing keeps the later arms from being tried.
    pub exclusive: bool,
    /// What it does.
    pub body: Vec<Statement>,
}

/// A named condition on the state and its parameters.
#[derive(Clone, Debug)]
pub struct Predicate {
    /// Its name.
    pub name: Name,
    /// Its doc comment.
    pub doc: String,
    /// Its parameters, which its body reads as [`ExprKind::Parameter`](super::ExprKind::Parameter).
    pub parameters: Vec<Field>,
    /// `None` when it is `extern`.
    pub body: Option<Expr>,
}

/// A condition that holds after every command.
#[derive(Clone, Debug)]
pub struct Invariant {
    /// Its name.
    pub name: Name,
    /// The condition.
    pub condition: Expr,
}

/// An arrow of the state diagram.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Transition {
    /// The state that it leaves, or `None` for any.
    pub from: Option<String>,
    /// The event that causes it.
    pub event: MessageId,
    /// The state that it enters.
    pub to: String,
}

/// A test of one actor.
#[derive(Clone, Debug)]
pub struct Scenario {
    /// Its title.
    pub title: Name,
    /// The actor.
    pub actor: ActorId,
    /// The actor's business id.
    pub id: Option<Expr>,
    /// What happens and what is expected, in order.
    pub steps: Vec<(Location, Step)>,
}

/// One step of a [`Scenario`].
#[derive(Clone, Debug)]
pub enum Step {
    /// Sets the clock.
    At(Expr),
    /// Applies an event, perhaps from the source with this id.
    Given(Construct, Option<Expr>),
    /// Sends a command.
    When(Construct),
    /// Expects exactly these events, each perhaps for the actor with this id.
    Emitted(Vec<(Construct, Option<Expr>)>),
    /// Expects a rejection, with any data when none is given.
    Rejected(Construct),
    /// Expects a failure whose message holds this text.
    Failed(String),
    /// Expects that no guard passes.
    Unhandled,
    /// Expects a condition to hold of the state.
    Expect(Expr),
}
