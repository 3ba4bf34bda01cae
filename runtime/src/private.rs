//! What generated code reaches through `ensue::__private` and, in the modules below, what Ensue's own crates do. None
//! of it is a promise: those crates pin this one's exact version.

pub use {jiff, rust_decimal, serde, serde_json, uuid};

pub use crate::actor::derived::*;
pub use crate::actor::external::sealed::{Emits, decision};
pub use crate::actor::{
    Applied, Applies, Arms, Context, Emit, Ended, Handles, Identifier, Message, NoFields, Refusal, Settings, State,
    Stop, Table, same_name,
};
pub use crate::base::Fault;

/// The operators and built-in methods of the model language.
pub mod ops {
    pub use crate::actor::ops::{arithmetic::*, collections::*, numbers::*, text::*, time::*};
}

/// Small tools that the extension crates share with the runtime.
pub mod extension {
    pub use crate::base::lines::{BadLine, Line, Lines};
    pub use crate::base::{
        ascii_in, excerpt, gather, host_name, is_unprintable, lock, random_token, whole_microseconds,
    };
    pub use crate::model::json::members::Members;
    pub use crate::runtime::JsonCommand;

    /// An error of the runtime.
    pub fn error(kind: crate::ErrorKind, message: impl Into<String>) -> crate::Error {
        kind.because(message)
    }

    /// The file that opening a store's URL would create.
    #[cfg(feature = "sqlite")]
    pub fn file_to_be_created(url: &str) -> Option<std::path::PathBuf> {
        url.parse::<crate::stores::SqliteOptions>().ok()?.file_to_be_created()
    }

    /// The file that opening a store's URL would create.
    #[cfg(not(feature = "sqlite"))]
    pub fn file_to_be_created(_url: &str) -> Option<std::path::PathBuf> {
        None
    }

    /// Whether the runtime would take a text as an id.
    pub fn is_id(text: &str) -> bool {
        crate::base::limits::check_id("the id", text).is_ok()
    }
}

/// What `ensue-nats` implements to run a cluster.
#[cfg(feature = "__cluster")]
pub mod cluster {
    pub use crate::cluster::wire::write_reply;
    pub use crate::cluster::{LocalPartitions, RoutedCommand, Router, TypeLinks};
    pub use crate::command::Pacer;
}

/// What `ensue-sync` implements and calls to run a replica.
#[cfg(feature = "__replica")]
pub mod replica {
    pub use crate::actor::unreadable;
    pub use crate::adapter::replica::*;
    pub use crate::builder::replica::wrap;
    pub use crate::load::{Ranked, Span, pruned};
    pub use crate::replica::*;
    pub use crate::state::NewSources;
}
