//! Learns of other processes' commits through `LISTEN`. Waiters also poll, so a lost notification only delays them.
//! Behind a pooler they only poll, since `LISTEN` needs a session of its own.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinHandle;

use super::Server;
use super::driver::failure;
use super::session::Session;
use crate::adapter::Position;
use crate::base::lock;
use crate::stores::sql::log::LENGTH;
use crate::stores::sql::{Params, Result, Row};

const POLL_WHILE_LISTENING: Duration = Duration::from_secs(1);
const POLL_WHILE_DISCONNECTED: Duration = Duration::from_millis(100);
const RECONNECT_PAUSE: Duration = Duration::from_millis(500);
/// How long the connection may be quiet before it must show that it is alive.
const LONGEST_QUIET: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct Listener {
    task: Mutex<Option<JoinHandle<()>>>,
    listening: Arc<AtomicBool>,
}

impl Listener {
    /// Starts the task that updates `length`, unless it is running. Returns how long a waiter may wait before it polls.
    pub fn start(&self, server: &Arc<Server>, length: &watch::Sender<Position>) -> Duration {
        let mut task = lock(&self.task);
        if !server.options.is_pooled() && task.as_ref().is_none_or(JoinHandle::is_finished) {
            let (server, length, listening) = (server.clone(), length.clone(), self.listening.clone());
            *task = Some(tokio::spawn(async move {
                loop {
                    if let Err(error) = listen(&server, &length, &listening).await {
                        tracing::debug!(%error, "cannot listen for commits; polling meanwhile");
                    }
                    listening.store(false, Ordering::Relaxed);
                    tokio::time::sleep(RECONNECT_PAUSE).await;
                }
            }));
        }
        if self.listening.load(Ordering::Relaxed) { POLL_WHILE_LISTENING } else { POLL_WHILE_DISCONNECTED }
    }

    pub fn stop(&self) {
        if let Some(task) = lock(&self.task).take() {
            task.abort();
            self.listening.store(false, Ordering::Relaxed);
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.stop();
    }
}

/// Copies each announced log length to `length`, until the connection is lost.
async fn listen(server: &Server, length: &watch::Sender<Position>, listening: &AtomicBool) -> Result<()> {
    let mut session = Session::open(server, false).await?;
    // A standby refuses `LISTEN` until it is promoted.
    while session.backend.is_standby {
        tokio::time::sleep(LONGEST_QUIET).await;
        session.check(server, "").await.map_err(failure)?;
    }
    session.check(server, &format!("LISTEN {}", server.schema.channel)).await.map_err(failure)?;

    // Commits announce themselves only while somebody holds a share of this lock.
    let subscribe = format!("SELECT pg_advisory_lock_shared(~{}::bigint)", server.schema.write_lock);
    session.fetch(server, &Params::default().query(subscribe), &mut Vec::new()).await.map_err(failure)?;

    // Catches up with the commits that were made while this process was not listening.
    let mut rows = Vec::new();
    session.fetch(server, &Params::default().query(format!("SELECT {LENGTH}")), &mut rows).await.map_err(failure)?;
    for row in rows {
        length.send_replace(row.number(0)?);
    }

    listening.store(true, Ordering::Relaxed);
    loop {
        let Ok(received) = tokio::time::timeout(LONGEST_QUIET, session.listener().map_err(failure)?.try_recv()).await
        else {
            session.check(server, "").await.map_err(failure)?;
            continue;
        };
        let Some(notification) = received.map_err(failure)? else { return Ok(()) };
        if let Ok(announced) = notification.payload().parse() {
            length.send_replace(announced);
        }
    }
}
