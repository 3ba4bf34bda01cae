//! An actor's past, a step at a time, in the order of whichever kind of store it is on.

use super::replay::Replay;
use crate::adapter::Logged;
use crate::base::Result;
use crate::replica::Merger;
use crate::runtime::Core;
use crate::state::Instance;

pub(crate) enum Timeline {
    Log(Box<Replay>),
    Merged(Box<Merger>),
}

impl Timeline {
    /// The actor as folded so far.
    pub(crate) fn instance(&self) -> &Instance {
        match self {
            Self::Log(replay) => &replay.instance,
            Self::Merged(merger) => &merger.instance,
        }
    }

    pub(crate) fn into_instance(self) -> Instance {
        match self {
            Self::Log(replay) => replay.instance,
            Self::Merged(merger) => merger.instance,
        }
    }

    /// The next event that counts for this actor.
    pub(crate) async fn peek(&mut self, core: &Core) -> Result<Option<&Logged>> {
        match self {
            Self::Log(replay) => replay.peek(core).await,
            Self::Merged(merger) => Ok(merger.peek()),
        }
    }

    /// Folds the next event and returns it.
    pub(crate) async fn step(&mut self, core: &Core) -> Result<Option<Logged>> {
        match self {
            Self::Log(replay) => replay.step(core).await,
            Self::Merged(merger) => merger.step(core).await,
        }
    }
}
