//! State is a fold: an actor's events, and those of the sources that it names, applied in log order.

mod instance;
mod links;
mod load;
mod merge;
mod own;
mod replay;

pub(crate) use instance::{Instance, Lineage, Progress};
pub(crate) use load::{Cut, Start};
pub(crate) use merge::{Merge, Reader};
pub(crate) use replay::Replay;
