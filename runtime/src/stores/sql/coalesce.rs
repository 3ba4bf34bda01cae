//! Answers the small reads that are waiting at one moment with one statement, as a batch does for commands.
//!
//! Most of what such a read costs is the statement, not its rows. A read only joins a statement that has not started,
//! so it sees all that it would have seen alone.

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
const PATIENCE: Duration = Duration::from_millis(5);

/// A kind of read of which one statement can do many.
pub(crate) trait Question: Sized + Send + Sync + 'static {
    type Answer: Send + 'static;

    /// One answer for each question, in order.
    fn answer<D: Database>(db: &D, questions: &[Self]) -> impl Future<Output = Result<Vec<Self::Answer>>> + Send;
}

/// The reads that a load makes.
#[derive(Default)]
pub(crate) struct Queues {
    pub heads: Queue<HeadsOf>,
    pub snapshots: Queue<SnapshotsOf>,
    pub positions: Queue<PositionOf>,
    pub events: Queue<ShortRead>,
}

pub(crate) struct Queue<Q: Question> {
    /// Its task owns it, so that nobody can join a group whose task is gone.
    newest: Mutex<Weak<Group<Q>>>,
    running: Arc<tokio::sync::Mutex<()>>,
}

/// Empty once its statement has started.
type Group<Q> = Mutex<Vec<(Q, Reply<Q>)>>;
type Reply<Q> = oneshot::Sender<Result<<Q as Question>::Answer>>;

impl<Q: Question> Default for Queue<Q> {
    fn default() -> Self {
        Self { newest: Mutex::default(), running: Arc::default() }
    }
}

impl<Q: Question> Queue<Q> {
    pub async fn ask(&self, db: &Arc<impl Database + Send + 'static>, question: Q) -> Result<Q::Answer> {
        let (reply, answer) = oneshot::channel();
        if let Some(group) = self.join(question, reply) {
            // In a task, since a caller may stop polling, and the others must not wait for it.
            let (db, running) = (Arc::clone(db), Arc::clone(&self.running));
            tokio::spawn(async move {
                let _running = tokio::time::timeout(PATIENCE, running.lock()).await;
                // Callers that are ready to run get to join.
                tokio::task::yield_now().await;
                let mut members = std::mem::take(&mut *lock(&group));
                members.retain(|(_, reply)| !reply.is_closed());
                answer_all(&*db, members).await;
            });
        }
        let ended =
            |_| StoreError::new(StoreErrorKind::Unavailable, "the task that was reading the database has ended");
        answer.await.map_err(ended)?
    }

    /// Returns the group if it is a new one.
    fn join(&self, question: Q, reply: Reply<Q>) -> Option<Arc<Group<Q>>> {
        let mut newest = lock(&self.newest);
        if let Some(group) = newest.upgrade() {
            let mut members = lock(&group);
            if (1..LARGEST_GROUP).contains(&members.len()) {
                members.push((question, reply));
                return None;
            }
        }
        let group = Arc::new(Mutex::new(vec![(question, reply)]));
        *newest = Arc::downgrade(&group);
        Some(group)
    }
}

async fn answer_all<Q: Question>(db: &impl Database, members: Vec<(Q, Reply<Q>)>) {
    if members.is_empty() {
        return;
    }
    let (questions, replies): (Vec<_>, Vec<_>) = members.into_iter().unzip();
    match Q::answer(db, &questions).await {
        Ok(answers) => replies.into_iter().zip(answers).for_each(|(reply, answer)| drop(reply.send(Ok(answer)))),
        // One actor's damaged or oversized rows must not fail the others.
        Err(error)
            if replies.len() > 1 && matches!(error.kind(), StoreErrorKind::Unreadable | StoreErrorKind::Refused) =>
        {
            for (question, reply) in questions.into_iter().zip(replies) {
                Box::pin(answer_all(db, vec![(question, reply)])).await;
            }
        }
        Err(error) => replies.into_iter().for_each(|reply| drop(reply.send(Err(error.clone())))),
    }
}
