//! Compares a fold that starts from a snapshot with one that does not, which holds on a replica too.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use foldhash::HashMap;
use serde_json::value::RawValue;

use super::{Part, RESTORE, Verifier};
use crate::adapter::{Logged, Position, Range, Snapshot, SnapshotStore, StoreError, StoreErrorKind};
use crate::base::{ErrorKind, Result, SystemId, excerpt, lock};
use crate::load::{ActorRef, Cut, decode_snapshot, is_of_another_version, moved_to};
use crate::state::Instance;

/// The one snapshot of each actor that a fold may start from. It keeps nothing that it is given.
#[derive(Default)]
pub(super) struct ChosenSnapshots(Mutex<HashMap<SystemId, Snapshot>>);

#[async_trait]
impl SnapshotStore for ChosenSnapshots {
    async fn snapshots(&self, _actor: &str, system_id: SystemId) -> Result<Vec<Snapshot>, StoreError> {
        Ok(lock(&self.0).get(&system_id).cloned().into_iter().collect())
    }

    async fn save_snapshots(&self, _: &[Snapshot]) -> Result<(), StoreError> {
        Ok(())
    }

    async fn remove_snapshots(&self, _actor: &str, _: SystemId, _slots: &[String]) -> Result<(), StoreError> {
        Ok(())
    }
}

enum SnapshotCheck {
    Sound,
    /// The log does not replay that far. The replay to the end then tells why, unless it is retention.
    Unchecked,
    Damaged(String),
    /// It is as it was written, and yet not what the log gives.
    Disagrees(String),
}

impl Verifier<'_> {
    /// The actor just after a position. The outer error is the store's.
    pub(super) async fn replay(
        &self,
        actor: ActorRef<'_>,
        from: Option<Snapshot>,
        at: Position,
    ) -> Result<Result<Arc<Instance>>> {
        lock(&self.chosen.0).extend(actor.system_id.zip(from));
        let replayed = self.loader.load_at(actor, Cut::Position(at)).await;
        lock(&self.chosen.0).retain(|chosen, _| Some(*chosen) != actor.system_id);
        match replayed {
            Err(error) if error.is_from_store() && error.kind() != ErrorKind::Store => Err(error),
            replayed => Ok(replayed),
        }
    }

    /// Returns the latest that is sound. Each is compared with a fold from the sound one before, so the log is read once.
    pub(super) async fn check_snapshots(&self, actor: ActorRef<'_>) -> Result<Option<Snapshot>> {
        let ActorRef { actor_type, name, system_id: Some(system_id) } = actor else { return Ok(None) };
        let (mut snapshots, mut sound) = (self.store.snapshots.snapshots(&actor_type.name, system_id).await?, None);
        snapshots.retain(|snapshot| !is_of_another_version(actor_type, snapshot));
        snapshots.sort_by_key(|snapshot| snapshot.position);
        for snapshot in snapshots {
            self.count(|verified| verified.snapshots += 1);
            let (stored_name, position) = (&actor_type.name, snapshot.position);
            let about = format!("the snapshot of {name} at position {position}");
            match self.check_snapshot(actor, system_id, &snapshot, &sound).await? {
                SnapshotCheck::Sound => sound = Some(snapshot),
                SnapshotCheck::Unchecked => {}
                SnapshotCheck::Damaged(problem) => {
                    let remedy = format!(
                        "run `DELETE FROM ensue_snapshots WHERE actor = '{stored_name}' AND position = {position}`"
                    );
                    self.report(Part::Snapshot, format!("{about} is damaged: {problem}"), remedy);
                }
                SnapshotCheck::Disagrees(problem) => {
                    let remedy = format!(
                        "keep the snapshot, which is as it was written and may be the only right copy; if a Rust \
                         handler has changed, raise the actor's `revision`; if its events differ from a backup's, {RESTORE}"
                    );
                    self.report(Part::Snapshot, format!("{about} and the log disagree: {problem}"), remedy);
                }
            }
        }
        Ok(sound)
    }

    async fn check_snapshot(
        &self,
        actor: ActorRef<'_>,
        system_id: SystemId,
        snapshot: &Snapshot,
        sound: &Option<Snapshot>,
    ) -> Result<SnapshotCheck> {
        let held = match decode_snapshot(actor.actor_type, system_id, snapshot) {
            Ok(instance) => instance,
            Err(problem) => return Ok(SnapshotCheck::Damaged(problem)),
        };
        let Some(last_read) = held.progress.last_read else { return Ok(SnapshotCheck::Unchecked) };
        let Some(last_read) = self.store.log.position_of(last_read).await? else {
            let lost = SnapshotCheck::Disagrees("it holds an event that the log lacks".to_owned());
            return Ok(if self.loader.is_log_whole().await? { lost } else { SnapshotCheck::Unchecked });
        };
        let at = snapshot.position.min(self.loader.log.end().await?).max(last_read);
        let Ok(replayed) = self.replay(actor, sound.clone(), at).await? else { return Ok(SnapshotCheck::Unchecked) };
        Ok(match self.replay(actor, Some(moved_to(at, snapshot)), at).await? {
            Ok(loaded) => difference(&loaded, &replayed).map_or(SnapshotCheck::Sound, SnapshotCheck::Disagrees),
            Err(error) => SnapshotCheck::Disagrees(error.to_string()),
        })
    }

    pub(super) async fn check_packs(&self, ActorRef { actor_type, name, system_id }: ActorRef<'_>) -> Result<()> {
        let Some(system_id) = system_id.filter(|_| actor_type.model().store_event_pack) else { return Ok(()) };
        for pack in self.store.snapshots.packs(system_id, 0).await? {
            // One that does not decode is never used.
            let packed: Vec<Logged> = serde_json::from_str(&pack.events).unwrap_or_default();
            let Some(first) = packed.first() else { continue };
            let range =
                Range { stream: Some(system_id), ..Range::after(first.position.saturating_sub(1), packed.len()) };
            let logged = match self.store.log.read(&range).await {
                // The damaged event has been named.
                Err(error) if error.kind() == StoreErrorKind::Unreadable => continue,
                read => read?,
            };
            if logged != packed {
                let message =
                    format!("the events of {name} in its pack up to version {} are not the log's", pack.last_version);
                self.report(
                    Part::Pack,
                    message,
                    "compare those events with a backup, and if the log is sound, run `DELETE FROM ensue_packs`",
                );
            }
        }
        Ok(())
    }
}

/// The first field in which a state that came from a snapshot differs from the log's.
fn difference(loaded: &Instance, replayed: &Instance) -> Option<String> {
    let [ours, logs] = [loaded, replayed].map(|instance| instance.state.json().unwrap_or_default());
    // A state that holds NaN is not equal to itself.
    if ours == logs || loaded.state.equals(&*replayed.state) {
        let (ours, logs) = (loaded.progress.applied, replayed.progress.applied);
        return (ours != logs).then(|| format!("it counts {ours} events, and the log has {logs}"));
    }
    let fields = |json| serde_json::from_str::<BTreeMap<String, &RawValue>>(json).unwrap_or_default();
    let logs = fields(&logs);
    let differing = fields(&ours).into_iter().find_map(|(field, ours)| {
        let logs = logs.get(&field).map(|value| value.get()).filter(|logs| *logs != ours.get())?;
        Some(format!("`{field}` is {} in it, and {} by the log", excerpt(ours.get()), excerpt(logs)))
    });
    Some(differing.unwrap_or_else(|| "its state is not the log's".to_owned()))
}
