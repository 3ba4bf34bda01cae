//! Loads an actor on a replica, from the latest state that nothing has arrived late for.

use std::collections::HashSet;
use std::sync::Arc;

use super::merger::Merger;
use super::{Base, Replica, Resumption, rename_marker};
use crate::actor::{ActorType, Registry};
use crate::adapter::replica::{Rank, Stamp};
use crate::adapter::{Head, Position};
use crate::base::{ErrorKind, Result};
use crate::load::{ActorRef, Cut, Loader, Start, Wanted, decode_snapshot, pruned};
use crate::state::{Instance, Link, NewSources, Progress, ReplicaProgress, Size};

impl Instance {
    pub(super) fn merged(&mut self) -> &mut ReplicaProgress {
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
        let (ActorRef { actor_type, name, .. }, head, until) = (wanted.actor, wanted.head(), wanted.until);
        let mut merger = self.open_merger(loader, wanted, earlier, Cut::Position(until)).await?;
        let threshold = usize::try_from(actor_type.model().event_threshold).unwrap_or(usize::MAX);
        if !actor_type.aggregates()
            && let Some(steps) =
                merger.schedule.steps_to_lagging_state(threshold / 2).filter(|steps| *steps >= threshold)
        {
            let mut lagging = merger.lagging_state(loader, steps).await?;
            snapshot_if_due(loader, &mut lagging, until);
            (merger.instance.lineage, merger.instance.since_snapshot) = (lagging.lineage, 0);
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
            instance.merged().next_system_id = Some(self.0.next_system_id(name, head).await?);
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
        let ActorRef { actor_type, system_id, .. } = wanted.actor;
        let unwritten = system_id.and_then(|system_id| loader.snapshots.unwritten(system_id));
        for instance in earlier.into_iter().chain(unwritten) {
            if let Some(merger) = self.merge_from(loader, wanted, instance, cut).await? {
                return Ok(merger);
            }
        }
        if let Some(system_id) = system_id {
            let snapshots = loader.snapshots_until(actor_type, system_id, wanted.until).await;
            for instance in
                snapshots.iter().filter_map(|snapshot| decode_snapshot(actor_type, system_id, snapshot).ok())
            {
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
        if !unchanged.contains(&rename_marker()) {
            unchanged.clear();
        }
        let from = resumption(&loader.registry, &instance.actor_type, &instance.progress, (position, wanted.until));
        let Some(schedule) = Arc::clone(&self.0).schedule(instance.actor_type.model(), from).await? else {
            return Ok(None);
        };
        Merger::new(self, instance, schedule, wanted.until).with_sources(&unchanged).await
    }

    async fn merge_from_nothing(&self, loader: &Loader, wanted: &Wanted<'_>) -> Result<Merger> {
        let ActorRef { actor_type, name, system_id } = wanted.actor;
        let head = Head { system_id, last_event: None };
        let from =
            resumption(&loader.registry, actor_type, &Progress { head, ..Progress::default() }, (0, wanted.until));
        let schedule = Arc::clone(&self.0).schedule(actor_type.model(), from).await?.ok_or_else(|| pruned(name))?;
        let (first_name, base) = schedule.beginning();
        let mut instance = Instance::initial(actor_type, first_name.unwrap_or(name).clone(), head)?;
        instance.merged();
        if actor_type.aggregates() {
            instance.progress.links.push(Link::watching(rename_marker()));
            instance.progress.links.sort_by(|a, b| a.name.cmp(&b.name));
        }
        base.into_iter().try_for_each(|base| start_from_base(&mut instance, base))?;
        let merger = Merger::new(self, instance, schedule, wanted.until).with_sources(&HashSet::new()).await?;
        merger.ok_or_else(|| ErrorKind::Store.because(format!("{name} cannot be folded from its first event")))
    }

    /// Applies the earlier events of sources that `instance` has just linked with their history: up to a rank, or else all.
    pub(super) async fn apply_history(
        &self,
        registry: &Registry,
        instance: &mut Instance,
        sources: NewSources<'_>,
        (through, until): (Option<Rank>, Position),
    ) -> Result<()> {
        let from = Resumption { through, ..resumption(registry, &instance.actor_type, &instance.progress, (0, until)) };
        for (name, event) in self.0.history(sources, from).await? {
            if instance.link(&name).is_some() {
                instance.read_source(registry, &name, &event)?;
            }
        }
        Ok(())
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
    instance.size = Size::measured(base.state.len());
    let progress = &mut instance.progress;
    (progress.applied, progress.last_applied) = (base.applied, base.last_applied);
    progress.latest_time = base.last_applied.map(|(_, time)| time);
    instance.merged().through = base.through;
    Ok(())
}

fn resumption(
    registry: &Registry,
    actor_type: &ActorType,
    progress: &Progress,
    unread: (Position, Position),
) -> Resumption {
    let merged = progress.merged.as_deref();
    let sources = actor_type.source_names.iter().filter_map(|name| registry.type_stored_as(name));
    Resumption {
        system_id: progress.head.system_id,
        version: progress.version,
        through: merged.and_then(|merged| merged.through),
        read_to: merged.map(|merged| merged.read_to.clone()).unwrap_or_default(),
        unread,
        source_types: sources.map(|source| (Arc::clone(&source.name), source.model().disjoint)).collect(),
    }
}
