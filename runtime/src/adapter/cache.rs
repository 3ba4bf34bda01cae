//! Caches shared between processes. The runtime checks what they return against the log, gives each call a short time
//! and carries on without a cache that fails, so one may lose or keep anything.

use async_trait::async_trait;

use super::StoreError;
use crate::base::SystemId;

/// Holds each actor's latest snapshot, as opaque text.
#[async_trait]
pub trait SnapshotCache: Send + Sync + 'static {
    /// What was last put for an actor.
    async fn cached_snapshot(&self, actor: SystemId) -> Result<Option<String>, StoreError>;

    /// Puts a snapshot in place of the actor's last.
    async fn cache_snapshot(&self, actor: SystemId, snapshot: &str) -> Result<(), StoreError>;
}

/// An event as a cache holds it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CachedEvent {
    /// Its number in its actor's stream.
    pub version: u64,
    /// Opaque text.
    pub text: String,
}

impl CachedEvent {
    /// An event's text under its version.
    pub fn new(version: u64, text: impl Into<String>) -> Self {
        Self { version, text: text.into() }
    }
}

/// Holds each actor's recent events.
#[async_trait]
pub trait EventCache: Send + Sync + 'static {
    /// The texts that it has of an actor's events after a version, in order of version.
    async fn cached_events(&self, actor: SystemId, after_version: u64) -> Result<Vec<String>, StoreError>;

    /// Adds events, each in place of any with its version. A cache should bound how many it keeps for an actor.
    async fn cache_events(&self, actor: SystemId, events: &[CachedEvent]) -> Result<(), StoreError>;
}
