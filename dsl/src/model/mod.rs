//! The model: actors with every name resolved and every expression typed.
//!
//! `.actor` files and annotated structs both lower to it. What is written in Rust appears as [`Type::Rust`],
//! [`ExprKind::Rust`] and [`Statement::Rust`], which the checks skip and leave to rustc.

mod actor;
mod body;
mod types;

use std::ops::{Index, IndexMut};

pub use actor::*;
pub use body::*;
use proc_macro2::{Ident, TokenStream};
pub use types::*;

use crate::{Location, Span, syntax};

/// Everything that one compilation declares.
#[derive(Debug, Default)]
pub struct Model {
    /// The namespaces, each of which becomes a module.
    pub namespaces: Vec<Namespace>,
    /// The records of all files.
    pub records: Vec<Record>,
    /// The enums of all files, and one for each actor that has `states`.
    pub enums: Vec<Enum>,
    /// The actors of all files.
    pub actors: Vec<Actor>,
    /// The scenarios of all files.
    pub scenarios: Vec<Scenario>,
    /// Each use of a name in a file, with the name in its declaration.
    pub references: Vec<(Span, Location)>,
    /// Each variable's name where it is declared, with its type, for editors.
    pub variables: Vec<(Span, Type)>,
    /// Each expression before a dot, with its type, for editors.
    pub receivers: Vec<(Span, Type)>,
}

/// A group of actors that are stored together.
#[derive(Clone, Debug)]
pub struct Namespace {
    /// Its name, where it first appears.
    pub name: Name,
    /// Its doc comment.
    pub doc: String,
}

/// A name as the user wrote it.
#[derive(Clone, Debug)]
pub struct Name {
    /// The name, as JSON and storage hold it.
    pub text: String,
    /// Where it is written.
    pub location: Location,
}

impl Name {
    /// A name at a place.
    pub fn new(text: impl Into<String>, location: impl Into<Location>) -> Self {
        Self { text: text.into(), location: location.into() }
    }
}

impl From<&syntax::Name> for Name {
    fn from(name: &syntax::Name) -> Self {
        Self::new(&name.text, name.span)
    }
}

impl std::fmt::Display for Name {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.text)
    }
}

/// How generated code names a Rust item.
#[derive(Clone, Debug)]
pub enum RustPath {
    /// A path from the module that calls the macro.
    Local(Vec<Ident>),
    /// A path that is used as it is, in any module.
    Verbatim(TokenStream),
}

impl RustPath {
    /// The last segment, which is the name under which the generator defines the item.
    pub fn name(&self) -> Ident {
        let last = match self {
            Self::Local(segments) => segments.last().cloned(),
            Self::Verbatim(tokens) => match tokens.clone().into_iter().last() {
                Some(proc_macro2::TokenTree::Ident(name)) => Some(name),
                _ => None,
            },
        };
        last.unwrap_or_else(|| crate::names::camel("unnamed"))
    }

    /// The item called `name` in the same module.
    #[must_use]
    pub fn sibling(&self, name: Ident) -> Self {
        match self {
            Self::Local(segments) => {
                Self::Local(self.module().iter().cloned().chain(segments.last().map(|_| name)).collect())
            }
            Self::Verbatim(tokens) => {
                let mut trees: Vec<_> = tokens.clone().into_iter().collect();
                trees.pop();
                Self::Verbatim(trees.into_iter().chain([name.into()]).collect())
            }
        }
    }

    /// The modules of a local path.
    pub fn module(&self) -> &[Ident] {
        match self {
            Self::Local(segments) => segments.split_last().map_or(&[], |(_, module)| module),
            Self::Verbatim(_) => &[],
        }
    }
}

macro_rules! ids {
    ($($id:ident in $list:ident: $item:ty;)+) => {$(
        #[doc = concat!("An index into [`Model::", stringify!($list), "`].")]
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $id(pub usize);

        impl Index<$id> for Model {
            type Output = $item;

            fn index(&self, id: $id) -> &$item {
                &self.$list[id.0]
            }
        }

        impl IndexMut<$id> for Model {
            fn index_mut(&mut self, id: $id) -> &mut $item {
                &mut self.$list[id.0]
            }
        }
    )+};
}

ids! {
    RecordId in records: Record;
    EnumId in enums: Enum;
    ActorId in actors: Actor;
}

/// The three things that an actor declares with a name and fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum MessageKind {
    /// In [`Actor::commands`].
    Command,
    /// In [`Actor::events`].
    Event,
    /// In [`Actor::rejections`].
    Rejection,
}

impl MessageKind {
    /// The word for it in messages.
    pub fn noun(self) -> &'static str {
        match self {
            Self::Command => "command",
            Self::Event => "event",
            Self::Rejection => "rejection",
        }
    }
}

/// Names a [`Message`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MessageId {
    /// The actor that declares it.
    pub actor: ActorId,
    /// The list that it is in.
    pub kind: MessageKind,
    /// Its place in that list.
    pub index: usize,
}

impl Index<MessageId> for Model {
    type Output = Message;

    fn index(&self, id: MessageId) -> &Message {
        &self[id.actor].messages(id.kind)[id.index]
    }
}

impl Model {
    /// Every actor's id.
    pub fn actor_ids(&self) -> impl Iterator<Item = ActorId> + use<> {
        (0..self.actors.len()).map(ActorId)
    }

    /// The ids of one actor's commands, events or rejections.
    pub fn message_ids(&self, actor: ActorId, kind: MessageKind) -> impl Iterator<Item = MessageId> + use<> {
        (0..self[actor].messages(kind).len()).map(move |index| MessageId { actor, kind, index })
    }

    /// The ids of one actor's commands, then those of its events.
    pub fn commands_and_events(&self, actor: ActorId) -> impl Iterator<Item = MessageId> + use<> {
        self.message_ids(actor, MessageKind::Command).chain(self.message_ids(actor, MessageKind::Event))
    }

    /// Adds a command, an event or a rejection to an actor.
    pub fn add_message(&mut self, actor: ActorId, kind: MessageKind, message: Message) -> MessageId {
        let list = match kind {
            MessageKind::Command => &mut self[actor].commands,
            MessageKind::Event => &mut self[actor].events,
            MessageKind::Rejection => &mut self[actor].rejections,
        };
        list.push(message);
        MessageId { actor, kind, index: list.len() - 1 }
    }

    /// A message's name with its actor's before it, such as `account.deposit`.
    pub fn topic(&self, id: MessageId) -> String {
        format!("{}.{}", self[id.actor].name, self[id].name)
    }
}
