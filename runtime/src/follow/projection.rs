//! The trait for read models that outlive the process.

use std::any::{Any, TypeId, type_name};
use std::marker::PhantomData;
use std::sync::Arc;

use async_trait::async_trait;

use super::BoxError;
use crate::adapter::{Bus, Cursor, Recorded};
use crate::read::Events;
use crate::runtime::Runtime;

/// A read model that is built from the log, and can be built again. Side effects belong in a
/// [`Reaction`](super::Reaction) instead.
///
/// With `C` the store's own connection, `SqliteConnection` or `PgConnection`, it writes in the transaction that moves
/// its checkpoint, and so sees each event exactly once. A transaction may be rolled back, so it must keep all of its
/// state in the database. With `C = ()` it writes anywhere, and may see events again after a crash.
#[async_trait]
pub trait Projection<C: Send + 'static = ()>: Send + 'static {
    /// Narrows the events that it gets. The default is all.
    fn events(&self, all: Events) -> Events {
        all
    }

    /// Makes the read model empty. It runs before the first event, and again for each rebuild.
    async fn reset(&mut self, connection: &mut C) -> Result<(), BoxError>;

    /// Takes the next event.
    async fn apply(&mut self, connection: &mut C, event: &Recorded) -> Result<(), BoxError>;

    /// The [cursor](Recorded::cursor) of the last event in its read model, if it keeps that there.
    ///
    /// A running process notices when the log loses events that a projection has applied. With this, one that starts
    /// afterwards does too. A projection that writes in the store's own transactions has no need of it.
    async fn last_applied(&mut self) -> Result<Option<Cursor>, BoxError> {
        Ok(None)
    }
}

pub(super) type Connection<'a> = &'a mut (dyn Any + Send);

/// A projection or a reaction, as its runner sees it.
#[async_trait]
pub(crate) trait Consumer: Send {
    fn events(&self, all: Events) -> Events;

    fn is_transactional(&self) -> bool {
        false
    }

    /// Where it sends whole pages of events, in place of a call of `apply` for each.
    fn bus(&self) -> Option<Arc<dyn Bus>> {
        None
    }

    /// The error says what it needs instead.
    fn check(&self, _connection: Connection<'_>) -> Result<(), BoxError> {
        Ok(())
    }

    async fn last_applied(&mut self) -> Result<Option<Cursor>, BoxError> {
        Ok(None)
    }

    async fn reset(&mut self, _connection: Connection<'_>) -> Result<(), BoxError> {
        Ok(())
    }

    async fn apply(&mut self, runtime: &Runtime, connection: Connection<'_>, event: &Recorded) -> Result<(), BoxError>;
}

pub(crate) struct ProjectionConsumer<P, C>(pub(crate) P, pub(crate) PhantomData<fn(C)>);

#[async_trait]
impl<C: Send + 'static, P: Projection<C>> Consumer for ProjectionConsumer<P, C> {
    fn events(&self, all: Events) -> Events {
        self.0.events(all)
    }

    fn is_transactional(&self) -> bool {
        TypeId::of::<C>() != TypeId::of::<()>()
    }

    fn check(&self, connection: Connection<'_>) -> Result<(), BoxError> {
        typed::<C>(connection).map(drop)
    }

    async fn last_applied(&mut self) -> Result<Option<Cursor>, BoxError> {
        self.0.last_applied().await
    }

    async fn reset(&mut self, connection: Connection<'_>) -> Result<(), BoxError> {
        self.0.reset(typed(connection)?).await
    }

    async fn apply(&mut self, _: &Runtime, connection: Connection<'_>, event: &Recorded) -> Result<(), BoxError> {
        self.0.apply(typed(connection)?, event).await
    }
}

fn typed<C: 'static>(connection: Connection<'_>) -> Result<&mut C, BoxError> {
    let name = type_name::<C>().rsplit("::").next().unwrap_or_default();
    connection.downcast_mut().ok_or_else(|| format!("it writes to a `{name}`, which this store does not have").into())
}
