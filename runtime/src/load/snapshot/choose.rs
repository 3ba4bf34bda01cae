//! Picks the snapshot that a fold starts from.

use std::sync::Arc;

use super::ancestry::Node;
use super::writer::Repair;
use super::{ancestry, codec, packs};
use crate::actor::ActorType;
use crate::adapter::{Head, Position, Snapshot};
use crate::base::{Result, SystemId};
use crate::load::loader::{ActorRef, Loader, Start};
use crate::load::{Cut, Wanted};
use crate::state::Instance;

impl Loader {
    /// The latest snapshot that can be trusted, or the common ancestor of siblings, or the initial state. What is wrong
    /// with the stored snapshots goes into `repair`.
    pub(crate) async fn latest_start(&self, wanted: &Wanted<'_>, repair: &mut Repair) -> Result<Start> {
        let (ActorRef { actor_type, name, .. }, head) = (wanted.actor, wanted.head());
        *repair = Repair::default();
        let Some(system_id) = head.system_id else {
            return Ok(Start { instance: Instance::initial(actor_type, name.clone(), head)?, position: 0 });
        };
        if let Some(start) = self.resume(self.snapshots.unwritten(system_id)).await? {
            return Ok(start);
        }
        if let Some(cached) = self.caches.snapshot(system_id).await
            && let Ok(start) = self.check(actor_type, system_id, &cached).await?
        {
            return Ok(start);
        }

        let mut nodes = Vec::new();
        for snapshot in self.stored_snapshots(actor_type, system_id).await {
            match (snapshot.vector.parse(), snapshot.ancestor.parse()) {
                (Ok(vector), Ok(ancestor)) => nodes.push(Node { vector, ancestor, snapshot }),
                _ => repair.discard(name, snapshot.slot, "its vector clock is malformed"),
            }
        }
        nodes.iter().for_each(|node| repair.floor.merge(&node.vector));
        let start = loop {
            let leaves = ancestry::leaves(&nodes);
            repair.has_siblings |= leaves.len() > 1;
            let Some(chosen) = ancestry::common_ancestor(&nodes, &leaves) else {
                // Without sources, nothing comes before the first own event, which tells the first name.
                let unread = Head { system_id: Some(system_id), last_event: None };
                break match actor_type.aggregates() {
                    true => self.first_start(wanted.actor).await?,
                    false => Start { instance: Instance::initial(actor_type, name.clone(), unread)?, position: 0 },
                };
            };
            let snapshot = nodes.swap_remove(chosen).snapshot;
            match self.check(actor_type, system_id, &snapshot).await? {
                Ok(start) if repair.is_due() => break start,
                Ok(start) => {
                    self.caches.cache_snapshot(snapshot);
                    break start;
                }
                Err(reason) => repair.discard(name, snapshot.slot, &reason),
            }
        };
        if repair.has_siblings {
            let ancestor = &start.instance.lineage.vector;
            tracing::info!(actor = %name, %ancestor, "snapshots have diverged; replaying from their common ancestor");
            return packs::replay(self, start).await;
        }
        Ok(start)
    }

    /// The latest snapshot that holds nothing after `cut` or `until`.
    pub(crate) async fn start_before(&self, actor: ActorRef<'_>, cut: Cut, until: Position) -> Result<Option<Start>> {
        let ActorRef { actor_type, system_id: Some(system_id), .. } = actor else { return Ok(None) };
        let until = if let Cut::Position(position) = cut { position.min(until) } else { until };
        for snapshot in &self.snapshots_until(actor_type, system_id, until).await {
            let Ok(start) = self.check(actor_type, system_id, snapshot).await? else { continue };
            let is_too_late = matches!(cut, Cut::Time(time) if start.instance.progress.latest_time > Some(time));
            if start.position <= until && !is_too_late {
                return Ok(Some(start));
            }
        }
        Ok(None)
    }

    /// The snapshots that were taken up to a position, newest first.
    pub(crate) async fn snapshots_until(
        &self,
        actor_type: &ActorType,
        system_id: SystemId,
        until: Position,
    ) -> Vec<Snapshot> {
        let mut snapshots = self.stored_snapshots(actor_type, system_id).await;
        snapshots.retain(|snapshot| snapshot.position <= until);
        snapshots.sort_by_key(|snapshot| snapshot.position);
        snapshots.reverse();
        snapshots
    }

    async fn stored_snapshots(&self, actor_type: &ActorType, system_id: SystemId) -> Vec<Snapshot> {
        let mut snapshots = self.snapshots.store.snapshots(&actor_type.name, system_id).await.unwrap_or_else(|error| {
            tracing::warn!(%system_id, %error, "cannot read snapshots; replaying the log instead");
            Vec::new()
        });
        snapshots.retain(|snapshot| !codec::is_newer(snapshot));
        snapshots
    }

    /// The inner error says why the snapshot cannot be used.
    async fn check(
        &self,
        actor_type: &Arc<ActorType>,
        system_id: SystemId,
        snapshot: &Snapshot,
    ) -> Result<Result<Start, String>> {
        Ok(match codec::decode_snapshot(actor_type, system_id, snapshot) {
            Ok(instance) => self.resume(Some(Arc::new(instance))).await?.ok_or("it is ahead of the log".to_owned()),
            Err(reason) => Err(reason),
        })
    }
}
