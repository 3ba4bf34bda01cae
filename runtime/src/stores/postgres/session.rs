//! The connections that the store opens for itself, outside the pool.
//!
//! A caller takes a connection out of its slot, and puts it back only once it is idle. If the caller's future is
//! dropped halfway, the connection closes, which rolls back and frees its locks, and the next caller opens another.

use futures_util::{FutureExt, TryStreamExt};
use sqlx::postgres::{PgListener, PgPoolOptions, PgRow};
use sqlx::{AssertSqlSafe, Executor};
use tokio::runtime::Handle;
use tokio::sync::{Mutex, MutexGuard};

use super::Server;
use super::driver::{self, cannot_connect, failure, within};
use crate::stores::sql::{Params, Query, Result};

/// The session settings that a commit relies on, whatever the database's defaults are.
///
/// Under an isolation stricter than `read committed`, a commit would check its conditions against data from before it
/// got the write lock. Plans are cached, so sequential scans are off: they suit a table only while it is small.
const SETTINGS: &str = "SET default_transaction_isolation = 'read committed'; \
    SET statement_timeout = 0; SET idle_in_transaction_session_timeout = '1min'; \
    SET plan_cache_mode = force_generic_plan; SET enable_seqscan = off; SET jit = off; \
    SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 4; \
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'";

/// SQL that makes the server end this session once it has been idle for `limit`, so that a process that stalls between
/// `take_turn` and `end_turn` loses the write lock. Before PostgreSQL 14, it does nothing.
pub(super) fn idle_limit(limit: &str) -> String {
    format!(
        "CASE WHEN current_setting('idle_session_timeout', true) IS NOT NULL \
         THEN set_config('idle_session_timeout', '{limit}', false) END"
    )
}

/// A connection. It is a `PgListener`, since only that can tell without a round trip that the server has hung up.
pub(super) struct Session {
    listener: Option<PgListener>,
    runtime: Handle,
}

impl Session {
    pub async fn open(server: &Server) -> Result<Self> {
        let options = &server.options;
        let pool = PgPoolOptions::new().max_connections(1).idle_timeout(None).max_lifetime(None);
        let pool = pool.acquire_timeout(options.connect_timeout).connect_lazy_with(options.connection());
        let mut listener = PgListener::connect_with(&pool).await.map_err(|error| cannot_connect(options, error))?;
        listener.eager_reconnect(false);
        listener.ignore_pool_close_event(true);
        let settings = format!("{SETTINGS}; SET lock_timeout = {}", options.lock_timeout.as_millis());
        within(options.connect_timeout, listener.execute(AssertSqlSafe(settings))).await.map_err(failure)?;
        Ok(Self { listener: Some(listener), runtime: Handle::current() })
    }

    pub fn listener(&mut self) -> sqlx::Result<&mut PgListener> {
        self.listener.as_mut().ok_or(sqlx::Error::PoolClosed)
    }

    /// The server sends nothing to an idle session that listens to no channel, so anything received means it has ended.
    fn has_ended(&mut self) -> bool {
        self.listener.as_mut().is_none_or(|listener| listener.try_recv().now_or_never().is_some())
    }

    /// Adds the rows of a statement to `rows`, which keeps those that came before an error.
    pub async fn fetch(&mut self, server: &Server, query: &Query<'_>, rows: &mut Vec<PgRow>) -> sqlx::Result<()> {
        within(server.options.lock_timeout + server.options.reply_timeout, async {
            let mut stream = driver::start(self.listener()?, &server.schema, query);
            while let Some(row) = stream.try_next().await? {
                rows.push(row);
            }
            Ok(())
        })
        .await
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        // A listener spawns a task as it drops, which would panic outside a runtime.
        let _entered = self.runtime.enter();
        self.listener = None;
    }
}

/// A session that is opened when needed, and used by one caller at a time.
#[derive(Default)]
pub(super) struct SessionSlot(Mutex<Option<Session>>);

pub(super) struct Checkout<'a> {
    slot: MutexGuard<'a, Option<Session>>,
    server: &'a Server,
    pub session: Session,
}

impl SessionSlot {
    pub async fn check_out<'a>(&'a self, server: &'a Server) -> Result<Checkout<'a>> {
        let mut slot = self.0.lock().await;
        let session = match slot.take_if(|session| !session.has_ended()) {
            Some(session) => session,
            None => {
                *slot = None;
                Session::open(server).await?
            }
        };
        Ok(Checkout { slot, server, session })
    }

    /// Runs a statement as a transaction of its own.
    pub async fn run(&self, server: &Server, query: Query<'_>) -> Result<Vec<PgRow>> {
        let (checkout, rows) = self.check_out(server).await?.run(&[query]).await?;
        checkout.check_in();
        Ok(rows)
    }

    pub async fn unlock_all(&self, server: &Server) {
        let mut slot = self.0.lock().await;
        if let Some(mut session) = slot.take() {
            let unlock = Params::default().query(format!("SELECT pg_advisory_unlock_all(), {}", idle_limit("0")));
            *slot = session.fetch(server, &unlock, &mut Vec::new()).await.is_ok().then_some(session);
        }
    }

    pub async fn close(&self) {
        *self.0.lock().await = None;
    }
}

impl Checkout<'_> {
    /// Runs statements in order, and returns the rows of the last. A failure closes the session.
    pub async fn run(mut self, queries: &[Query<'_>]) -> Result<(Self, Vec<PgRow>)> {
        let mut rows = Vec::new();
        for query in queries {
            rows.clear();
            self.session.fetch(self.server, query, &mut rows).await.map_err(failure)?;
        }
        Ok((self, rows))
    }

    /// Puts the session back in its slot. It must be idle, with no transaction open.
    pub fn check_in(mut self) {
        *self.slot = Some(self.session);
    }
}
