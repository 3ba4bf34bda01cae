//! An actor's state and its events, as values. Nothing here reads a store.

mod cursor;
mod instance;
mod links;
mod meta;
mod origin;
mod recorded;
mod rows;

pub use cursor::Cursor;
pub(crate) use cursor::{Place, Positions};
pub(crate) use instance::{Instance, Lineage, Merged, Progress, run_handler};
pub(crate) use links::Link;
pub use links::NewSources;
pub use meta::Meta;
pub(crate) use origin::Origin;
pub(crate) use recorded::Location;
pub use recorded::{Provenance, Recorded};
pub(crate) use rows::{all_rows, changed_rows, keys_of};
