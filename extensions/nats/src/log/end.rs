//! Finds out where the stream ends, so that a read sees every write that was acknowledged before it began.
//!
//! Everybody who asks while a question is under way shares the next one.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::Log;
use crate::failure::{Result, no_quorum};
use crate::link::Trouble;
use crate::{lock, quorum};

pub(super) type Asker = oneshot::Sender<Result<u64, Trouble>>;

pub(super) const MOST_ASKERS: usize = 4096;

/// With nobody asking, the question is still put this often.
const IDLE: Duration = Duration::from_secs(1);

impl Log {
    /// The stream's last sequence, at some instant after this call began.
    pub async fn end(&self) -> Result<u64> {
        let end = self.patience().persist(|| self.try_end()).await;
        end.map_err(|trouble| no_quorum(format!("the stream `{}` has no quorum: {trouble}", self.stream)))
    }

    /// Returns at once unless the stream showed no quorum at the last try.
    pub async fn wait_for_quorum(&self) -> Result<()> {
        if self.troubled_for().is_some() { self.end().await.map(drop) } else { Ok(()) }
    }

    pub async fn try_end(&self) -> Result<u64, Trouble> {
        let (asker, answer) = oneshot::channel();
        let _stopped = self.askers.send(asker).await;
        answer.await.unwrap_or(Err(Trouble::Undelivered("this node has shut down")))
    }

    pub(super) async fn answer_askers(self: Arc<Self>, mut questions: mpsc::Receiver<Asker>) {
        let mut askers = Vec::new();
        loop {
            let _idle = timeout(IDLE, questions.recv_many(&mut askers, MOST_ASKERS)).await;
            let end = self.ask_the_leader().await;
            self.note_contact(end.is_ok());
            if let Ok(sequence) = end {
                self.learn(sequence, 0);
            }
            askers.drain(..).for_each(|asker| drop(asker.send(end.clone())));
        }
    }

    async fn ask_the_leader(&self) -> Result<u64, Trouble> {
        let view = quorum::ask(&self.link, &self.stream).await?;
        let end = view.has_quorum.then_some(view.last_sequence);
        *lock(&self.view) = view;
        end.ok_or(Trouble::Undelivered("too few of its replicas answer"))
    }
}
