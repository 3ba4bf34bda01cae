//! Loads an actor on a replica, from the latest state that nothing has arrived late for.

use std::collections::HashSet;
use std::sync::Arc;

use super::merger::Merger;
use super::segment::Segment;
use super::{Base, Replica, echo};
use crate::adapter::replica::{Rank, Stamp};
use crate::adapter::{Head, Position};
use crate::base::{ErrorKind, Result};
use crate::load::{Cut, Loader, Start, Timeline, Wanted, pruned};
use crate::state::{Instance, Link, Merged};

impl Instance {
    pub(super) fn merged(&mut self) -> &mut Merged {
        self.progress.merged.get_or_insert_default()
    }
}

impl Replica {
    pub(super) async fn load_merged(
        &self,
        loader: &Loader,
        wanted: &Wanted<'_>,
        earlier: Option<Arc<Instance>>,
    ) -> Result<Instance> {
        let (&Wanted { actor_type, name, until, .. }, head) = (wanted, wanted.head());
        let mut merger = self.open_merger(loader, wanted, earlier, Cut::Position(until)).await?;

        let threshold = usize::try_from(actor_type.model().event_threshold).unwrap_or(usize::MAX);
        if let Some(steps) = merger.steps_to_lagging_state(threshold / 2).filter(|steps| *steps >= threshold) {
            let (mut last, mut through) = (None, None);
            for _ in 0..steps {
                through = merger.next_rank();
                last = merger.step(loader, Cut::END).await?;
            }
            if let Some(mut lagging) = last.map(|last| merger.lagging_state(&last, through)) {
                snapshot_if_due(loader, &mut lagging, until);
                (merger.instance.lineage, merger.instance.since_snapshot) = (lagging.lineage, 0);
            }
        }
        let mut instance = merger.finish(loader).await?;
        if instance.name != *name {
            let (has, store) = (&instance.name, "the replica's log is damaged");
            return Err(ErrorKind::UnreadableEvent.because(format!("the events of {name} merge to {has}; {store}")));
        }
        if head.system_id.is_some() && instance.progress.head != head {
            return Err(pruned(name));
        }
        wanted.set_heads(&mut instance);
        snapshot_if_due(loader, &mut instance, until);
        if head.system_id.is_none() {
            instance.merged().next_system_id = Some(self.0.next_stream(name, head).await?);
        }
        Ok(instance)
    }

    /// Prepares to fold an actor from a state that holds nothing after `cut`.
    pub(super) async fn open_merger(
        &self,
        loader: &Loader,
        wanted: &Wanted<'_>,
        earlier: Option<Arc<Instance>>,
        cut: Cut,
    ) -> Result<Merger> {
        let unwritten = wanted.system_id.and_then(|stream| loader.snapshots.unwritten(stream));
        for instance in earlier.into_iter().chain(unwritten) {
            if let Some(merger) = self.merge_from(loader, wanted, instance, cut).await? {
                return Ok(merger);
            }
        }
        if let Some(stream) = wanted.system_id {
            for instance in loader.snapshots_newest_first(wanted.actor_type, stream, wanted.until).await {
                if let Some(merger) = self.merge_from(loader, wanted, Arc::new(instance), cut).await? {
                    return Ok(merger);
                }
            }
        }
        self.merge_from_nothing(loader, wanted).await
    }

    async fn merge_from(
        &self,
        loader: &Loader,
        wanted: &Wanted<'_>,
        instance: Arc<Instance>,
        cut: Cut,
    ) -> Result<Option<Merger>> {
        let Some(Start { mut instance, position }) = loader.resume(Some(instance)).await? else { return Ok(None) };
        let is_too_late = match cut {
            Cut::Position(cut) => position > cut,
            Cut::Time(time) => instance.progress.latest_time > Some(time),
        };
        if is_too_late || position > wanted.until {
            return Ok(None);
        }
        let last_read = loader.log.event_at(position).await?;
        let rank = last_read
            .and_then(|last_read| Some(Rank { lamport: Stamp::of(&last_read.event)?.lamport, id: last_read.event.id }));
        instance.merged().through = instance.merged().through.max(rank);

        let mut unchanged = wanted.unchanged_sources(&instance);
        if !unchanged.contains(&echo()) {
            unchanged.clear();
        }
        let own = match wanted.system_id {
            Some(stream) => self.0.segment(wanted.actor_type.model(), stream, position, wanted.until).await?,
            None => Segment::default(),
        };
        if !own.is_whole_after(instance.progress.version) {
            return Ok(None);
        }
        Merger::open(self, &loader.registry, Start { instance, position }, own, wanted.until, &unchanged).await
    }

    async fn merge_from_nothing(&self, loader: &Loader, wanted: &Wanted<'_>) -> Result<Merger> {
        let Wanted { actor_type, name, system_id: stream, until, .. } = *wanted;
        let mut own = match stream {
            Some(stream) => {
                self.0.whole_segment(actor_type.model(), stream, until).await?.ok_or_else(|| pruned(name))?
            }
            None => Segment::default(),
        };
        let first_name = own.events.first().map_or(name, |first| &first.logged.event.name);
        let mut instance =
            Instance::initial(actor_type, first_name.clone(), Head { system_id: stream, last_event: None })?;
        instance.merged();
        if actor_type.aggregates() {
            instance.progress.links.push(Link::watching(echo()));
            instance.progress.links.sort_by(|a, b| a.name.cmp(&b.name));
        }
        if let Some(base) = own.base.take() {
            start_from_base(&mut instance, &base)?;
        }
        let merger =
            Merger::open(self, &loader.registry, Start { instance, position: 0 }, own, until, &HashSet::new()).await?;
        merger.ok_or_else(|| ErrorKind::Store.because(format!("{name} cannot be folded from its first event")))
    }
}

/// A replica may only ever read an actor, so its loads take snapshots too.
fn snapshot_if_due(loader: &Loader, instance: &mut Instance, position: Position) {
    if let Some(after_version) = loader.snapshots.take_if_due(instance) {
        loader.snapshots.save(Arc::new(instance.clone()), position, after_version);
    }
}

fn start_from_base(instance: &mut Instance, base: &Base) -> Result<()> {
    let state = if base.fingerprint == instance.actor_type.fingerprint_text() {
        instance.actor_type.decode_state(&base.state)
    } else if let Some(migrate) = &instance.actor_type.table.migrate_pruned {
        migrate(&base.state).map_err(|problem| format!("its migration failed: {problem}"))
    } else {
        Err("another version of the model folded it; let the backfill finish or, where retention has deleted \
                 them, add `migrate_pruned` to the builder"
            .to_owned())
    };
    instance.state = state.map_err(|problem| {
        let name = &instance.name;
        ErrorKind::UnreadableEvent.because(format!("{name} has a state in place of its first events, but {problem}"))
    })?;
    let progress = &mut instance.progress;
    (progress.applied, progress.last_applied) = (base.applied, base.last_applied);
    progress.latest_time = base.last_applied.map(|(_, time)| time);
    instance.merged().through = base.through;
    Ok(())
}
