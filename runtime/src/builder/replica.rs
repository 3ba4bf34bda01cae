//! How `ensue-sync` lays a replica over a runtime's store, and finds it again.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::Builder;
use crate::adapter::replica::Replication;
use crate::adapter::{EventStore, Store, StoreError};
use crate::runtime::Runtime;

/// A replica, as the runtime uses it.
pub struct Layer {
    /// Takes the place of the store's own log.
    pub log: Arc<dyn EventStore>,
    /// Knows which actor is which among replicas.
    pub replication: Arc<dyn Replication>,
}

pub(crate) type Wrap = Box<dyn FnOnce(Arc<dyn Store>) -> BoxFuture<'static, Result<Layer, StoreError>> + Send>;

/// Makes a runtime reach the log of its store through the replica that `open` lays over it.
pub fn wrap<F>(mut builder: Builder, open: impl FnOnce(Arc<dyn Store>) -> F + Send + 'static) -> Builder
where
    F: Future<Output = Result<Layer, StoreError>> + Send + 'static,
{
    builder.replica = Some(Box::new(|store| Box::pin(open(store))));
    builder
}

/// The [`Layer::replication`] of a runtime that is a replica.
pub fn of(runtime: &Runtime) -> Option<Arc<dyn Replication>> {
    runtime.core.replication.clone()
}
