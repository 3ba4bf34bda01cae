//! Loads an actor as it is now.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::replay::Replay;
use super::replica::ReplicaFold;
use super::shared_caches::SharedCaches;
use super::snapshot::writer::{Repair, Snapshots};
use super::timeline::Cut;
use crate::actor::{ActorType, Registry};
use crate::adapter::{Bookmark, EventStore, Head, LogReader, Name, Position, SnapshotStore};
use crate::base::{ErrorKind, Result, SystemId};
use crate::state::{Instance, Link};

/// An actor that keeps gaining sources is returned after this many catch-ups. Its state is exact all the same, and a
/// command that reads it without the new sources' heads is decided again.
const MOST_ROUNDS: u32 = 3;

/// Loads the actors of one partition. It only reads the log, though it may write snapshots.
pub(crate) struct Loader {
    pub(crate) registry: Arc<Registry>,
    pub(crate) log: LogReader,
    pub(crate) snapshots: Arc<Snapshots>,
    pub(crate) caches: Arc<SharedCaches>,
    pub(crate) replica: Option<Arc<dyn ReplicaFold>>,
}

/// One actor. A name alone may have belonged to several.
#[derive(Clone, Copy)]
pub(crate) struct ActorRef<'a> {
    pub(crate) actor_type: &'a Arc<ActorType>,
    pub(crate) name: &'a Name,
    /// `None` when it has no event of its own.
    pub(crate) system_id: Option<SystemId>,
}

/// The actor to load, and how far.
pub(crate) struct Wanted<'a> {
    pub(crate) actor: ActorRef<'a>,
    pub(crate) until: Position,
    /// Those of its own and its sources' heads at `until` that are known.
    pub(crate) heads: &'a HashMap<Name, Head>,
}

/// Where a fold begins.
pub(crate) struct Start {
    pub(crate) instance: Instance,
    /// The instance holds every event that counts, up to here.
    pub(crate) position: Position,
}

impl Loader {
    /// `node` names this process in the snapshots that it takes.
    pub(crate) fn new(
        registry: &Arc<Registry>,
        log: &Arc<dyn EventStore>,
        snapshots: Arc<dyn SnapshotStore>,
        caches: SharedCaches,
        node: &str,
        replica: Option<Arc<dyn ReplicaFold>>,
    ) -> Self {
        let (log, caches) = (LogReader::new(log), Arc::new(caches));
        let snapshots = Arc::new(Snapshots::new(snapshots, log.clone(), Arc::clone(&caches), node.to_owned()));
        Self { registry: Arc::clone(registry), log, snapshots, caches, replica }
    }

    /// The actor with every committed event.
    ///
    /// `known` is an earlier committed state to carry on from. It is returned itself when nothing has changed.
    pub(crate) async fn load(
        &self,
        actor_type: &Arc<ActorType>,
        name: &Name,
        mut known: Option<Arc<Instance>>,
    ) -> Result<Arc<Instance>> {
        let (mut repair, mut rounds, mut restarts) = (Repair::default(), 0, 0);
        loop {
            let links = known.iter().flat_map(|instance| &instance.progress.links).map(|link| link.name.clone());
            let names: Vec<Name> = std::iter::once(name.clone()).chain(links).collect();
            let (until, heads) = self.log.heads(&names).await?;
            let head = heads.first().copied().unwrap_or_default();
            let heads: HashMap<Name, Head> = names.into_iter().zip(heads).collect();
            let actor = ActorRef { actor_type, name, system_id: head.system_id };
            let wanted = Wanted { actor, until, heads: &heads };

            let instance = match (known.take().filter(|known| known.system_id() == head.system_id), &self.replica) {
                (earlier, Some(replica)) => replica.load(self, &wanted, earlier).await?,
                (Some(instance), None) if wanted.is_met_by(&instance) => instance,
                (earlier, None) => {
                    let start = match self.resume(earlier).await? {
                        Some(start) => start,
                        None => self.latest_start(&wanted, &mut repair).await?,
                    };
                    if start.position > until {
                        // The snapshot was written after the heads were read.
                        known = Some(Arc::new(start.instance));
                        continue;
                    }
                    // One stream is checked by its head. Several must be shown to come from one history.
                    let (end, read_before) = match actor_type.aggregates() && start.position < until {
                        true => (self.log.identify(Bookmark::at(until)).await?, start.instance.progress.last_read),
                        false => (Bookmark::default(), None),
                    };
                    let caught_up = self.catch_up(start, &wanted).await;
                    let to_find = read_before.into_iter().chain(head.last_event.filter(|_| caught_up.is_err()));
                    if !self.log.has_events(to_find).await? || !self.log.has(end).await? {
                        // The log went back between two reads.
                        restarts += 1;
                        if restarts < MOST_ROUNDS {
                            continue;
                        }
                        caught_up?;
                        return Err(
                            ErrorKind::Unavailable.because(format!("the log kept going back while {name} was read"))
                        );
                    }
                    Arc::new(caught_up?)
                }
            };
            rounds += 1;
            if wanted.is_met_by(&instance) || rounds == MOST_ROUNDS {
                return Ok(self.snapshots.repair(instance, until, repair));
            }
            // It names sources whose heads were not among those read.
            known = Some(instance);
        }
    }

