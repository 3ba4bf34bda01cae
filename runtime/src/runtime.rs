//! The handle through which an application does everything.

use std::fmt;
use std::sync::Arc;

use crate::Builder;
use crate::core::Core;
use crate::model::ActorModel;

/// Runs actors against a store. Clones share one runtime.
///
/// It needs a Tokio runtime with the timer on. Each method that takes a type has a twin, ending in `_json`, that takes
/// names and JSON instead.
#[derive(Clone)]
pub struct Runtime {
    pub(crate) core: Arc<Core>,
}

impl Runtime {
    /// Begins to set one up.
    pub fn builder() -> Builder {
        Builder::new()
    }

    /// Its actor types, in order of name.
    pub fn model(&self) -> impl Iterator<Item = &ActorModel> {
        self.core.registry.kinds.iter().map(|kind| &kind.wiring.model)
    }

    /// Refuses new calls, finishes the commands already sent, writes the snapshots that are due and closes the store.
    ///
    /// Every acknowledged command is durable without this.
    pub async fn shutdown(&self) {
        self.core.lifecycle.shut_down().await;
    }
}

impl fmt::Debug for Runtime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let actors: Vec<&str> = self.model().map(|actor| actor.name).collect();
        f.debug_struct("Runtime").field("actors", &actors).finish_non_exhaustive()
    }
}
