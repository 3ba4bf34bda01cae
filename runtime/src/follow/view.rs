//! The trait for read models that live in memory.

use std::any::{Any, type_name};
use std::sync::PoisonError;

use super::BoxError;
use super::view_runner::SharedView;
use crate::adapter::Recorded;
use crate::base::{ErrorKind, Result};
use crate::read::Events;
use crate::runtime::Runtime;

/// A read model in memory, which every process builds for itself.
///
/// On a replica it gets the events [by Lamport time](Events::by_lamport), and is built again when one arrives late.
pub trait View: Default + Send + Sync + 'static {
    /// Raise this when `events`, `apply` or the snapshot's form changes, so that older snapshots are not restored.
    const REVISION: u32 = 1;

    /// Narrows the events that it gets. The default is all.
    fn events(all: Events) -> Events {
        all
    }

    /// Makes a new value ready for the first event of the log.
    fn reset(&mut self) {
        *self = Self::default();
    }

    /// Takes the next event.
    fn apply(&mut self, event: &Recorded) -> Result<(), BoxError>;

    /// Its state as text, which the store keeps so that a start need not read the whole log. The default is none.
    fn snapshot(&self) -> Option<String> {
        None
    }

    /// Takes on the state of a snapshot. After an error the view is built from the log instead.
    fn restore(&mut self, _snapshot: &str) -> Result<(), BoxError> {
        Err("it has no `restore`".into())
    }
}

impl Runtime {
    /// Reads a view as far as it has come, which [`Runtime::wait_for`] can make sure of. It cannot move on meanwhile.
    pub fn read_view<V: View, T>(&self, read: impl FnOnce(&V) -> T) -> Result<T> {
        let name = type_name::<V>().rsplit("::").next().unwrap_or_default();
        let mut views = self.followers().iter().filter_map(|follower| follower.view.as_deref());
        let shared = views.find_map(|view| (view as &dyn Any).downcast_ref::<SharedView<V>>()).ok_or_else(|| {
            ErrorKind::UnknownProjection.because(format!("`{name}` is not in this runtime; add `.view::<{name}>(…)`"))
        })?;
        let view = shared.view.read().unwrap_or_else(PoisonError::into_inner);
        view.as_ref().map(read).ok_or_else(|| {
            ErrorKind::Unavailable.because(format!("the view `{name}` is being built; `wait_for` it first"))
        })
    }
}
