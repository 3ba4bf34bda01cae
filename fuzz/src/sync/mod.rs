//! What a replica takes from another: entries, changes of membership, requests, answers and snapshot files.
//!
//! A new replica joins through a peer that says what the input says. No socket is opened.

mod scenes;
mod script;

use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::Duration;

use ensue::Cursor;
use ensue::adapter::async_trait;
use ensue::stores::MemoryStore;
use ensue_sync::{Answer, Error, ErrorKind, Exchange, Heads, NodeId, Peer, Replica, Replicate, Result};
pub use scenes::seeds;
use script::{ANSWER, BACKFILLED, HEADS, KEYS, PULLED, PUSHED, REQUEST, Script, text_at};
use serde::de::DeserializeOwned;

use crate::assert_is_one_line;
use crate::specimen::{actors, block_on, states};

/// The key of the replica under test, and of one that copies its log.
const NEWCOMER: usize = 2;
const WITNESS: usize = 3;

pub fn check(input: &[u8]) -> bool {
    let input = String::from_utf8_lossy(input);
    let Ok(community) = text_at(&input, "community_id").parse() else { return false };
    block_on(async {
        let (script, store) = (Script::read(&input), MemoryStore::new());
        let replica = open(NEWCOMER, &store).await;
        let mut trial = Trial { replica, community, trusts_snapshot: false, is_valid: true };
        trial.play(&script).await;
        if trial.replica.status().await.is_ok_and(|status| status.community.is_some()) {
            trial.check_log(&store).await;
        }
        trial.replica.runtime().shutdown().await;
        trial.is_valid
    })
}

async fn open(key: usize, store: &MemoryStore) -> Replica {
    let builder = actors(store).command_timeout(Duration::from_secs(2));
    Replica::of(&builder.replica(KEYS[key].0.clone()).start().await.unwrap()).unwrap()
}

struct Trial {
    replica: Replica,
    community: NodeId,
    /// A snapshot's signer is believed, so a false one may well leave a damaged log.
    trusts_snapshot: bool,
    is_valid: bool,
}

impl Trial {
    async fn play(&mut self, script: &Script) {
        if let Some(text) = script.snapshot() {
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, text).unwrap();
            self.trusts_snapshot = true;
            let started = self.replica.start_from_snapshot(self.community, &file).await;
            self.trusts_snapshot = self.note(started) == Some(true);
            assert!(self.trusts_snapshot || self.end().await == Cursor::default(), "part of a snapshot is stored");
        }
        let joined = self.replica.join_through(self.community, &Scripted::new(script, PULLED)).await;
        self.is_valid &= self.note(joined).is_some_and(|synced| synced.received.refused.is_empty());

        let community = self.community;
        let pushes = script.lines(PUSHED).map(|it| format!(r#"{{"community_id":"{community}","events":[{it}]}}"#));
        for request in pushes.chain(script.lines(REQUEST).map(str::to_owned)) {
            self.answer(&request).await;
        }
        let backfilled = self.replica.backfill_from(&Scripted::new(script, BACKFILLED)).await;
        self.note(backfilled);
    }

    async fn answer(&mut self, request: &str) {
        let before = self.end().await;
        let answer = async { self.replica.exchange(parse(request)?).await }.await;
        let Some(answer) = self.note(answer) else { return };
        let receipt = answer.receipt();
        receipt.refused.iter().for_each(|refusal| assert_is_one_line(&refusal.message));
        self.is_valid &= receipt.refused.is_empty();
        let is_stored = receipt.accepted > 0 || receipt.refused.iter().any(|it| it.reason == ErrorKind::RevokedAuthor);
        assert_eq!(self.end().await != before, is_stored, "the log and {receipt:?} disagree");
    }

    /// It is as signed, and means the same after a restart and on another replica.
    async fn check_log(&mut self, store: &MemoryStore) {
        // It may be revoked or its actor blocked, but with no other writer it has nobody to conflict with.
        let sent = self.replica.runtime().handle("ada", "purse.add", r#"{"coins":1}"#).await;
        assert!(!sent.is_err_and(|error| error.kind() == ensue::ErrorKind::Busy), "a command conflicts for ever");
        let (status, folded) = (self.replica.status().await.unwrap(), states(self.replica.runtime(), store).await);
        let verified = self.replica.verify().await;
        if self.trusts_snapshot {
            return;
        }
        verified.unwrap();
        let witness = open(WITNESS, &MemoryStore::new()).await;
        let _it_may_not_be_invited = witness.join_through(self.community, &ReadOnly(&self.replica)).await;
        for other in [open(NEWCOMER, store).await, witness] {
            let (theirs, id) = (other.status().await.unwrap(), other.id());
            if id == self.replica.id() || !status.members.contains_key(&id) {
                assert_eq!((&theirs.clock, &theirs.members), (&status.clock, &status.members));
            }
            assert_eq!(states(other.runtime(), store).await, folded);
            other.runtime().shutdown().await;
        }
    }

    fn note<T>(&mut self, result: Result<T>) -> Option<T> {
        let refused = |error: Error| {
            assert_is_one_line(&error.to_string());
            assert!(
                self.trusts_snapshot || !matches!(error.kind(), ErrorKind::Store | ErrorKind::DbCorrupt),
                "{error:?}"
            );
            self.is_valid = false;
        };
        result.map_err(refused).ok()
    }

    async fn end(&self) -> Cursor {
        self.replica.runtime().cursor().await.unwrap()
    }
}

fn parse<T: DeserializeOwned>(message: &str) -> Result<T> {
    serde_json::from_str(message).map_err(|_| Error::new(ErrorKind::Malformed, "the message is malformed"))
}

/// Answers first with the entries of one kind, then with the script's answers, then with nothing.
struct Scripted {
    heads: String,
    answers: Mutex<VecDeque<String>>,
}

impl Scripted {
    fn new(script: &Script, kind: char) -> Self {
        let first = format!(r#"{{"events":[{}]}}"#, Vec::from_iter(script.lines(kind)).join(","));
        let answers = [first].into_iter().chain(script.lines(ANSWER).map(str::to_owned));
        Self {
            heads: script.lines(HEADS).next().unwrap_or_default().to_owned(),
            answers: Mutex::new(answers.collect()),
        }
    }
}

#[async_trait]
impl Peer for Scripted {
    async fn heads(&self) -> Result<Heads> {
        parse(&self.heads)
    }

    async fn exchange(&self, _: Exchange) -> Result<Answer> {
        self.answers.lock().unwrap().pop_front().map_or_else(|| Ok(Answer::default()), |answer| parse(&answer))
    }
}

/// Gives its log, and ends the sync before it is given anything.
struct ReadOnly<'a>(&'a Replica);

#[async_trait]
impl Peer for ReadOnly<'_> {
    async fn heads(&self) -> Result<Heads> {
        Err(Error::new(ErrorKind::Peer, "it only gives"))
    }

    async fn exchange(&self, request: Exchange) -> Result<Answer> {
        self.0.exchange(request).await
    }
}
