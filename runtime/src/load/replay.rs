//! Folds a stretch of the log into an instance, one event at a time, following its links as they change.

use std::collections::{HashMap, HashSet};

use super::{Merge, Reader, Start};
use crate::adapter::{Logged, Name, Position, Tenure};
use crate::base::Result;
use crate::runtime::Core;
use crate::state::Instance;

pub(crate) struct Replay {
    pub(crate) instance: Instance,
    merge: Merge,
    position: Position,
    until: Position,
    /// The sources that have a reader, or that have nothing to read.
    covered: HashSet<Name>,
    /// Read, and not yet folded.
    peeked: Option<Logged>,
}

impl Replay {
    /// Prepares to fold up to `until`. The names in `unchanged` are known to have nothing new.
    pub(crate) async fn open(core: &Core, start: Start, until: Position, unchanged: HashSet<Name>) -> Result<Self> {
        let Start { mut instance, position, .. } = start;
        let mut merge = Merge::default();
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
                let holders = core.log.holders(&name).await?;
                replay.cover(name, &holders);
            }
        }
        Ok(replay)
    }

    /// The next event that counts for this actor.
    pub(crate) async fn peek(&mut self, core: &Core) -> Result<Option<&Logged>> {
        while self.peeked.is_none() {
            let Some(next) = self.merge.next(&*core.log).await? else { break };
            if self.is_own(&next) || self.instance.link(&next.event.name).is_some() {
                self.peeked = Some(next);
            } else {
                self.merge.drop_last_reader();
                self.covered.remove(&next.event.name);
            }
        }
        Ok(self.peeked.as_ref())
    }

    /// Folds the next event and returns it.
    pub(crate) async fn step(&mut self, core: &Core) -> Result<Option<Logged>> {
        self.peek(core).await?;
        let Some(next) = self.peeked.take() else { return Ok(None) };
        self.position = next.position;
        if self.is_own(&next) {
            self.instance.replay_own(&next.event)?;
        } else {
            self.instance.follow_source(&core.registry, &next.event)?;
        }
        if self.instance.actor_type.aggregates() {
            Box::pin(self.follow_new_links(core)).await?;
        }
        Ok(Some(next))
    }

    fn is_own(&self, logged: &Logged) -> bool {
        Some(logged.event.system_id) == self.instance.system_id()
    }

    /// History can itself make links, so this runs until there is no new one.
    async fn follow_new_links(&mut self, core: &Core) -> Result<()> {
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
                let holders = core.log.holders(&link.name).await?;
                let holder = holders.iter().find(|tenure| tenure.holds_at(self.position));
                if let Some(holder) = holder.filter(|_| link.with_history) {
                    histories.insert(holder.system_id, link.name.clone());
                }
                if !is_covered {
                    self.cover(link.name, &holders);
                }
            }
            self.instance.read_history(core, &histories, self.position, &[]).await?;
        }
    }

    fn cover(&mut self, source: Name, holders: &[Tenure]) {
        self.merge.add(Reader::of_name(holders, self.position, self.until));
        self.covered.insert(source);
    }
}
