//! Finding actors by their `searchableBy` fields.
//!
//! A path such as `Account::BALANCE` makes a [`Query`], which [`Runtime::find`](crate::Runtime::find) runs.

mod criteria;
mod documents;
mod event_criteria;
mod find;
mod gather;
mod indexes;
mod key;
mod path;

pub(crate) use documents::{all_entries, changed_entries, is_link_field};
pub(crate) use event_criteria::{EventCriteria, IndexedEvents};
pub use find::Finding;
pub(crate) use indexes::Indexes;
pub use key::{Key, Ordered, Searchable};
pub use path::{Path, Query};
