//! The snapshot store. All that it holds can be rebuilt from the log, so its writes need not be durable.

use std::sync::Arc;

use async_trait::async_trait;
use serde::{Deserialize, Serialize};

use super::{Position, StoreError};
use crate::base::SystemId;

/// An actor's state at one point. The runtime checks it before use, so a store only keeps the fields as they are.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Snapshot {
    /// The actor type, named as [`Name::actor`](super::Name::actor).
    pub actor: Arc<str>,
    /// The actor.
    pub system_id: SystemId,
    /// Its key among the actor's snapshots. The runtime reuses slots so that old snapshots thin out.
    pub slot: String,
    /// Its vector clock, as text.
    pub vector: String,
    /// The vector clock of the snapshot before it.
    pub ancestor: String,
    /// The state holds no event after this position.
    pub position: Position,
    /// The state, as JSON text.
    pub state: String,
    /// The model's fingerprint, how far each stream was read, and a checksum, as JSON text.
    pub meta: String,
}

/// An actor's own events between two snapshots.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EventPack {
    /// The actor.
    pub system_id: SystemId,
    /// The vector clock of the snapshot that they led to. It is the pack's key among the actor's.
    pub vector: String,
    /// The version of the last event.
    pub last_version: u64,
    /// The events, as JSON text.
    pub events: String,
}

/// Keeps snapshots and event packs.
#[async_trait]
pub trait SnapshotStore: Send + Sync + 'static {
    /// All of an actor's snapshots, in any order. Those with concurrent vectors are its siblings.
    async fn snapshots(&self, actor: &str, system_id: SystemId) -> Result<Vec<Snapshot>, StoreError>;

    /// Saves snapshots, each in place of the one in its slot. No two of them share an actor and a slot.
    async fn save_snapshots(&self, snapshots: &[Snapshot]) -> Result<(), StoreError>;

    /// Removes the snapshots in some of an actor's slots.
    async fn remove_snapshots(&self, actor: &str, system_id: SystemId, slots: &[String]) -> Result<(), StoreError>;

    /// An actor's packs whose last version is above `after_version`, in any order.
    async fn packs(&self, _system_id: SystemId, _after_version: u64) -> Result<Vec<EventPack>, StoreError> {
        Ok(Vec::new())
    }

    /// Saves a pack, in place of one with the same key. By default packs are not kept and the log is read instead.
    async fn save_pack(&self, _pack: &EventPack) -> Result<(), StoreError> {
        Ok(())
    }
}
