//! Where a replica plugs in. Its log is in order of arrival, so it folds events in an order of its own.

use std::any::Any;
use std::sync::Arc;

use async_trait::async_trait;
use futures_util::stream::BoxStream;

use super::{Cut, Loader, Timeline, Wanted};
use crate::adapter::replica::Rank;
use crate::adapter::{Logged, Name, Position};
use crate::base::{Error, ErrorKind, Result};
use crate::state::{Instance, NewSources};

/// Takes the place of the fold in log order. The first three methods match those of [`Loader`].
#[async_trait]
pub(crate) trait ReplicaFold: Any + Send + Sync {
    async fn load(&self, loader: &Loader, wanted: &Wanted<'_>, earlier: Option<Arc<Instance>>)
    -> Result<Arc<Instance>>;

    async fn replay_to(&self, loader: &Loader, wanted: &Wanted<'_>, cut: Cut) -> Result<Box<dyn Timeline>>;

    async fn read_history(
        &self,
        loader: &Loader,
        instance: &mut Instance,
        sources: NewSources<'_>,
        until: Position,
    ) -> Result<()>;

    /// Those of `events` that count and have a Lamport time above `since`, in order of rank.
    async fn by_lamport(&self, events: BoxStream<'_, Result<Logged>>, since: u64, backwards: bool) -> Result<Ranked>;

    /// Whether the log has all its first events, which retention or a start from a snapshot may leave out.
    async fn is_whole(&self) -> Result<bool>;
}

/// Events in the order that all replicas share.
pub struct Ranked {
    /// The events.
    pub events: BoxStream<'static, Result<Logged>>,
    /// The ranks that they affect.
    pub span: Span,
}

/// The ranks that a part of the log affects.
#[derive(Clone, Copy, Default)]
pub struct Span {
    /// The least rank of an event that counts, or that has stopped or started to count.
    pub earliest: Option<Rank>,
    /// The greatest rank of any event, since one that does not count now may count later.
    pub latest: Option<Rank>,
}

impl Loader {
    /// False on a replica that lacks its first events.
    pub(crate) async fn is_log_whole(&self) -> Result<bool> {
        match &self.replica {
            Some(replica) => replica.is_whole().await,
            None => Ok(true),
        }
    }

    /// Refuses to build a read model from a log that lacks its first events.
    pub(crate) async fn check_log_whole(&self) -> Result<()> {
        let message = "this replica lacks its first events, until its backfill ends or, after retention, for good";
        if self.is_log_whole().await? { Ok(()) } else { Err(ErrorKind::UnreadableEvent.because(message)) }
    }
}

/// The error for an actor whose events a replica lacks.
pub fn pruned(name: &Name) -> Error {
    ErrorKind::UnreadableEvent.because(format!(
        "this replica lacks the events of {name} at that point: retention has deleted them, or they are yet to be \
         backfilled"
    ))
}
