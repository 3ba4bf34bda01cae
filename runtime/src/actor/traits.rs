//! The traits that a model's generated types implement. Users name them in bounds and never implement them.

use std::any::Any;
use std::fmt::Debug;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Message, State, Table};
use crate::base::Fault;

/// The state of one kind of actor, with its commands and events.
///
/// `actors!` implements this for each `actor` of a file, and `#[handlers]` for a struct. Nothing else may, since
/// most of it is hidden and changes between releases. Of what it inherits, generic code may rely on `A::NAMESPACE` and
/// `A::NAME`, and for a command or an event on `NAME` and the type `Actor`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an actor",
    note = "an actor needs `#[derive(ensue::Actor)]` on its struct and one `#[ensue::handlers]` impl block"
)]
pub trait Actor: State {
    /// Any one of the events that this actor declares.
    type Event: Clone + Debug + PartialEq + Send + Sync + 'static;

    /// Why this actor refuses a command.
    type Rejection: Clone + Debug + Serialize + DeserializeOwned + Send + Sync + 'static;

    #[doc(hidden)]
    fn wire(table: &mut Table<Self>);

    /// The name of the first invariant that does not hold.
    #[doc(hidden)]
    fn broken_invariant(&self) -> Result<Option<&'static str>, Fault> {
        Ok(None)
    }
}

/// A request to an actor, which may accept or reject it. As with [`Actor`], only the macros implement it.
#[diagnostic::on_unimplemented(message = "`{Self}` is not a command of any actor")]
pub trait Command: Message {
    /// What sending it returns: [`Outcome`](crate::Outcome), or [`Outcomes`](crate::Outcomes) when several actor
    /// types share its topic.
    type Reply: Reply;

    /// The part of the topic before the dot.
    #[doc(hidden)]
    const PREFIX: &'static str = <Self::Actor as State>::NAME;
}

/// What sending a command returns. It is not exported, so nothing else can implement it.
pub trait Reply: Sized + Send + 'static {
    /// Whether several actor types may take the topic.
    const SHARED: bool;

    /// Takes the reply out of an `Option<Outcomes>`, a type that this layer cannot name. Returns `None` when the
    /// declaring actor has no result.
    fn take_from(outcomes: &mut dyn Any) -> Option<Self>;
}

/// A fact about an actor, stored for good. As with [`Actor`], only the macros implement it.
#[diagnostic::on_unimplemented(message = "`{Self}` is not an event of any actor")]
pub trait Event: Message + Into<<Self::Actor as Actor>::Event> {
    /// The revision of the payload's schema. Older ones are read through upcasters.
    const REVISION: u32 = 1;

    /// Names that it was stored under before, without the actor's prefix.
    #[doc(hidden)]
    const WAS: &'static [&'static str] = &[];
}
