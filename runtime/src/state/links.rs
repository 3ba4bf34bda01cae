//! The sources that an aggregating actor's state names, and their history.

use std::collections::HashMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Instance;
use crate::actor::{ActorType, Registry};
use crate::adapter::{Envelope, Head, Name};
use crate::base::{Result, SystemId, limits};

/// A source that the state names.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Link {
    pub(crate) name: Name,
    pub(crate) with_history: bool,
    /// The source's head when the fold last caught up with it.
    pub(crate) head: Option<Head>,
    /// The state no longer names it. A replica keeps such a link, since a late event may belong in that time.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    is_former: bool,
    /// The state has only just come to name it.
    #[serde(skip)]
    is_new: bool,
}

/// The sources that an actor has just linked with their history.
pub struct NewSources<'a> {
    /// The names that it links.
    pub names: &'a [Name],
    /// The actors that are known to hold those names.
    pub holders: &'a HashMap<SystemId, Name>,
    /// The events so far of the command that made the links, which come after those in the log.
    pub uncommitted: &'a [Arc<Envelope>],
}

impl Link {
    /// A link whose head is watched, though none of its events is applied.
    pub(crate) fn watching(name: Name) -> Self {
        Self { name, with_history: false, head: None, is_former: true, is_new: false }
    }
}

impl Instance {
    pub(crate) fn link(&self, name: &Name) -> Option<&Link> {
        let links = &self.progress.links;
        links
            .binary_search_by(|link| link.name.cmp(name))
            .ok()
            .map(|index| &links[index])
            .filter(|link| !link.is_former)
    }

    pub(crate) fn set_link_head(&mut self, name: &Name, head: Head) {
        if let Ok(index) = self.progress.links.binary_search_by(|link| link.name.cmp(name)) {
            self.progress.links[index].head = Some(head);
        }
    }

    /// Makes the links those that the state names now.
    pub(crate) fn relink(&mut self) {
        if !self.actor_type.aggregates() {
            return;
        }
        let (mut links, mut ids) = (Vec::new(), Vec::new());
        for (source, actor) in self.actor_type.table.sources.iter().zip(&self.actor_type.source_names) {
            (source.ids)(&*self.state, &mut ids);
            let names = ids.drain(..).filter(|id| !id.is_empty() && limits::check_id("", id).is_ok());
            let names = names.map(|id| Name { actor: Arc::clone(actor), id: id.into() });
            links.extend(names.filter(|name| *name != self.name).map(|name| match self.link(&name) {
                Some(link) if link.with_history == source.with_history => link.clone(),
                _ => Link { name, with_history: source.with_history, head: None, is_former: false, is_new: true },
            }));
        }
        if self.progress.merged.is_some() {
            let earlier = self.progress.links.drain(..);
            links.extend(earlier.map(|link| Link { is_former: true, is_new: false, with_history: false, ..link }));
        }
        links.sort_by(|a, b| (&a.name, a.is_former, !a.with_history).cmp(&(&b.name, b.is_former, !b.with_history)));
        links.dedup_by(|a, b| a.name == b.name);
        self.progress.links = links;
    }

    /// The links made since the last call.
    pub(crate) fn take_new_links(&mut self) -> Vec<Link> {
        let new =
            self.progress.links.iter_mut().filter_map(|link| std::mem::take(&mut link.is_new).then(|| link.clone()));
        new.collect()
    }

    /// Of some events from before a link was made, reads each that is the next one of a source among `holders`.
    pub(crate) fn read_past_events<'a>(
        &mut self,
        registry: &Registry,
        holders: &HashMap<SystemId, Name>,
        events: impl IntoIterator<Item = &'a Arc<Envelope>>,
    ) -> Result<()> {
        events.into_iter().try_for_each(|stored| {
            let is_next = stored.version == self.progress.cursors.get(&stored.system_id).unwrap_or(&0) + 1;
            match holders.get(&stored.system_id) {
                Some(source) if is_next && self.link(source).is_some() => self.read_source(registry, source, stored),
                _ => Ok(()),
            }
        })
    }

    /// Whether an actor of this type that has no event yet follows the source that has the same id.
    pub(crate) fn follows_from_the_start(actor_type: &Arc<ActorType>, source: &Name) -> bool {
        let name = Name { actor: Arc::clone(&actor_type.name), id: Arc::clone(&source.id) };
        Self::initial(actor_type, name, Head::default()).is_ok_and(|initial| initial.link(source).is_some())
    }
}
