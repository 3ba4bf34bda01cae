//! Reading states and events. Every read sees every acknowledged command and nothing uncommitted.

mod events;
mod fetch;
mod history;
mod meta;
mod names;
mod point;
mod ranked;
mod subscribe;
mod walk;
mod window;

pub use events::Events;
pub(crate) use fetch::{CONCURRENT_LOADS, Form, typed_state};
pub use fetch::{Fetched, Fetching};
pub use history::{History, Step};
pub use meta::Meta;
pub use point::Point;
pub(crate) use subscribe::RankedPages;
