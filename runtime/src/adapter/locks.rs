//! Locks between processes. Commits are conditional with or without them, so a lost lock costs only a retry.

use async_trait::async_trait;

use super::{Name, StoreError};

/// Lets one process at a time run a command on an actor.
#[async_trait]
pub trait Locks: Send + Sync + 'static {
    /// Waits for the lock on a name. The runtime bounds the wait by dropping the future, which must leave no lock held
    /// for good.
    async fn lock(&self, name: &Name) -> Result<Box<dyn Lock>, StoreError>;
}

/// A held lock. One that is dropped unreleased, or whose process dies, must come free by itself.
#[async_trait]
pub trait Lock: Send + Sync {
    /// Frees the lock, unless it has expired and is now another's.
    async fn release(self: Box<Self>);
}
