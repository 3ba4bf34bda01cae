//! What every other layer uses: errors, ids, the clock, limits and small tools.

mod clock;
mod error;
mod few;
pub(crate) mod guard;
mod ids;
pub mod limits;
pub(crate) mod lines;
mod store_error;
mod task;
pub(crate) mod telemetry;
mod text;
mod vector;

pub(crate) use clock::{Clock, TimeSource};
pub use clock::{random_token, whole_microseconds};
pub use error::{Error, ErrorKind, Result};
pub(crate) use few::Few;
pub(crate) use guard::describe_panic;
pub use guard::lock;
pub use ids::{EventId, ParseError, SystemId};
pub use limits::EXPORT_LINE_BYTES;
pub use lines::{Line, Lines};
pub use store_error::{StoreError, StoreErrorKind};
pub use task::gather;
pub(crate) use task::{Signal, run_to_end};
pub(crate) use telemetry::{CommandMeters, CommitMeters, LoadMeters};
pub use text::{ascii_in, excerpt, is_unprintable};
pub(crate) use text::{hex, suggest};
pub use vector::{Causality, VectorClock};
