//! Finding actors by their `searchableBy` fields.

mod key;
mod path;

pub use key::{Key, Ordered, Searchable};
pub use path::Path;
