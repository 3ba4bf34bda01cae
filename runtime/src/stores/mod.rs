//! The stores that come with Ensue. Each keeps events, snapshots and search indexes together.

mod memory;
mod url;

pub use memory::MemoryStore;
pub(crate) use url::open;
