//! Reading states and events. Every read sees every acknowledged command and nothing uncommitted.

mod events;
mod fetch;
mod find;
mod gather;
mod history;
mod names;
mod point;
mod scan;
mod subscribe;
mod window;

pub use events::Events;
pub use fetch::{Fetched, Fetching};
pub use find::Finding;
pub use history::{History, Step};
pub use point::Point;
pub(crate) use subscribe::RankedPages;
