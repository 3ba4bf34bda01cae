//! Actor types: the traits that generated code implements, what it calls, and the registry of a runtime's types.
//!
//! A model fills a [`Table`] with monomorphised functions, and the runtime sees only the erased [`DispatchTable`]. So
//! the runtime is compiled once, not once for each actor.

mod actor_type;
mod assemble;
mod context;
pub(crate) mod derived;
mod erased;
pub(crate) mod external;
mod features;
mod handlers;
mod identifier;
pub(crate) mod ops;
mod reach;
mod recorded;
mod registry;
mod resolver;
mod returns;
mod table;
mod traits;

pub(crate) use actor_type::ActorType;
pub use actor_type::unreadable;
pub(crate) use assemble::{Upcaster, assemble, with_companions};
pub use context::Context;
pub(crate) use context::{Dependencies, Emitted};
pub(crate) use derived::Shared;
pub(crate) use erased::{
    AnyMessage, AnyRejection, AnyState, Apply, ArmResult, DispatchTable, EventEntry, RowKind, RowRule,
};
pub use external::Decision;
pub use handlers::{Applies, Arms, Handles, Message, State, Stop};
pub use identifier::Identifier;
pub use ops::support::{NoFields, Settings, same_name};
pub(crate) use registry::{Recipient, Registry, Route};
pub use resolver::Branch;
pub(crate) use resolver::{AnyBranch, Migrate};
pub use returns::{Applied, Emit, Ended, NoRejection, Refusal, To};
pub use table::Table;

pub(crate) use traits::Reply;
pub use traits::{Actor, Command, Event};
