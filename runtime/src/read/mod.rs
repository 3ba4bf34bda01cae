//! Reading states and events. Every read sees every acknowledged command and nothing uncommitted.

mod events;
mod fetch;
mod history;
mod meta;
mod names;
mod subscribe;
mod window;

pub use events::Events;
pub use fetch::{Fetched, Fetching};
pub(crate) use fetch::{Form, typed_state};
pub use history::{History, Step};
pub use meta::Meta;
pub use window::Point;
