//! What generated code and Ensue's own crates reach through `ensue::__private`. None of it is a promise: those crates
//! pin this one's exact version.

pub use {jiff, rust_decimal, serde, serde_json, uuid};

pub use crate::actor::{Applies, Arms, Context, Fault, Handles, Identifier, Message, State, Stop, Table};

pub use crate::actor::derived::*;
pub use crate::actor::external::sealed::{Emits, decision};
pub use crate::actor::{Applied, Emit, Ended, Refusal};
pub use crate::actor::{NoFields, Settings, same_name};
pub use crate::base::gather;
pub use crate::base::lock;
pub use crate::base::{ascii_in, excerpt, is_unprintable};
pub use crate::base::{random_token, whole_microseconds};
pub use crate::cluster::{Cluster, Node};

/// Input as lines of text.
pub mod lines {
    pub use crate::base::lines::{BadLine, Line, Lines};
}

/// The operators and built-in methods of the model language.
pub mod ops {
    pub use crate::actor::ops::{arithmetic::*, collections::*, numbers::*, text::*, time::*};
}

/// What `ensue-sync` needs of the runtime.
pub mod replica {
    pub use crate::adapter::replica::*;
    pub use crate::builder::{Layer, of, wrap};
    pub use crate::replica::{Inspection, inspect};
}

/// Whether the runtime would take a text as an id.
pub fn is_id(text: &str) -> bool {
    crate::base::limits::check_id("the id", text).is_ok()
}

/// The id of a node that is given none.
pub fn host_name() -> String {
    hostname::get().map_or_else(|_| "localhost".into(), |name| name.to_string_lossy().into_owned())
}
