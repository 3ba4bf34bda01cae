//! Applies a replica's schedule to an instance, one event at a time, following its links as they change.

use std::collections::{HashMap, HashSet};

use async_trait::async_trait;

use super::apply::Applier;
use super::store::{Schedule, Step};
use super::{RankedEvent, ReadSoFar, Replica, rename_marker};
use crate::actor::Registry;
use crate::adapter::replica::Rank;
use crate::adapter::{Head, Logged, Name, Position};
use crate::base::Result;
use crate::load::{Cut, Loader, Timeline};
use crate::state::{Instance, NewSources};

pub(super) struct Merger {
    replica: Replica,
    pub(super) instance: Instance,
    pub(super) schedule: Box<dyn Schedule>,
    until: Position,
    /// The sources whose events are in the schedule, or that have none to add.
    covered: HashSet<Name>,
    applier: Applier,
    fork: Vec<RankedEvent>,
}

impl Merger {
    pub(super) fn new(replica: &Replica, mut instance: Instance, schedule: Box<dyn Schedule>, until: Position) -> Self {
        instance.take_new_links();
        let covered = instance.progress.links.iter().map(|link| link.name.clone()).collect();
        Self { replica: replica.clone(), instance, schedule, until, covered, applier: <_>::default(), fork: Vec::new() }
    }

    /// Adds what is new from its sources, apart from those in `unchanged`. Returns `None` when some of that is late.
    pub(super) async fn with_sources(mut self, unchanged: &HashSet<Name>) -> Result<Option<Self>> {
        for link in &self.instance.progress.links {
            if !unchanged.contains(&link.name)
                && link.name != rename_marker()
                && !self.schedule.add_source(&link.name, None).await?
            {
                return Ok(None);
            }
        }
        Ok(Some(self))
    }

    /// History can itself make links, so this runs until there is no new one.
    async fn follow_new_links(&mut self, registry: &Registry, at: Rank) -> Result<()> {
        loop {
            let links = self.instance.take_new_links();
            if links.is_empty() {
                return Ok(());
            }
            for link in links.iter().filter(|link| self.covered.insert(link.name.clone())) {
                self.schedule.add_source(&link.name, Some(at)).await?;
            }
            let names: Vec<Name> = links.into_iter().filter(|link| link.with_history).map(|link| link.name).collect();
            let sources = NewSources { names: &names, holders: &HashMap::new(), uncommitted: &[] };
            self.replica.apply_history(registry, &mut self.instance, sources, (Some(at), self.until)).await?;
        }
    }

    /// Takes some steps, and returns the state as if nothing had arrived after the last of them.
    pub(super) async fn lagging_state(&mut self, loader: &Loader, steps: usize) -> Result<Instance> {
        let (through, mut last) = (self.schedule.steps().keys().take(steps).next_back().copied(), None);
        for _ in 0..steps {
            last = self.step(loader, Cut::END).await?;
        }
        Ok(having_read(self.instance.clone(), ReadSoFar { through, last_own: last.clone(), last }))
    }

    /// Folds all that is left.
    pub(super) async fn finish(mut self, loader: &Loader) -> Result<Instance> {
        while self.step(loader, Cut::END).await?.is_some() {}
        Ok(having_read(self.instance, self.schedule.end()))
    }
}

#[async_trait]
impl Timeline for Merger {
    fn instance(&self) -> &Instance {
        &self.instance
    }

    async fn step(&mut self, loader: &Loader, cut: Cut) -> Result<Option<Logged>> {
        let is_unlinked =
            |step: &Step| matches!(step, Step::Source(it) if self.instance.link(&it.logged.event.name).is_none());
        while let Some(unlinked) = self.schedule.steps().first_entry().filter(|next| is_unlinked(next.get())) {
            unlinked.remove();
        }
        let next = self.schedule.steps().first_entry().filter(|next| cut.is_after(&next.get().event().logged));
        let Some((at, step)) = next.map(|next| next.remove_entry()) else { return Ok(None) };
        let logged = step.event().logged.clone();
        match step {
            Step::Source(_) => self.instance.follow_source(&loader.registry, &logged.event)?,
            Step::Own(ranked) => self.applier.apply(&mut self.instance, &ranked)?,
            Step::InFork(ranked) => self.fork.push(ranked),
            Step::EndsFork(ranked, branches) => {
                self.fork.push(ranked);
                self.applier.resolve(&mut self.instance, &std::mem::take(&mut self.fork), &branches)?;
            }
        }
        if self.instance.actor_type.aggregates() {
            self.applier.forget();
            Box::pin(self.follow_new_links(&loader.registry, at)).await?;
        }
        Ok(Some(logged))
    }
}

/// The head and version are those of the last event to arrive, not the last applied, since the store checks those.
fn having_read(mut instance: Instance, ReadSoFar { through, last_own, last }: ReadSoFar) -> Instance {
    instance.merged().through = instance.merged().through.max(through);
    let progress = &mut instance.progress;
    if let Some(Logged { event, .. }) = last_own {
        progress.head = Head { system_id: Some(event.system_id), last_event: Some(event.id) };
        progress.version = event.version;
    }
    progress.last_read = last.map(|last| last.event.id).or(progress.last_read);
    instance
}
