//! Loads an actor as it was, and steps through its past.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use async_trait::async_trait;
use jiff::Timestamp;

use super::loader::ActorRef;
use super::replay::Replay;
use super::{Loader, Wanted, pruned};
use crate::adapter::{Logged, Position, Tenure};
use crate::base::Result;
use crate::state::Instance;

/// A point in an actor's past.
#[derive(Clone, Copy)]
pub(crate) enum Cut {
    /// Just after this position.
    Position(Position),
    /// Just before the actor's first event that is later than this.
    Time(Timestamp),
}

impl Cut {
    /// After every event.
    pub(crate) const END: Self = Self::Position(Position::MAX);

    pub(crate) fn is_after(self, logged: &Logged) -> bool {
        match self {
            Self::Position(position) => logged.position <= position,
            Self::Time(time) => logged.event.created_at <= time,
        }
    }

    /// Which of the holders of a name, or of the names of an actor, applied at this point.
    pub(crate) fn tenure(self, tenures: &[Tenure]) -> Option<&Tenure> {
        match self {
            Self::Position(position) => tenures.iter().find(|tenure| tenure.holds_at(position)),
            Self::Time(time) => (tenures.iter().take_while(|tenure| tenure.taken_at <= time).last())
                .filter(|tenure| tenure.released.is_none_or(|(_, released)| time < released)),
        }
    }
}

/// An actor's past, one event at a time.
#[async_trait]
pub(crate) trait Timeline: Send + Sync {
    /// The actor as folded so far.
    fn instance(&self) -> &Instance;

    /// Folds the next event that counts for the actor and returns it, unless that comes after `cut`.
    async fn step(&mut self, loader: &Loader, cut: Cut) -> Result<Option<Logged>>;
}

impl Loader {
    /// Folds an actor as far as `cut`. The timeline can then go on to `until`.
    pub(crate) async fn replay_to(&self, actor: ActorRef<'_>, cut: Cut, until: Position) -> Result<Box<dyn Timeline>> {
        if let Some(replica) = &self.replica {
            return replica.replay_to(self, &Wanted { actor, until, heads: &HashMap::new() }, cut).await;
        }
        let start = match self.start_before(actor, cut, until).await? {
            Some(start) => start,
            None => self.first_start(actor).await?,
        };
        let mut replay = Box::new(Replay::open(self, start, until, HashSet::new()).await?);
        while replay.fold_next(self, cut).await?.is_some() {}
        Ok(replay)
    }

    /// An actor as it was at `cut`.
    pub(crate) async fn load_at(&self, actor: ActorRef<'_>, cut: Cut) -> Result<Arc<Instance>> {
        let until = match cut {
            Cut::Position(position) => position,
            Cut::Time(_) => self.log.end().await?,
        };
        let instance = self.replay_to(actor, cut, until).await?.instance().clone();
        // Without sources, a later event can only have come from a state that replaces deleted events.
        if matches!(cut, Cut::Time(time) if instance.progress.latest_time > Some(time))
            && !actor.actor_type.aggregates()
        {
            return Err(pruned(actor.name));
        }
        Ok(Arc::new(instance))
    }
}
