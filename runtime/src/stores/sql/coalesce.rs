//! Groups the small reads that are waiting at the same time, and runs each group as one statement.
//!
//! A small read's cost is mostly that of the statement, not of its rows. A read only joins a group whose statement has
//! not started, so it still sees every commit that came before it.

use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::sync::oneshot;

use super::log::{HeadsOf, PositionOf, ShortRead};
use super::snapshots::SnapshotsOf;
use super::{Database, Result};
use crate::adapter::{StoreError, StoreErrorKind};
use crate::base::lock;

const LARGEST_GROUP: usize = 256;
/// How long a group waits for the one before it, which may be held up by the disk or by a dead connection.
const LONGEST_WAIT: Duration = Duration::from_millis(5);

/// A kind of read, such as that of an actor's snapshots, many of which can share one statement.
pub(crate) trait GroupedRead: Sized + Send + Sync + 'static {
    type Output: Send + 'static;

    /// Returns one output for each read, in order.
    fn run_all<D: Database>(db: &D, reads: &[Self]) -> impl Future<Output = Result<Vec<Self::Output>>> + Send;
}

/// A queue for each kind of read that loading an actor needs.
#[derive(Default)]
pub(crate) struct Queues {
    pub heads: Queue<HeadsOf>,
    pub snapshots: Queue<SnapshotsOf>,
    pub positions: Queue<PositionOf>,
    pub events: Queue<ShortRead>,
}

pub(crate) struct Queue<Q: GroupedRead> {
    /// The group that new reads join. Only its task owns it, so that no read can join a group whose task is gone.
    newest: Mutex<Weak<Group<Q>>>,
    running: Arc<tokio::sync::Mutex<()>>,
}

/// The reads that will share a statement. It is emptied when the statement starts, which closes it to more.
type Group<Q> = Mutex<Vec<(Q, Reply<Q>)>>;
type Reply<Q> = oneshot::Sender<Result<<Q as GroupedRead>::Output>>;

impl<Q: GroupedRead> Default for Queue<Q> {
    fn default() -> Self {
        Self { newest: Mutex::default(), running: Arc::default() }
    }
}

impl<Q: GroupedRead> Queue<Q> {
    pub async fn run(&self, db: &Arc<impl Database + Send + 'static>, read: Q) -> Result<Q::Output> {
        let (reply, output) = oneshot::channel();
        if let Some(group) = self.join(read, reply) {
            // The group runs in a task, since this caller may stop polling, while the others still wait.
            let (db, running) = (Arc::clone(db), Arc::clone(&self.running));
            tokio::spawn(async move {
                let _running = tokio::time::timeout(LONGEST_WAIT, running.lock()).await;
                // Lets other tasks that are ready to run add their reads first.
                tokio::task::yield_now().await;
                let mut members = std::mem::take(&mut *lock(&group));
                members.retain(|(_, reply)| !reply.is_closed());
                run_group(&*db, members).await;
            });
        }
        let ended =
            |_| StoreError::new(StoreErrorKind::Unavailable, "the task that was reading the database has ended");
        output.await.map_err(ended)?
    }

    /// Adds a read to the newest group, or else starts a group and returns it for the caller to run.
    fn join(&self, read: Q, reply: Reply<Q>) -> Option<Arc<Group<Q>>> {
        let mut newest = lock(&self.newest);
        if let Some(group) = newest.upgrade() {
            let mut members = lock(&group);
            if (1..LARGEST_GROUP).contains(&members.len()) {
                members.push((read, reply));
                return None;
            }
        }
        let group = Arc::new(Mutex::new(vec![(read, reply)]));
        *newest = Arc::downgrade(&group);
        Some(group)
    }
}

async fn run_group<Q: GroupedRead>(db: &impl Database, members: Vec<(Q, Reply<Q>)>) {
    if members.is_empty() {
        return;
    }
    let (reads, replies): (Vec<_>, Vec<_>) = members.into_iter().unzip();
    match Q::run_all(db, &reads).await {
        Ok(outputs) => replies.into_iter().zip(outputs).for_each(|(reply, output)| drop(reply.send(Ok(output)))),
        // Runs each read alone, so that one actor's damaged or oversized rows do not fail the others.
        Err(error)
            if replies.len() > 1 && matches!(error.kind(), StoreErrorKind::Unreadable | StoreErrorKind::Refused) =>
        {
            for (read, reply) in reads.into_iter().zip(replies) {
                Box::pin(run_group(db, vec![(read, reply)])).await;
            }
        }
        Err(error) => replies.into_iter().for_each(|reply| drop(reply.send(Err(error.clone())))),
    }
}
