//! An actor's state and its events, as values. Nothing here reads a store.

mod cursor;
mod instance;
mod links;
mod meta;
mod recorded;
mod rows;

pub use cursor::Cursor;
pub(crate) use cursor::{Place, Positions};
pub(crate) use instance::{Instance, Lineage, Progress, run_handler};
pub(crate) use links::Link;
pub use meta::Meta;
pub(crate) use recorded::Location;
pub use recorded::{Provenance, Recorded};
pub(crate) use rows::{all_entries, changed_entries, is_link_field, keys, link_field};
