//! The fold on a replica, whose log is in order of arrival: read what is new, put it in the order that all replicas
//! share, and start from an earlier state when some of it belongs before what was already applied.

mod apply;
#[path = "../../../extensions/sync/src/order/arrange.rs"]
mod arrange;
mod base;
mod history;
mod inspect;
mod load;
mod merger;
#[path = "../../../extensions/sync/src/order/by_lamport.rs"]
mod ranked;
#[path = "../../../extensions/sync/src/order/segment.rs"]
mod segment;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::adapter::replica::Rank;
use crate::base::{EventId, SystemId};
pub(crate) use base::pruned;
pub(crate) use history::NewSources;
pub use inspect::{Inspection, inspect};
pub(crate) use load::Wanted;
pub(crate) use merger::Merger;
pub(crate) use ranked::{Ranked, Span};

/// What [`Progress`](super::Progress) needs besides on a replica.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Merged {
    /// The greatest rank read, unless the anchor's is greater: a command learns no rank for its events.
    through: Option<Rank>,
    /// For each source that is read with its history, the last event read.
    pub(crate) read_to: BTreeMap<SystemId, EventId>,
    /// The latest of its own events that count and yet had no effect.
    left_out: Vec<EventId>,
    /// The system id that it will have, while it has none.
    #[serde(skip)]
    pub(crate) next_stream: Option<SystemId>,
}
