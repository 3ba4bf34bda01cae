//! Replays every actor of a type, and every id that its index has, in order of id.

use std::collections::BTreeSet;
use std::sync::Arc;

use futures_util::future::try_join_all;

use super::indexes::IndexPage;
use super::{Part, RESTORE, Verifier};
use crate::actor::ActorType;
use crate::adapter::{Name, Position};
use crate::base::{Error, Result, SystemId};
use crate::load::{ActorRef, Cut};
use crate::state::Instance;

/// The ids that are read, and then replayed, at once.
pub(super) const PAGE: usize = 128;

impl Verifier<'_> {
    pub(super) async fn check_actors(&self, actor_type: &Arc<ActorType>) -> Result<()> {
        let mut after: Arc<str> = "".into();
        loop {
            let index = self.read_index(actor_type, &after).await?;
            let (ids, bound) = self.ids_after(actor_type, &after, &index).await?;
            let at = self.loader.log.end().await?;
            let names: Vec<Name> = ids.into_iter().map(|id| Name { actor: Arc::clone(&actor_type.name), id }).collect();
            let holders = try_join_all(names.iter().map(|name| self.check_actor(actor_type, name, at, &index))).await?;
            // One actor at a time, since its packs may hold all its events.
            for (name, system_id) in names.iter().zip(holders) {
                self.check_packs(ActorRef { actor_type, name, system_id }).await?;
            }
            let Some(bound) = bound else { return Ok(()) };
            after = bound;
        }
    }

    /// The next ids that are in the index or should be, and the greatest id that they cover unless they are the last.
    async fn ids_after(
        &self,
        actor_type: &Arc<ActorType>,
        after: &Arc<str>,
        index: &IndexPage,
    ) -> Result<(BTreeSet<Arc<str>>, Option<Arc<str>>)> {
        let mut ids: BTreeSet<Arc<str>> = index.entries.keys().cloned().collect();
        let mut bounds = Vec::from_iter(ids.last().filter(|_| ids.len() == PAGE).cloned());
        for actor in std::iter::once(&actor_type.name).chain(&actor_type.source_names) {
            let start = Name { actor: Arc::clone(actor), id: Arc::clone(after) };
            let mut tenures = self.archive.list_tenures((&start, Position::MAX), PAGE).await?;
            tenures.retain(|tenure| tenure.name.actor == *actor);
            bounds.extend(tenures.get(PAGE - 1).map(|last| Arc::clone(&last.name.id)));
            // A view exists with no mapping of its own, once the source that shares its id has an event.
            let is_followed = |source: &Name| Instance::follows_from_the_start(actor_type, source);
            let names = tenures.into_iter().map(|tenure| tenure.name);
            ids.extend(names.filter(|name| name.actor == actor_type.name || is_followed(name)).map(|name| name.id));
        }
        let bound = bounds.into_iter().min();
        ids.retain(|id| bound.as_ref().is_none_or(|bound| id <= bound));
        Ok((ids, bound))
    }

    /// Returns its system id, if it could be replayed.
    async fn check_actor(
        &self,
        actor_type: &Arc<ActorType>,
        name: &Name,
        at: Position,
        index: &IndexPage,
    ) -> Result<Option<SystemId>> {
        let system_id = Cut::Position(at).tenure(&self.store.log.holders(name).await?).map(|tenure| tenure.system_id);
        if system_id.is_none() && (!actor_type.aggregates() || actor_type.initial(&name.id).is_err()) {
            return self.check_entries(actor_type, name, None, index).await.map(|()| None);
        }
        let actor = ActorRef { actor_type, name, system_id };
        let sound = self.check_snapshots(actor).await?;
        match self.replay(actor, sound, at).await? {
            Ok(instance) if instance.name != *name => {
                let remedy = format!("if a handler that sets the id has changed, undo that; otherwise {RESTORE}");
                self.report(
                    Part::Name,
                    format!("the events that are mapped to {name} replay to {}", instance.name),
                    remedy,
                );
            }
            Ok(instance) => {
                self.count(|verified| verified.actors += u64::from(instance.exists()));
                self.check_entries(actor_type, name, Some(&instance), index).await?;
            }
            Err(error) => {
                self.cannot_replay(name, &error);
                return Ok(None);
            }
        }
        Ok(system_id)
    }

    fn cannot_replay(&self, name: &Name, error: &Error) {
        let remedy = "verify with the release that wrote the event; if that fails too, restore the store from a backup";
        self.report(Part::Actor, format!("{name} cannot be replayed: {error}"), remedy);
    }
}
