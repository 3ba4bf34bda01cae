//! Event packs: an actor's own events between two snapshots, in one record, which is quicker to read than the log.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::adapter::{Envelope, EventPack, LogReader, Logged, PAGE_BYTES, Position, Range};
use crate::base::{ErrorKind, Result, SystemId};
use crate::load::loader::{Loader, Start};
use crate::state::Instance;

/// A pack holds the latest events, up to this many and about [`PAGE_BYTES`]. Earlier ones are read from the log.
const MOST_EVENTS: u64 = 10_000;

/// A [`Logged`] with its checksum. The first release reads it as a `Logged`.
#[derive(Serialize, Deserialize)]
struct Packed {
    position: Position,
    event: Arc<Envelope>,
    checksum: u64,
}

/// The events of a pack, unless one is damaged or has no checksum.
fn unpack(pack: &EventPack) -> Option<Vec<Logged>> {
    let checked = |Packed { position, event, checksum }| {
        Some(Logged { position, event }).filter(|logged| logged.checksum() == checksum)
    };
    serde_json::from_str::<Vec<Packed>>(&pack.events).ok()?.into_iter().map(checked).collect()
}

/// Packs the events of `instance`, which is exact at `position`, that follow `after_version`.
pub(super) async fn pack(
    log: &LogReader,
    instance: &Instance,
    system_id: SystemId,
    position: Position,
    after_version: u64,
) -> Result<EventPack> {
    let last_version = instance.progress.version;
    let limit = last_version.saturating_sub(after_version).clamp(1, MOST_EVENTS) as usize;
    let range = Range { backwards: true, bytes: PAGE_BYTES, ..Range::of_stream(system_id, 0, position, limit) };
    let mut events = log.read(&range).await?;
    events.retain(|logged| logged.event.version > after_version);
    let packed =
        |logged: Logged| Packed { checksum: logged.checksum(), position: logged.position, event: logged.event };
    let events: Vec<Packed> = events.into_iter().rev().map(packed).collect();
    let events = serde_json::to_string(&events).map_err(|error| ErrorKind::Store.because(error.to_string()))?;
    Ok(EventPack { system_id, vector: instance.lineage.vector.to_string(), last_version, events })
}

/// Applies the packed events that follow `start`, as far as they have no gap and the log has them too.
///
/// An aggregating actor is left to the log, where its sources' events lie between its own.
pub(super) async fn replay(loader: &Loader, start: Start) -> Result<Start> {
    let actor_type = &start.instance.actor_type;
    let Some(system_id) =
        start.instance.system_id().filter(|_| actor_type.model().store_event_pack && !actor_type.aggregates())
    else {
        return Ok(start);
    };
    let packs = loader.snapshots.store.packs(system_id, start.instance.progress.version).await.unwrap_or_default();
    let mut events: BTreeMap<u64, Logged> = BTreeMap::new();
    for pack in packs {
        let packed = unpack(&pack).unwrap_or_default();
        // A pack is one run of the stream, so if the log has its last event it has them all.
        let Some(last) = packed.last() else { continue };
        if loader.log.position_of(last.event.id).await? == Some(last.position) {
            events.extend(packed.into_iter().map(|logged| (logged.event.version, logged)));
        }
    }

    let mut packed = Start { instance: start.instance.clone(), position: start.position };
    while let Some(next) = events.remove(&(packed.instance.progress.version + 1)) {
        if packed.instance.replay_own(&next.event).is_err() {
            return Ok(start);
        }
        packed.position = next.position;
    }
    Ok(packed)
}
