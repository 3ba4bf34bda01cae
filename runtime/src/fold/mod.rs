//! State is a fold: an actor's events, and those of the sources that it names, applied in log order.

mod instance;
mod links;
mod load;
mod merge;
pub(crate) mod merged;
mod own;
mod replay;
mod timeline;

pub(crate) use instance::{Instance, Lineage, Progress};
pub(crate) use load::{Cut, Start};
pub(crate) use merge::{Merge, Reader};
use replay::Replay;
pub(crate) use timeline::Timeline;
