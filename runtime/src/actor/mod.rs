//! What generated code implements and calls. It is reached through `ensue::__private` and is no public API.
//!
//! A model fills a [`Table`] with monomorphised functions, and the runtime sees only the erased [`DispatchTable`]. So the
//! runtime is compiled once, not once for each actor.

mod actor_type;
mod assemble;
mod context;
pub(crate) mod derived;
mod erased;
pub(crate) mod external;
mod handlers;
mod identifier;
pub(crate) mod ops;
mod reach;
mod registry;
mod resolver;
mod returns;
mod table;
mod traits;

pub(crate) use actor_type::{ActorType, unreadable};
pub(crate) use assemble::{Upcaster, assemble, with_companions};
pub use context::Context;
pub(crate) use context::{Dependencies, Emitted};
pub(crate) use erased::{AnyMessage, AnyRejection, AnyState, Apply, DispatchTable, EventEntry};
pub use external::Decision;
pub use handlers::{Applies, Arms, Fault, Handles, Message, State, Stop};
pub use identifier::Identifier;
pub use ops::support::{NoFields, Settings, same_name};
pub(crate) use registry::{Recipient, Registry, Route};
pub use resolver::Branch;
pub(crate) use resolver::{AnyBranch, Migrate};
pub use returns::{Applied, Emit, Ended, NoRejection, Refusal, To};
pub use table::Table;
pub(crate) use table::event_decoder;
pub use traits::{Actor, Command, Event};
