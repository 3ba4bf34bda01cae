//! Between an instance and the snapshot that a store keeps.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use crate::actor::ActorType;
use crate::adapter::{Name, Position, Snapshot};
use crate::base::{SystemId, hex};
use crate::state::{Instance, Lineage, Progress, Size};

/// Snapshots have a format of their own, since they may be kept or cached apart from the log.
const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Meta<'a> {
    format: u32,
    fingerprint: String,
    checksum: String,
    /// A second checksum, of the vector clocks and the position. The first release did not write it, and ignores it.
    #[serde(default)]
    place: Option<String>,
    #[serde(borrow)]
    progress: &'a RawValue,
}

/// Fails when the state would not read back as it is, such as one that holds NaN.
pub(super) fn encode(
    instance: &Instance,
    system_id: SystemId,
    node: &str,
    position: Position,
) -> Result<Snapshot, String> {
    let Lineage { vector, ancestor, .. } = &*instance.lineage;
    let state = instance.actor_type.encode_state(&*instance.state)?;
    let progress = serde_json::value::to_raw_value(&instance.progress).map_err(text)?;
    let (vector_text, ancestor) = (vector.to_string(), ancestor.to_string());
    let meta = Meta {
        format: FORMAT,
        fingerprint: instance.actor_type.fingerprint_text(),
        checksum: checksum(system_id, &state, &progress),
        place: Some(place(&vector_text, &ancestor, position)),
        progress: &progress,
    };
    Ok(Snapshot {
        actor: Arc::clone(&instance.actor_type.name),
        system_id,
        // Towers of Hanoi: slot n is reused every 2^(n+1) snapshots, so the gaps between those kept double with age.
        slot: format!("{node}/{}", vector.get(node).trailing_zeros()),
        vector: vector_text,
        ancestor,
        position,
        meta: serde_json::to_string(&meta).map_err(text)?,
        state,
    })
}

/// A sound snapshot, as if it had been taken at another position.
pub(crate) fn moved_to(position: Position, snapshot: &Snapshot) -> Snapshot {
    let [old, new] = [snapshot.position, position].map(|at| place(&snapshot.vector, &snapshot.ancestor, at));
    Snapshot { position, meta: snapshot.meta.replacen(&old, &new, 1), ..snapshot.clone() }
}

/// Whether a later release wrote it, in a format that this one must leave alone.
pub(super) fn is_newer(snapshot: &Snapshot) -> bool {
    let format = snapshot.meta.strip_prefix(r#"{"format":"#).and_then(|rest| rest.split([',', '}']).next());
    format.and_then(|format| format.parse::<u32>().ok()).is_some_and(|format| format > FORMAT)
}

/// Whether a later release or another version of the model wrote it, which is no damage.
pub(crate) fn is_of_another_version(actor_type: &ActorType, snapshot: &Snapshot) -> bool {
    let meta = serde_json::from_str::<Meta<'_>>(&snapshot.meta);
    is_newer(snapshot) || meta.is_ok_and(|meta| meta.fingerprint != actor_type.fingerprint_text())
}

/// The error says why the snapshot cannot be used.
pub(crate) fn decode_snapshot(
    actor_type: &Arc<ActorType>,
    system_id: SystemId,
    snapshot: &Snapshot,
) -> Result<Instance, String> {
    let meta: Meta<'_> = serde_json::from_str(&snapshot.meta).map_err(text)?;
    if meta.format != FORMAT {
        return Err(format!("it has format {}, and this release reads {FORMAT}", meta.format));
    }
    if meta.fingerprint != actor_type.fingerprint_text() {
        return Err("another version of the model wrote it".to_owned());
    }
    let is_misplaced =
        meta.place.is_some_and(|sum| sum != place(&snapshot.vector, &snapshot.ancestor, snapshot.position));
    if is_misplaced || meta.checksum != checksum(system_id, &snapshot.state, meta.progress) {
        return Err("its checksum is wrong".to_owned());
    }
    let progress: Progress = serde_json::from_str(meta.progress.get()).map_err(text)?;
    let state = actor_type.decode_state(&snapshot.state)?;
    let lineage = Lineage {
        vector: snapshot.vector.parse().map_err(text)?,
        text: snapshot.vector.clone(),
        ancestor: snapshot.ancestor.parse().map_err(text)?,
        version: progress.version,
    };
    let name = Name { actor: Arc::clone(&actor_type.name), id: state.business_id().as_ref().into() };
    Ok(Instance {
        actor_type: Arc::clone(actor_type),
        name,
        state,
        progress,
        lineage: Arc::new(lineage),
        since_snapshot: 0,
        size: Size::measured(snapshot.state.len()),
    })
}

fn checksum(system_id: SystemId, state: &str, progress: &RawValue) -> String {
    let mut hasher = Xxh3::new();
    hasher.update(&u128::from(system_id).to_be_bytes());
    hasher.update(state.as_bytes());
    hasher.update(progress.get().as_bytes());
    hex(hasher.digest())
}

fn place(vector: &str, ancestor: &str, position: Position) -> String {
    hex(xxh3_64(format!("{vector}\0{ancestor}\0{position}").as_bytes()))
}

fn text(error: impl ToString) -> String {
    error.to_string()
}
