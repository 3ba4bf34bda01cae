//! What generated code and Ensue's own crates reach through `ensue::__private`. None of it is a promise: those crates
//! pin this one's exact version.

pub use {jiff, rust_decimal, serde, serde_json, uuid};

pub use crate::wiring::{Applies, Arms, Context, Fault, Handles, Identifier, Message, State, Stop, Table};

pub use crate::adapter::cluster::{Cluster, Node};
pub use crate::clock::{random_token, whole_microseconds};
pub use crate::derived::*;
pub use crate::emit::{Applied, Emit, Ended, Refusal};
pub use crate::external::sealed::{Emits, decision};
pub use crate::guard::lock;
pub use crate::ops::support::{NoFields, Settings, same_name};
pub use crate::task::gather;
pub use crate::text::{ascii_in, excerpt, is_unprintable};

/// Input as lines of text.
pub mod lines {
    pub use crate::lines::{BadLine, Line, Lines};
}

/// The operators and built-in methods of the model language.
pub mod ops {
    pub use crate::ops::{arithmetic::*, collections::*, numbers::*, text::*, time::*};
}

/// What `ensue-sync` needs of the runtime.
pub mod replica {
    pub use crate::adapter::replica::*;
    pub use crate::fold::merged::{Inspection, inspect};
    pub use crate::replicated::{Layer, of, wrap};
}

/// Whether the runtime would take a text as an id.
pub fn is_id(text: &str) -> bool {
    crate::limits::check_id("the id", text).is_ok()
}

/// The id of a node that is given none.
pub fn host_name() -> String {
    hostname::get().map_or_else(|_| "localhost".into(), |name| name.to_string_lossy().into_owned())
}
