//! An actor's state, as a value. Nothing here reads a store.

mod instance;
mod links;
mod meta;
mod rows;
mod size;

pub(crate) use instance::{Instance, Lineage, Progress, ReplicaProgress, run_handler};
pub(crate) use links::Link;
pub use links::NewSources;
pub use meta::Meta;
pub(crate) use rows::{all_rows, changed_rows, keys_of};
pub(crate) use size::Size;
