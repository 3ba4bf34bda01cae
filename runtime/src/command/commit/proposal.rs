//! One decided command, waiting for its batch.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, SetOnce};

use crate::adapter::{CommandKey, Envelope, Head, IndexWrite, Name, NameChange, Position};
use crate::base::{Error, ErrorKind, Few};
use crate::load::EventRun;
use crate::state::Instance;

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

/// It changes hands a dozen times, which is cheaper in a box.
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
    pub(crate) indexes: Few<IndexWrite>,
    /// To save after the commit, each with the count of own events at the snapshot before it.
    pub(crate) snapshots: Vec<(Arc<Instance>, u64)>,
    pub(crate) event_runs: Vec<EventRun>,
    pub(crate) bytes: usize,
    /// It has lost a conflict before.
    pub(crate) is_retry: bool,
    /// Keeps its place in the bounded queue, even when the caller stops waiting.
    pub(crate) _admission: Option<Arc<OwnedSemaphorePermit>>,
    pub(crate) ticket: Arc<Ticket>,
}

impl Contents {
    pub(crate) fn is_read_only(&self) -> bool {
        self.writes.is_empty()
    }

    pub(crate) fn fail(self: Box<Self>, error: Error) {
        self.settle(CommitResult::Failed(error));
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
