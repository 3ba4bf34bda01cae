//! Loads an actor from the store: as it is now, or as it was.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use jiff::Timestamp;

use super::Timeline;
use super::replay::Replay;
use super::snapshot::writer::Repair;
use crate::actor::ActorType;
use crate::adapter::{Head, Logged, Name, Position, Tenure};
use crate::base::{ErrorKind, Result, SystemId};
use crate::replica::{Wanted, pruned};
use crate::runtime::Core;
use crate::state::{Instance, Link, Progress};

/// An actor that keeps gaining sources is returned after this many catch-ups. Its state is exact all the same, and a
/// command that reads it without the new sources' heads is decided again.
const MOST_ROUNDS: u32 = 3;

/// Where a fold begins.
pub(crate) struct Start {
    pub(crate) instance: Instance,
    /// The instance holds every event that counts, up to here.
    pub(crate) position: Position,
}

/// A point in an actor's past.
#[derive(Clone, Copy)]
pub(crate) enum Cut {
    /// Just after this position.
    Position(Position),
    /// Just before the actor's first event that is later than this.
    Time(Timestamp),
}

impl Tenure {
    /// Whether the name was this holder's just after a position.
    pub(crate) fn holds_at(&self, position: Position) -> bool {
        self.after <= position && self.released.is_none_or(|(released, _)| position < released)
    }
}

impl Cut {
    /// The tenure that was in force.
    pub(crate) fn tenure(self, tenures: &[Tenure]) -> Option<&Tenure> {
        match self {
            Self::Position(position) => tenures.iter().find(|tenure| tenure.holds_at(position)),
            Self::Time(time) => (tenures.iter().take_while(|tenure| tenure.taken_at <= time).last())
                .filter(|tenure| tenure.released.is_none_or(|(_, released)| time < released)),
        }
    }
}

impl Core {
    /// The actor with every committed event, and the log's length as of which that is exact.
    ///
    /// `known` is an earlier committed state to carry on from. It is returned itself when nothing has changed.
    pub(crate) async fn load(
        &self,
        actor_type: &Arc<ActorType>,
        name: &Name,
        mut known: Option<Arc<Instance>>,
    ) -> Result<(Arc<Instance>, Position)> {
        let (mut repair, mut rounds) = (Repair::default(), 0);
        loop {
            let links = known.iter().flat_map(|instance| &instance.progress.links).map(|link| link.name.clone());
            let names: Vec<Name> = std::iter::once(name.clone()).chain(links).collect();
            let (end, heads) = self.log.heads(&names).await?;
            let head = heads.first().copied().unwrap_or_default();
            let heads: HashMap<Name, Head> = names.into_iter().zip(heads).collect();

            let instance = match known.take().filter(|instance| instance.system_id() == head.system_id) {
                Some(instance) if is_current(&instance, &heads) && !may_be_reborn(&instance) => instance,
                earlier if self.replication.is_some() => {
                    Arc::new(Box::pin(self.load_merged(actor_type, name, earlier, end, &heads)).await?)
                }
                earlier => {
                    let start = match self.resume(earlier).await? {
                        Some(start) => start,
                        None => self.latest_start(actor_type, name, head, &mut repair).await?,
                    };
                    if start.position > end {
                        // The snapshot was written after the heads were read.
                        known = Some(Arc::new(start.instance));
                        continue;
                    }
                    Arc::new(self.catch_up(start, name, end, &heads).await?)
                }
            };
            rounds += 1;
            if is_current(&instance, &heads) || rounds == MOST_ROUNDS {
                return Ok((self.snapshots.repair(instance, end, repair), end));
            }
            // It names sources whose heads were not among those read.
            known = Some(instance);
        }
    }

    /// `None` when the log no longer has the instance's last event, as after a restore from a backup.
    pub(crate) async fn resume(&self, earlier: Option<Arc<Instance>>) -> Result<Option<Start>> {
        let Some((last_read, instance)) = earlier.and_then(|instance| Some((instance.progress.last_read?, instance)))
        else {
            return Ok(None);
        };
        let position = self.log.position_of(last_read).await?;
        Ok(position.map(|position| Start { instance: Arc::unwrap_or_clone(instance), position }))
    }

