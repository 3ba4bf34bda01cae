//! Locks on actors that work across processes, built on PostgreSQL's advisory locks.
//!
//! One task holds them all on one connection, and never blocks on a lock: callers retry. So any number may be held or
//! awaited without taking a connection from the store, and a lock granted to a caller that has given up is freed.

use std::collections::HashSet;
use std::fmt::{self, Debug};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use async_trait::async_trait;
use tokio::sync::{mpsc, oneshot};
use xxhash_rust::xxh3::xxh3_64;

use super::Server;
use super::session::SessionSlot;
use crate::adapter::{Lock, Locks, Name, StoreError, StoreErrorKind};
use crate::stores::sql::{Params, Result};

const LONGEST_PAUSE: Duration = Duration::from_millis(16);

/// Locks actors with PostgreSQL's advisory locks. Get one from [`PostgresStore::locks`](super::PostgresStore::locks).
///
/// It opens one connection, which closes with its last clone. If that is lost, so are its locks.
#[derive(Clone)]
pub struct PostgresLocks {
    server: Arc<Server>,
    task: Arc<OnceLock<Requests>>,
}

type Requests = mpsc::UnboundedSender<Request>;

enum Request {
    /// Carries a sender to the task, which the granted lock keeps so that it can send `Unlock` when it is dropped.
    TryLock(u64, Requests, oneshot::Sender<Result<Option<HeldLock>>>),
    /// The task drops the sender, if there is one, once the lock is free.
    Unlock(u64, Option<oneshot::Sender<()>>),
}

struct HeldLock {
    key: u64,
    task: Requests,
    freed: Option<oneshot::Sender<()>>,
}

impl PostgresLocks {
    pub(super) fn new(server: Arc<Server>) -> Self {
        Self { server, task: Arc::default() }
    }
}

impl Debug for PostgresLocks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PostgresLocks").field(&self.server.options).finish()
    }
}

#[async_trait]
impl Locks for PostgresLocks {
    async fn lock(&self, name: &Name) -> Result<Box<dyn Lock>> {
        let key = xxh3_64(format!("{}\0{}\0{}", self.server.schema.name, name.actor, name.id).as_bytes());
        let task = self.task.get_or_init(|| {
            let (sender, requests) = mpsc::unbounded_channel();
            tokio::spawn(serve_requests(self.server.clone(), requests));
            sender
        });
        let mut pause = Duration::from_millis(1);
        loop {
            let (reply, answer) = oneshot::channel();
            let _ = task.send(Request::TryLock(key, task.clone(), reply));
            let stopped = |_| StoreError::new(StoreErrorKind::Unavailable, "the task that holds the locks has stopped");
            if let Some(held) = answer.await.map_err(stopped)?? {
                return Ok(Box::new(held));
            }
            tokio::time::sleep(pause.mul_f64(0.5 + fastrand::f64())).await;
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }
}

#[async_trait]
impl Lock for HeldLock {
    async fn release(mut self: Box<Self>) {
        let (freed, done) = oneshot::channel();
        self.freed = Some(freed);
        drop(self);
        let _ = done.await;
    }
}

impl Drop for HeldLock {
    fn drop(&mut self) {
        let _ = self.task.send(Request::Unlock(self.key, self.freed.take()));
    }
}

async fn serve_requests(server: Arc<Server>, mut requests: mpsc::UnboundedReceiver<Request>) {
    // PostgreSQL grants a session a lock that it already holds, so `held` keeps this process's callers apart.
    let (slot, mut held) = (SessionSlot::default(), HashSet::new());
    while let Some(request) = requests.recv().await {
        match request {
            Request::TryLock(key, _, reply) if reply.is_closed() || held.contains(&key) => drop(reply.send(Ok(None))),
            Request::TryLock(key, task, reply) => {
                let granted =
                    call(&slot, &server, "pg_try_advisory_lock", key, |granted| granted || !held.is_empty()).await;
                let lock =
                    granted.map(|granted| (granted && held.insert(key)).then(|| HeldLock { key, task, freed: None }));
                let _ = reply.send(lock);
            }
            Request::Unlock(key, _freed) => {
                held.remove(&key);
                // A failure closes the session, which frees the lock just as well.
                let _ = call(&slot, &server, "pg_advisory_unlock", key, |_| !held.is_empty()).await;
            }
        }
    }
}

/// Calls a function of advisory locks. `holds_any` says from its result whether the session has a lock afterwards.
async fn call(
    slot: &SessionSlot,
    server: &Server,
    function: &str,
    key: u64,
    holds_any: impl FnOnce(bool) -> bool,
) -> Result<bool> {
    let mut params = Params::default();
    let sql = format!("SELECT 1 WHERE {function}({})", params.number(key));
    let (checkout, rows) = slot.check_out(server).await?.run(&[params.query(sql)]).await?;
    // Behind a pooler, only an open transaction keeps the session that has the locks from going to another client.
    if holds_any(!rows.is_empty()) {
        checkout.check_in();
    } else {
        checkout.commit().await?;
    }
    Ok(!rows.is_empty())
}
