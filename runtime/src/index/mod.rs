//! Search indexes: the conditions that a search asks of one, and keeping one up to date from the log.

mod criteria;
mod entries;
mod event_criteria;
mod indexes;
mod lost_events;
mod path;

pub(crate) use criteria::{check_count, parse_criteria};
pub(crate) use entries::{all_entries, is_link_field};
pub(crate) use event_criteria::{EventCriteria, IndexedEvents};
pub(crate) use indexes::Indexes;
pub use path::{Path, Query};