    async fn catch_up(
        &self,
        mut start: Start,
        name: &Name,
        end: Position,
        heads: &HashMap<Name, Head>,
    ) -> Result<Instance> {
        let head = heads.get(name).copied().unwrap_or_default();
        let mut instance = if start.instance.actor_type.aggregates() {
            let progress = &start.instance.progress;
            let is_unchanged = |link: &&Link| link.head.is_some_and(|head| heads.get(&link.name) == Some(&head));
            let mut unchanged: HashSet<Name> =
                progress.links.iter().filter(is_unchanged).map(|link| link.name.clone()).collect();
            unchanged.extend((progress.head == head).then(|| start.instance.name.clone()));
            let mut replay = Replay::open(self, start, end, unchanged).await?;
            while replay.step(self).await?.is_some() {}
            replay.instance
        } else {
            self.caches.replay_cached_events(&mut start.instance, head).await?;
            if start.instance.progress.head != head {
                let mut run = self.caches.recorder(&start.instance);
                self.read_own_events(&mut start, end, &mut run).await?;
                self.caches.cache_events(run);
            }
            start.instance
        };
        if instance.name != *name || (head.system_id.is_some() && instance.progress.head != head) {
            return Err(ErrorKind::UnreadableEvent.because(format!(
                "the events of {name} replay to {}; a handler that sets `{}` has changed, or the log is damaged",
                instance.name, instance.actor_type.table.model.identified_by
            )));
        }
        instance.progress.head = head;
        instance.progress.links.iter_mut().for_each(|link| link.head = heads.get(&link.name).copied());
        Ok(instance)
    }

    /// The actor before any event, under the first name that it had.
    pub(crate) async fn first_start(
        &self,
        actor_type: &Arc<ActorType>,
        name: &Name,
        holder: Option<SystemId>,
    ) -> Result<Start> {
        let first = match holder {
            Some(holder) => self.log.names(holder).await?.into_iter().next(),
            None => None,
        };
        let name = first.map_or_else(|| name.clone(), |tenure| tenure.name);
        Ok(Start {
            instance: Instance::initial(actor_type, name, Head { system_id: holder, last_event: None })?,
            position: 0,
        })
    }

    /// Folds `holder` as far as `cut`. The replay can then go on to `until`.
    pub(crate) async fn replay_to(
        &self,
        actor_type: &Arc<ActorType>,
        name: &Name,
        holder: Option<SystemId>,
        cut: Cut,
        until: Position,
    ) -> Result<Timeline> {
        let mut replay = if self.replication.is_some() {
            let heads = HashMap::new();
            let wanted = Wanted { actor_type, name, stream: holder, until, heads: &heads };
            Timeline::Merged(Box::new(self.open_merger(&wanted, None, cut).await?))
        } else {
            let start = match self.start_before(actor_type, holder, cut, until).await? {
                Some(start) => start,
                None => self.first_start(actor_type, name, holder).await?,
            };
            Timeline::Log(Box::new(Replay::open(self, start, until, HashSet::new()).await?))
        };
        let is_before_cut = |next: &Logged| match cut {
            Cut::Position(position) => next.position <= position,
            Cut::Time(time) => next.event.created_at <= time,
        };
        while replay.peek(self).await?.is_some_and(is_before_cut) {
            replay.step(self).await?;
        }
        Ok(replay)
    }

    /// `holder` as it was at `cut`.
    pub(crate) async fn load_at(
        &self,
        actor_type: &Arc<ActorType>,
        name: &Name,
        holder: Option<SystemId>,
        cut: Cut,
    ) -> Result<Arc<Instance>> {
        let until = match cut {
            Cut::Position(position) => position,
            Cut::Time(_) => self.log_end().await?,
        };
        let instance = self.replay_to(actor_type, name, holder, cut, until).await?.into_instance();
        // Without sources, only a replica's base can bring in an event from after the cut.
        if matches!(cut, Cut::Time(time) if instance.progress.latest_time > Some(time)) && !actor_type.aggregates() {
            return Err(pruned(name));
        }
        Ok(Arc::new(instance))
    }
}

/// On a replica, the system id that a released name gives next depends on more than its head.
fn may_be_reborn(instance: &Instance) -> bool {
    let Progress { merged, head, .. } = &instance.progress;
    merged.is_some() && head.system_id.is_none() && head.last_event.is_some()
}

fn is_current(instance: &Instance, heads: &HashMap<Name, Head>) -> bool {
    let Instance { name, progress, .. } = instance;
    heads.get(name) == Some(&progress.head)
        && progress.links.iter().all(|link| link.head.is_some() && heads.get(&link.name) == link.head.as_ref())
}
