//! What every other layer uses: errors, ids, the clock, limits and small tools.

mod blocking;
mod clock;
mod error;
mod fault;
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

pub(crate) use blocking::{is_abandoned, on_a_blocking_thread};
pub(crate) use clock::{Clock, TimeSource};
pub use clock::{random_token, whole_microseconds};
pub use error::{Error, ErrorKind, Result};
pub use fault::Fault;
pub(crate) use few::Few;
pub(crate) use guard::describe_panic;
pub use ids::{EventId, ParseError, SystemId, host_name};
pub use limits::EXPORT_LINE_BYTES;
pub use lines::{Line, Lines};
pub use store_error::{StoreError, StoreErrorKind};
pub(crate) use task::{RaiseOnDrop, Signal, Tasks, run_to_end};
pub use task::{gather, lock};
pub(crate) use telemetry::{CommandMeters, CommitMeters, LoadMeters};
pub use text::{ascii_in, excerpt, is_unprintable};
pub(crate) use text::{hex, suggest};
pub use vector::{Causality, VectorClock};
