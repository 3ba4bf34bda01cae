//! Narrow views of an [`EventStore`], so that each part of the runtime can make only the calls that its job needs.

use std::sync::Arc;

use futures_util::future::try_join_all;

use super::bookmark::Bookmark;
use super::{
    Batch, Checkpoint, CheckpointTransaction, CommandKey, Commit, EventStore, Head, Logged, Name, Payloads, Position,
    Range, StoreError, Tenure,
};
use crate::base::{EventId, StoreErrorKind, SystemId};

/// Declares a wrapper that passes on the listed methods of [`EventStore`], and no others.
macro_rules! view {
    ($(#[$doc:meta])* $view:ident { $(fn $method:ident($($argument:ident: $type:ty),*) -> $output:ty;)+ }) => {
        $(#[$doc])*
        #[derive(Clone)]
        pub(crate) struct $view(Arc<dyn EventStore>);

        impl $view {
            pub(crate) fn new(store: &Arc<dyn EventStore>) -> Self {
                Self(Arc::clone(store))
            }

            $(pub(crate) async fn $method(&self, $($argument: $type),*) -> $output {
                self.0.$method($($argument),*).await
            })+
        }
    };
}

view! {
    /// Reads events, names and command ids.
    LogReader {
        fn heads(names: &[Name]) -> Result<(Position, Vec<Head>), StoreError>;
        fn read(range: &Range) -> Result<Vec<Logged>, StoreError>;
        fn payloads(range: &Range) -> Result<Option<Payloads>, StoreError>;
        fn position_of(event: EventId) -> Result<Option<Position>, StoreError>;
        fn holders(name: &Name) -> Result<Vec<Tenure>, StoreError>;
        fn names(actor: SystemId) -> Result<Vec<Tenure>, StoreError>;
        fn command(key: &CommandKey) -> Result<Option<Arc<str>>, StoreError>;
        fn wait_for_events(after: Position) -> ();
    }
}

view! {
    /// Commits batches.
    LogWriter {
        fn commit(batch: &Batch) -> Result<Commit, StoreError>;
        fn take_turn() -> Result<(), StoreError>;
        fn end_turn() -> ();
        fn check_writable() -> Result<(), StoreError>;
    }
}

view! {
    /// Reads and writes checkpoints.
    Checkpoints {
        fn checkpoint(name: &str) -> Result<Option<Checkpoint>, StoreError>;
        fn save_checkpoint(next: &Checkpoint) -> Result<bool, StoreError>;
        fn begin_checkpoint(next: &Checkpoint) -> Result<Option<Box<dyn CheckpointTransaction + '_>>, StoreError>;
    }
}

impl LogReader {
    /// The position of the last committed event.
    pub(crate) async fn end(&self) -> Result<Position, StoreError> {
        Ok(self.heads(&[]).await?.0)
    }

    /// Adds the id of its event to a bookmark that lacks it, if the log has a readable event there.
    pub(crate) async fn identify(&self, at: Bookmark) -> Result<Bookmark, StoreError> {
        if at.position == 0 || at.event.is_some() {
            return Ok(at);
        }
        match self.event_at(at.position).await {
            Err(error) if error.kind() == StoreErrorKind::Unreadable => Ok(at),
            read => Ok(read?.as_ref().map_or(at, Bookmark::of)),
        }
    }

    /// Whether the log reaches a bookmark, with the same event there if the bookmark knows it.
    pub(crate) async fn has(&self, at: Bookmark) -> Result<bool, StoreError> {
        if at.position == 0 {
            return Ok(true);
        }
        if let Some(event) = at.event
            && self.position_of(event).await? == Some(at.position)
        {
            return Ok(true);
        }
        let is_reached = at.position <= self.end().await?;
        if !is_reached || at.event.is_none() {
            return Ok(is_reached);
        }
        // A gap before the end is the work of a replica's retention, and no sign of another history.
        let found = self.identify(Bookmark::at(at.position)).await?;
        Ok(found.event.is_none() || found == at)
    }

    pub(crate) async fn has_events(&self, events: impl IntoIterator<Item = EventId>) -> Result<bool, StoreError> {
        let positions = try_join_all(events.into_iter().map(|event| self.position_of(event))).await?;
        Ok(positions.iter().all(Option::is_some))
    }

    /// Fails unless all that was read since `end` was identified is of one history.
    pub(crate) async fn check_read_to(&self, end: Bookmark) -> Result<(), StoreError> {
        let went_back =
            || StoreError::new(StoreErrorKind::Unavailable, "the log went back while it was read; try again");
        if self.has(end).await? { Ok(()) } else { Err(went_back()) }
    }

    /// The event at a position, if the log has one there.
    pub(crate) async fn event_at(&self, position: Position) -> Result<Option<Logged>, StoreError> {
        Ok(self.read(&Range { until: position, ..Range::after(position.saturating_sub(1), 1) }).await?.pop())
    }
}
