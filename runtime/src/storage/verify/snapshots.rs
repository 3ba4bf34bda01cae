//! Compares a fold that starts from a snapshot with one that does not, which holds on a replica too.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use foldhash::HashMap;
use serde_json::value::RawValue;

use super::Audit;
use super::actors::Subject;
use crate::adapter::{Logged, Position, Range, Snapshot, SnapshotStore, StoreError};
use crate::fold::{Cut, Instance};
use crate::guard::lock;
use crate::text::excerpt;
use crate::{Result, SystemId, snapshot};

/// The one snapshot of each actor that a fold may start from. It keeps nothing that it is given.
#[derive(Default)]
pub(super) struct Shown(Mutex<HashMap<SystemId, Snapshot>>);

#[async_trait]
impl SnapshotStore for Shown {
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

impl Audit<'_> {
    /// The actor just after a position. The outer error is the store's.
    pub(super) async fn replay(
        &self,
        Subject { kind, name, holder }: Subject<'_>,
        from: Option<Snapshot>,
        at: Position,
    ) -> Result<Result<Arc<Instance>>> {
        lock(&self.shown.0).extend(holder.zip(from));
        let replayed = self.core.load_at(kind, name, holder, Cut::Position(at)).await;
        lock(&self.shown.0).retain(|shown, _| Some(*shown) != holder);
        match replayed {
            Err(error) if error.is_from_store() => Err(error),
            replayed => Ok(replayed),
        }
    }

    /// Returns the latest that is sound. Each is compared with a fold from the sound one before, so the log is read once.
    pub(super) async fn check_snapshots(&self, subject: Subject<'_>) -> Result<Option<Snapshot>> {
        let Subject { kind, name, holder: Some(holder) } = subject else { return Ok(None) };
        let (mut snapshots, mut sound) = (self.stored.snapshots(&kind.name, holder).await?, None);
        snapshots.retain(|snapshot| !snapshot::is_of_another_version(kind, snapshot));
        snapshots.sort_by_key(|snapshot| snapshot.position);
        for snapshot in snapshots {
            self.count(|verified| verified.snapshots += 1);
            let Some(problem) = self.problem_with(subject, holder, &snapshot, &sound).await? else {
                sound = Some(snapshot);
                continue;
            };
            let remedy = format!(
                "stop the application, empty any snapshot cache and run `DELETE FROM ensue_snapshots WHERE actor = \
                 '{}'`; if a Rust handler has changed, raise the actor's `revision` instead",
                kind.name
            );
            let position = snapshot.position;
            self.differ(
                "snapshot",
                format!("the snapshot of {name} at position {position} is wrong: {problem}"),
                remedy,
            );
        }
        Ok(sound)
    }

    async fn problem_with(
        &self,
        subject: Subject<'_>,
        holder: SystemId,
        snapshot: &Snapshot,
        sound: &Option<Snapshot>,
    ) -> Result<Option<String>> {
        let held = match snapshot::decode(subject.kind, holder, snapshot) {
            Ok(instance) => instance,
            Err(problem) => return Ok(Some(problem)),
        };
        let Some(anchor) = held.progress.anchor else { return Ok(None) };
        let Some(anchor) = self.core.log.position_of(anchor).await? else {
            return Ok(self.is_whole().await?.then(|| "it holds an event that the log lacks".to_owned()));
        };
        let at = snapshot.position.min(self.core.log_end().await?).max(anchor);
        // Retention may have deleted what leads here. Any other failure is met again by the replay to the end.
        let Ok(replayed) = self.replay(subject, sound.clone(), at).await? else { return Ok(None) };
        Ok(match self.replay(subject, Some(Snapshot { position: at, ..snapshot.clone() }), at).await? {
            Ok(loaded) => difference(&loaded, &replayed),
            Err(error) => Some(error.to_string()),
        })
    }

    pub(super) async fn check_packs(&self, Subject { kind, name, holder }: Subject<'_>) -> Result<()> {
        let Some(holder) = holder.filter(|_| kind.wiring.model.store_event_pack) else { return Ok(()) };
        for pack in self.stored.packs(holder, 0).await? {
            // One that does not decode is never used.
            let packed: Vec<Logged> = serde_json::from_str(&pack.events).unwrap_or_default();
            let Some(first) = packed.first() else { continue };
            let range = Range { stream: Some(holder), ..Range::after(first.position.saturating_sub(1), packed.len()) };
            if self.core.log.read(&range).await? != packed {
                let message =
                    format!("the events of {name} in its pack up to version {} are not the log's", pack.last_version);
                self.differ("pack", message, "run `DELETE FROM ensue_packs`");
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