    /// Finds where in the log a fold can carry on from an earlier state.
    ///
    /// `None` when the log no longer has the instance's last event, as after a restore from a backup.
    pub(crate) async fn resume(&self, earlier: Option<Arc<Instance>>) -> Result<Option<Start>> {
        let Some((last_read, instance)) = earlier.and_then(|instance| Some((instance.progress.last_read?, instance)))
        else {
            return Ok(None);
        };
        let position = self.log.position_of(last_read).await?;
        Ok(position.map(|position| Start { instance: Arc::unwrap_or_clone(instance), position }))
    }

    async fn catch_up(&self, mut start: Start, wanted: &Wanted<'_>) -> Result<Instance> {
        let (name, head, end) = (wanted.actor.name, wanted.head(), wanted.until);
        let mut instance = if start.instance.actor_type.aggregates() {
            let mut unchanged = wanted.unchanged_sources(&start.instance);
            unchanged.extend((start.instance.progress.head == head).then(|| start.instance.name.clone()));
            // The first read of these heads may have been of a log that has gone back since.
            let names: Vec<Name> = unchanged.drain().collect();
            let heads = if names.is_empty() { Vec::new() } else { self.log.heads(&names).await?.1 };
            let still = names.into_iter().zip(heads).filter(|(name, head)| wanted.heads.get(name) == Some(head));
            let mut replay = Replay::open(self, start, end, still.map(|(name, _)| name).collect()).await?;
            while replay.fold_next(self, Cut::END).await?.is_some() {}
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
                instance.name,
                instance.actor_type.model().identified_by
            )));
        }
        wanted.set_heads(&mut instance);
        Ok(instance)
    }

    /// The actor before any event, under the first name that it had.
    pub(super) async fn first_start(&self, ActorRef { actor_type, name, system_id }: ActorRef<'_>) -> Result<Start> {
        let first = match system_id {
            Some(system_id) => self.log.names(system_id).await?.into_iter().next(),
            None => None,
        };
        let (name, head) = (first.map_or_else(|| name.clone(), |held| held.name), Head { system_id, last_event: None });
        Ok(Start { instance: Instance::initial(actor_type, name, head)?, position: 0 })
    }
}

impl Wanted<'_> {
    /// Whether an instance already has the heads that are wanted, its sources' included.
    pub(crate) fn is_met_by(&self, instance: &Instance) -> bool {
        let Instance { name, progress, .. } = instance;
        self.heads.get(name) == Some(&progress.head)
            && progress.links.iter().all(|link| link.head.is_some() && self.heads.get(&link.name) == link.head.as_ref())
    }

    pub(crate) fn head(&self) -> Head {
        self.heads.get(self.actor.name).copied().unwrap_or_default()
    }

    /// The sources of an instance that have had no event since it read them.
    pub(crate) fn unchanged_sources(&self, instance: &Instance) -> HashSet<Name> {
        let is_unchanged = |link: &&Link| link.head.is_some_and(|head| self.heads.get(&link.name) == Some(&head));
        instance.progress.links.iter().filter(is_unchanged).map(|link| link.name.clone()).collect()
    }

    /// Records that an instance has caught up with these heads.
    pub(crate) fn set_heads(&self, instance: &mut Instance) {
        instance.progress.head = self.head();
        instance.progress.links.iter_mut().for_each(|link| link.head = self.heads.get(&link.name).copied());
    }
}
