//! Narrow views of an [`EventStore`], so that each part of the runtime can make only the calls that its job needs.

use std::sync::Arc;

use super::{
    Batch, Checkpoint, CheckpointTransaction, CommandKey, Commit, EventStore, Head, Logged, Name, Payloads, Position,
    Range, StoreError, Tenure,
};
use crate::base::{EventId, SystemId};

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

    /// The event at a position, if the log has one there.
    pub(crate) async fn event_at(&self, position: Position) -> Result<Option<Logged>, StoreError> {
        Ok(self.read(&Range { until: position, ..Range::after(position.saturating_sub(1), 1) }).await?.pop())
    }
}
