//! Loads an actor on a replica, from the latest state that nothing has arrived late for.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::segment::Segment;
use super::{Merged, Merger, pruned};
use crate::actor::ActorType;
use crate::adapter::replica::{Rank, Stamp, echo};
use crate::adapter::{Head, Name, Position, Range};
use crate::base::{ErrorKind, Result, SystemId};
use crate::load::{Cut, Start};
use crate::runtime::Core;
use crate::state::Instance;

/// The actor to fold, and how far.
pub(crate) struct Wanted<'a> {
    pub(crate) actor_type: &'a Arc<ActorType>,
    pub(crate) name: &'a Name,
    pub(crate) stream: Option<SystemId>,
    pub(crate) until: Position,
    /// Those of its own and its sources' heads at `until` that are known.
    pub(crate) heads: &'a HashMap<Name, Head>,
}

impl Instance {
    pub(crate) fn merged(&mut self) -> &mut Merged {
        self.progress.merged.get_or_insert_default()
    }
}

impl Core {
    pub(crate) async fn streams_under(&self, name: &Name) -> Result<Vec<SystemId>> {
        match &self.replication {
            Some(replication) => Ok(replication.streams_under(name).await?),
            None => Ok(Vec::new()),
        }
    }

    /// The actor with all that has arrived up to `end`, where it and its sources have `heads`.
    pub(crate) async fn load_merged(
        &self,
        actor_type: &Arc<ActorType>,
        name: &Name,
        earlier: Option<Arc<Instance>>,
        end: Position,
        heads: &HashMap<Name, Head>,
    ) -> Result<Instance> {
        let head = heads.get(name).copied().unwrap_or_default();
        let wanted = Wanted { actor_type, name, stream: head.system_id, until: end, heads };
        let mut merger = self.open_merger(&wanted, earlier, Cut::Position(end)).await?;

        let threshold = usize::try_from(actor_type.table.model.event_threshold).unwrap_or(usize::MAX);
        if let Some(steps) = merger.steps_to_lagging_state(threshold / 2).filter(|steps| *steps >= threshold) {
            let (mut last, mut through) = (None, None);
            for _ in 0..steps {
                through = merger.next_rank();
                last = merger.step(self).await?;
            }
            if let Some(mut lagging) = last.map(|last| merger.lagging_state(&last, through)) {
                self.snapshot_if_due(&mut lagging, end);
                (merger.instance.lineage, merger.instance.since_snapshot) = (lagging.lineage, 0);
            }
        }
        let mut instance = merger.finish(self).await?;
        if instance.name != *name {
            let (has, store) = (&instance.name, "the replica's log is damaged");
            return Err(ErrorKind::UnreadableEvent.because(format!("the events of {name} merge to {has}; {store}")));
        }
        if head.system_id.is_some() && instance.progress.head != head {
            return Err(pruned(name));
        }
        instance.progress.head = head;
        instance.progress.links.iter_mut().for_each(|link| link.head = heads.get(&link.name).copied());
        self.snapshot_if_due(&mut instance, end);
        if let Some(replication) = self.replication.as_ref().filter(|_| head.system_id.is_none()) {
            instance.merged().next_stream = Some(replication.next_stream(name, head).await?);
        }
        Ok(instance)
    }

    /// A replica may only ever read an actor, so its loads take snapshots too.
    fn snapshot_if_due(&self, instance: &mut Instance, position: Position) {
        if let Some(after_version) = self.snapshots.take_if_due(instance) {
            self.snapshots.save(Arc::new(instance.clone()), position, after_version);
        }
    }

    /// Prepares to fold an actor from a state that holds nothing after `cut`.
    pub(crate) async fn open_merger(
        &self,
        wanted: &Wanted<'_>,
        earlier: Option<Arc<Instance>>,
        cut: Cut,
    ) -> Result<Merger> {
        let unwritten = wanted.stream.and_then(|stream| self.snapshots.unwritten(stream));
        for instance in earlier.into_iter().chain(unwritten) {
            if let Some(merger) = self.merge_from(wanted, instance, cut).await? {
                return Ok(merger);
            }
        }
        if let Some(stream) = wanted.stream {
            for instance in self.snapshots_newest_first(wanted.actor_type, stream, wanted.until).await {
                if let Some(merger) = self.merge_from(wanted, Arc::new(instance), cut).await? {
                    return Ok(merger);
                }
            }
        }
        self.merge_from_nothing(wanted).await
    }

    async fn merge_from(&self, wanted: &Wanted<'_>, instance: Arc<Instance>, cut: Cut) -> Result<Option<Merger>> {
        let Some(Start { mut instance, position }) = self.resume(Some(instance)).await? else { return Ok(None) };
        let is_too_late = match cut {
            Cut::Position(cut) => position > cut,
            Cut::Time(time) => instance.progress.latest_time > Some(time),
        };
        if is_too_late || position > wanted.until {
            return Ok(None);
        }
        let last_read = self.log.read(&Range::after(position - 1, 1)).await?.pop();
        let rank = last_read
            .and_then(|last_read| Some(Rank { lamport: Stamp::of(&last_read.event)?.lamport, id: last_read.event.id }));
        instance.merged().through = instance.merged().through.max(rank);

        let links = instance.progress.links.iter();
        let standing = links.filter(|link| link.head.is_some() && link.head.as_ref() == wanted.heads.get(&link.name));
        let mut unchanged: HashSet<Name> = standing.map(|link| link.name.clone()).collect();
        if !unchanged.contains(&echo()) {
            unchanged.clear();
        }
        let own = match wanted.stream {
            Some(stream) => Segment::read(self, wanted.actor_type, stream, position, wanted.until).await?,
            None => Segment::default(),
        };
        if !own.is_whole_after(instance.progress.version) {
            return Ok(None);
        }
        Merger::open(self, Start { instance, position }, own, wanted.until, &unchanged).await
    }

    async fn merge_from_nothing(&self, wanted: &Wanted<'_>) -> Result<Merger> {
        let Wanted { actor_type, name, stream, until, .. } = *wanted;
        let mut own = match stream {
            Some(stream) => self.whole_segment(actor_type, name, stream, until).await?,
            None => Segment::default(),
        };
        let first_name = own.events.first().map_or(name, |first| &first.logged.event.name);
        let mut instance =
            Instance::initial(actor_type, first_name.clone(), Head { system_id: stream, last_event: None })?;
        instance.merged();
        instance.watch_echo();
        if let Some(base) = own.base.take() {
            self.start_from_base(&mut instance, &base)?;
        }
        let merger = Merger::open(self, Start { instance, position: 0 }, own, until, &HashSet::new()).await?;
        merger.ok_or_else(|| ErrorKind::Store.because(format!("{name} cannot be folded from its first event")))
    }
}
