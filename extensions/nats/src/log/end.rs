//! Finds out where the stream ends, so that a read sees every write that was acknowledged before it began.
//!
//! Everybody who asks while a question is under way shares the next one.

use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use serde_json::Value;
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::Log;
use crate::failure::{Result, no_quorum};
use crate::link::Trouble;
use crate::lock;

pub(super) type Asker = oneshot::Sender<Result<u64, Trouble>>;

pub(super) const MOST_ASKERS: usize = 4096;

/// With nobody asking, the question is still put this often.
const IDLE: Duration = Duration::from_secs(1);

/// A leader that is cut off goes on answering for a while. Its followers wait at least four seconds before they elect
/// another, so it is believed only if a majority has answered it more lately than this.
const LEASE: Duration = Duration::from_secs(3);

#[derive(Deserialize)]
struct Info {
    state: State,
    /// A lone server may have none.
    cluster: Option<Group>,
}

#[derive(Deserialize)]
struct State {
    last_seq: u64,
}

#[derive(Deserialize)]
struct Group {
    #[serde(default)]
    leader: String,
    /// All but the server that answers.
    #[serde(default)]
    replicas: Vec<Replica>,
}

#[derive(Deserialize)]
struct Replica {
    name: String,
    /// Nanoseconds since it was heard from, or 0 if it never was.
    #[serde(default)]
    active: u64,
}

impl Group {
    fn answers_for_a_quorum(&self) -> bool {
        let leads = !self.leader.is_empty() && self.replicas.iter().all(|replica| replica.name != self.leader);
        let heard = self.replicas.iter().filter(|replica| (1..LEASE.as_nanos()).contains(&replica.active.into()));
        leads && 2 * (heard.count() + 1) > self.replicas.len() + 1
    }
}

impl Log {
    /// The stream's last sequence, at some instant after this call began.
    pub async fn end(&self) -> Result<u64> {
        let end = self.link.persist(|| self.try_end()).await;
        end.map_err(|trouble| no_quorum(format!("the stream `{}` has no quorum: {trouble}", self.stream)))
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
        let info: Info = self.link.api(&format!("STREAM.INFO.{}", self.stream), &Value::Null).await?;
        *lock(&self.leader) = info.cluster.as_ref().map(|group| group.leader.clone()).unwrap_or_default();
        match info.cluster.is_none_or(|group| group.answers_for_a_quorum()) {
            true => Ok(info.state.last_seq),
            false => Err(Trouble::Undelivered("too few of its replicas answer")),
        }
    }
}
