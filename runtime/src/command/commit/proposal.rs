//! A proposal: the writes of one decided command, and the conditions on which they may be committed.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, SetOnce};

use crate::actor::RowKind;
use crate::adapter::{CommandKey, Entry, Envelope, Head, Name, NameChange, Position};
use crate::base::{Error, ErrorKind, Few};

/// Where the result of a commit will appear, for all who wait for it.
pub(crate) type Ticket = SetOnce<CommitResult>;

#[derive(Clone)]
pub(crate) enum CommitResult {
    /// Durable, with its events right after this position.
    Committed {
        after: Position,
    },
    /// It read something that is no longer so, and must be decided again.
    Stale,
    Failed(Error),
}

/// A proposal is large and is moved often, so it is boxed.
pub(crate) type Proposal = Box<Contents>;

#[derive(Default)]
pub(crate) struct Contents {
    /// The head of every name that it read.
    pub(crate) reads: Few<(Name, Head)>,
    /// The heads that it leaves behind.
    pub(crate) writes: Few<(Name, Head)>,
    pub(crate) events: Few<Arc<Envelope>>,
    /// With offsets counted within `events`.
    pub(crate) name_changes: Vec<NameChange>,
    /// The caller's command id, which must be unused.
    pub(crate) key: Option<CommandKey>,
    /// The length that the caller expects the log to have.
    pub(crate) length: Option<Position>,
    pub(crate) record: Option<Arc<str>>,
    pub(crate) rows: Few<RowWrite>,
    /// Each is called with the position of the last event, once that is durable and before the caller is answered.
    pub(crate) after_commit: Vec<Box<dyn FnOnce(Position) + Send + Sync>>,
    pub(crate) bytes: usize,
    /// If it has lost a conflict before, how long it then took to load and decide again.
    pub(crate) retry_took: Option<Duration>,
    /// Keeps its place in the bounded queue, even when the caller stops waiting.
    pub(crate) _admission: Option<Arc<OwnedSemaphorePermit>>,
    pub(crate) ticket: Arc<Ticket>,
}

/// What a commit changes among one actor type's computed rows of one kind.
pub(crate) struct RowWrite {
    pub(crate) kind: RowKind,
    pub(crate) actor_type: Arc<str>,
    /// The fingerprint of the model that computed the entries. `None` when this commit cannot write such rows, and the
    /// store must note that they have fallen behind.
    pub(crate) fingerprint: Option<u64>,
    pub(crate) entries: Vec<Entry>,
}

impl Contents {
    pub(crate) fn is_read_only(&self) -> bool {
        self.writes.is_empty()
    }

    pub(crate) fn fail(self: Box<Self>, error: Error) {
        self.settle(CommitResult::Failed(error));
    }

    /// Reports that its events are durable after a position, and returns the position of the last.
    pub(super) fn committed(mut self: Box<Self>, after: Position) -> Position {
        let last = after + self.events.len() as Position;
        self.after_commit.drain(..).for_each(|work| work(last));
        self.settle(CommitResult::Committed { after });
        last
    }

    pub(super) fn settle(self: Box<Self>, result: CommitResult) {
        let _settled_once = self.ticket.set(result);
    }
}

/// Nobody waits for ever, even if the committer's task is cancelled with the async runtime.
impl Drop for Contents {
    fn drop(&mut self) {
        if !self.ticket.initialized() {
            let error = ErrorKind::OutcomeUnknown.because("the runtime stopped while the command was being committed");
            let _settled_once = self.ticket.set(CommitResult::Failed(error));
        }
    }
}
