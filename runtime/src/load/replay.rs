//! Folds a part of the log into an instance, one event at a time, following its links as they change.

use std::collections::{HashMap, HashSet};

use async_trait::async_trait;

use super::loader::{Loader, Start};
use super::merge::{LogMerge, Reader};
use super::timeline::{Cut, Timeline};
use crate::adapter::{Logged, Name, Position, Tenure};
use crate::base::Result;
use crate::state::{Instance, NewSources};

pub(super) struct Replay {
    pub(super) instance: Instance,
    merge: LogMerge,
    position: Position,
    until: Position,
    /// The sources that have a reader, or that have nothing to read.
    covered: HashSet<Name>,
    /// Read, and not yet folded.
    peeked: Option<Logged>,
}

impl Replay {
    /// Prepares to fold up to `until`. The names in `unchanged` are known to have nothing new.
    pub(super) async fn open(loader: &Loader, start: Start, until: Position, unchanged: HashSet<Name>) -> Result<Self> {
        let Start { mut instance, position, .. } = start;
        let mut merge = LogMerge::default();
        if let Some(stream) = instance.system_id().filter(|_| !unchanged.contains(&instance.name)) {
            merge.add(Reader::of_stream(stream, position, until));
        }
        let links: Vec<Name> = instance.progress.links.iter().map(|link| link.name.clone()).collect();
        instance.take_new_links();
        let mut covered = unchanged;
        covered.remove(&instance.name);
        let mut replay = Self { instance, merge, position, until, covered, peeked: None };
        for name in links {
            if !replay.covered.contains(&name) {
                let holders = loader.log.holders(&name).await?;
                replay.cover(name, &holders);
            }
        }
        Ok(replay)
    }

    /// See [`Timeline::step`].
    pub(super) async fn fold_next(&mut self, loader: &Loader, cut: Cut) -> Result<Option<Logged>> {
        while self.peeked.is_none() {
            let Some(next) = self.merge.next(&loader.log).await? else { break };
            if self.is_own(&next) || self.instance.link(&next.event.name).is_some() {
                self.peeked = Some(next);
            } else {
                self.merge.drop_last_reader();
                self.covered.remove(&next.event.name);
            }
        }
        let Some(next) = self.peeked.take_if(|next| cut.is_after(next)) else { return Ok(None) };
        self.position = next.position;
        if self.is_own(&next) {
            self.instance.replay_own(&next.event)?;
        } else {
            self.instance.follow_source(&loader.registry, &next.event)?;
        }
        if self.instance.actor_type.aggregates() {
            Box::pin(self.follow_new_links(loader)).await?;
        }
        Ok(Some(next))
    }

    fn is_own(&self, logged: &Logged) -> bool {
        Some(logged.event.system_id) == self.instance.system_id()
    }

    /// History can itself make links, so this runs until there is no new one.
    async fn follow_new_links(&mut self, loader: &Loader) -> Result<()> {
        loop {
            let links = self.instance.take_new_links();
            if links.is_empty() {
                return Ok(());
            }
            let mut histories = HashMap::new();
            for link in links {
                let is_covered = self.covered.contains(&link.name);
                if is_covered && !link.with_history {
                    continue;
                }
                let holders = loader.log.holders(&link.name).await?;
                let holder = holders.iter().find(|holder| holder.holds_at(self.position));
                if let Some(holder) = holder.filter(|_| link.with_history) {
                    histories.insert(holder.system_id, link.name.clone());
                }
                if !is_covered {
                    self.cover(link.name, &holders);
                }
            }
            let sources = NewSources { names: &[], holders: &histories, uncommitted: &[] };
            loader.read_history(&mut self.instance, sources, self.position).await?;
        }
    }

    fn cover(&mut self, source: Name, holders: &[Tenure]) {
        self.merge.add(Reader::of_name(holders, self.position, self.until));
        self.covered.insert(source);
    }
}

#[async_trait]
impl Timeline for Replay {
    fn instance(&self) -> &Instance {
        &self.instance
    }

    async fn step(&mut self, loader: &Loader, cut: Cut) -> Result<Option<Logged>> {
        self.fold_next(loader, cut).await
    }
}

impl Loader {
    /// Applies what newly linked sources did before the link and `instance` has not read yet: first the log up to
    /// `until`, and then the uncommitted events.
    pub(crate) async fn read_history(
        &self,
        instance: &mut Instance,
        sources: NewSources<'_>,
        until: Position,
    ) -> Result<()> {
        if let Some(replica) = &self.replica {
            return replica.read_history(self, instance, sources, until).await;
        }
        let (NewSources { holders, uncommitted, .. }, mut merge) = (sources, LogMerge::default());
        holders.keys().for_each(|source| merge.add(Reader::of_stream(*source, 0, until)));
        while let Some(logged) = merge.next(&self.log).await? {
            instance.read_past_events(&self.registry, holders, [&logged.event])?;
        }
        instance.read_past_events(&self.registry, holders, uncommitted)
    }
}
