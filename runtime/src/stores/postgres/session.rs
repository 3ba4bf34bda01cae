//! The connections that the store keeps for one purpose each, such as commits.
//!
//! A caller takes a connection out of its slot, and puts it back only once it is idle. If the caller's future is
//! dropped halfway, the connection closes, which rolls back and frees its locks, and the next caller opens another.

use std::sync::LazyLock;

use futures_util::{FutureExt, TryStreamExt};
use sqlx::postgres::{PgListener, PgPoolOptions, PgRow};
use sqlx::{Acquire, AssertSqlSafe, Connection, Executor, PgConnection};
use tokio::runtime::Handle;
use tokio::sync::{Mutex, MutexGuard};
use tokio::time::{Instant, timeout};

use super::Server;
use super::connect::{self, Refusal, Route};
use super::driver::{self, RECONNECT_PAUSE, TRUSTED_FOR, failure, within};
use super::silence::Watch;
use super::target::Backend;
use crate::stores::sql::{Query, Result};

/// A connection. It is a `PgListener`, since only that can tell without a round trip that the server has hung up.
pub(super) struct Session {
    listener: Option<PgListener>,
    pub backend: Backend,
    pub in_transaction: bool,
    last_used: Instant,
}

impl Session {
    /// Connects. At a connection limit, the writer takes the readers' connections, and others only a spare one.
    pub async fn open(server: &Server, is_writer: bool) -> Result<Self> {
        let (options, started, mut room) = (&server.options, Instant::now(), None);
        // A listener connects through a pool of sqlx's, which hides why it cannot. So a plain connection goes first.
        let scout = loop {
            match connect::open(options, "").await {
                Ok(scout) => break scout,
                Err(refusal) if !refusal.is_brief() || started.elapsed() >= options.connect_timeout => {
                    return Err(refusal.while_running());
                }
                Err(refusal) if refusal.is_full() && is_writer => room = Some(server.readers.make_room()),
                Err(refusal) if refusal.is_full() => server.readers.spare_one(),
                Err(_) => {}
            }
            tokio::time::sleep(RECONNECT_PAUSE).await;
        };
        // The writer may have found another server than the readers are on, so they start afresh in any case.
        let _rooms = (room, is_writer.then(|| server.readers.make_room()));
        let _ = within(options.connect_timeout, scout.connection.close()).await;
        Self::open_by(server, scout.route).await.map_err(Refusal::while_running)
    }

    /// Connects by a route that has just been found to work.
    pub async fn open_by(server: &Server, route: Route) -> std::result::Result<Self, Refusal> {
        let options = &server.options;
        let opening = async {
            let (connect_options, _tunnel) = route.connect_options(options).await?;
            let pool = PgPoolOptions::new().max_connections(1).idle_timeout(None).max_lifetime(None);
            let pool = pool.acquire_timeout(options.connect_timeout).connect_lazy_with(connect_options);
            let mut listener = PgListener::connect_with(&pool).await?;
            listener.eager_reconnect(false);
            listener.ignore_pool_close_event(true);
            let (backend, last_used) = (Backend::default(), Instant::now());
            let mut session = Self { listener: Some(listener), backend, in_transaction: false, last_used };
            session.check(server, &server.session_setup.on_connect).await?;
            Ok(session)
        };
        let session = within(options.connect_timeout, Box::pin(opening)).await;
        server.point_pool_at(route.host);
        session.map_err(|error| Refusal::new(options, error))
    }

    pub fn listener(&mut self) -> sqlx::Result<&mut PgListener> {
        self.listener.as_mut().ok_or(sqlx::Error::PoolClosed)
    }

    async fn connection(&mut self) -> sqlx::Result<&mut PgConnection> {
        self.listener()?.acquire().await
    }

    /// The server sends nothing to an idle session that listens to no channel, so anything received means it has ended.
    fn has_ended(&mut self) -> bool {
        self.listener.as_mut().is_none_or(|listener| listener.try_recv().now_or_never().is_some())
    }

    /// Runs SQL that takes no time, and checks that the server answers and is suitable.
    pub async fn check(&mut self, server: &Server, sql: &str) -> sqlx::Result<()> {
        let checking = async { server.options.target.check(self.connection().await?, sql).await };
        self.backend = within(server.options.connect_timeout, checking).await?;
        self.last_used = Instant::now();
        Ok(())
    }

    /// Begins a transaction, unless one is open.
    pub async fn begin(&mut self, server: &Server) -> sqlx::Result<()> {
        if !std::mem::replace(&mut self.in_transaction, true) {
            self.check(server, &server.session_setup.on_begin).await?;
        }
        Ok(())
    }

    /// Runs `COMMIT` or `ROLLBACK`, if a transaction is open.
    pub async fn end(&mut self, server: &Server, sql: &str) -> sqlx::Result<()> {
        if std::mem::take(&mut self.in_transaction) {
            self.run_script(server, sql).await?;
        }
        Ok(())
    }

    /// Runs statements that have no parameters, in one round trip.
    pub async fn run_script(&mut self, server: &Server, sql: &str) -> sqlx::Result<Vec<PgRow>> {
        let watch = Watch::new(&server.options, self.backend, None);
        let running = self.listener()?.fetch_all(AssertSqlSafe(sql));
        let rows = watch.run(server.options.write_timeout(), running).await?;
        self.last_used = Instant::now();
        Ok(rows)
    }

    /// Adds the rows of a statement to `rows`, which keeps those that came before an error.
    pub async fn fetch(&mut self, server: &Server, query: &Query<'_>, rows: &mut Vec<PgRow>) -> sqlx::Result<()> {
        let watch = Watch::new(&server.options, self.backend, Some(query));
        let fetching = async {
            let mut stream = driver::start(self.listener()?, server, query);
            while let Some(row) = stream.try_next().await? {
                rows.push(row);
            }
            Ok(())
        };
        watch.run(server.options.write_timeout(), fetching).await?;
        self.last_used = Instant::now();
        Ok(())
    }

    /// Whether a session that has lain in its slot can be used. Behind a pooler, this begins its transaction.
    async fn resume(&mut self, server: &Server) -> bool {
        if self.has_ended() {
            false
        } else if server.options.is_pooled() && !self.in_transaction {
            self.begin(server).await.is_ok()
        } else {
            // A commit that is sent into silence has an unknown outcome, so it is worth a round trip to find out first.
            self.last_used.elapsed() < TRUSTED_FOR || self.check(server, "").await.is_ok()
        }
    }
}

impl Drop for Session {
    /// A listener spawns a task as it drops, which keeps the socket open until the server answers, and panics outside a
    /// runtime. A runtime that has ended drops that task at once, and the socket with it.
    fn drop(&mut self) {
        static ENDED: LazyLock<Option<Handle>> = LazyLock::new(|| {
            let runtime = tokio::runtime::Builder::new_current_thread().build().ok()?;
            let handle = runtime.handle().clone();
            runtime.shutdown_background();
            Some(handle)
        });
        let _entered = ENDED.as_ref().map(Handle::enter);
        self.listener = None;
    }
}

/// A session that is opened when needed, and used by one caller at a time.
#[derive(Default)]
pub(super) struct SessionSlot {
    session: Mutex<Option<Session>>,
    is_writer: bool,
}

/// A session that is out of its slot. Behind a pooler, it has a transaction open.
pub(super) struct Checkout<'a> {
    slot: MutexGuard<'a, Option<Session>>,
    server: &'a Server,
    pub session: Session,
}

impl SessionSlot {
    pub fn for_writer(session: Option<Session>) -> Self {
        Self { session: Mutex::new(session), is_writer: true }
    }

    pub async fn check_out<'a>(&'a self, server: &'a Server) -> Result<Checkout<'a>> {
        self.fill(self.session.lock().await, server).await
    }

    /// Like `check_out`, but gives `None` if the session stays in use for `wait`, or is kept in a transaction.
    pub async fn check_out_if_free<'a>(
        &'a self,
        server: &'a Server,
        wait: std::time::Duration,
    ) -> Result<Option<Checkout<'a>>> {
        match timeout(wait, self.session.lock()).await {
            Ok(slot) if !slot.as_ref().is_some_and(|it| it.in_transaction) => self.fill(slot, server).await.map(Some),
            _ => Ok(None),
        }
    }

    async fn fill<'a>(&self, mut slot: MutexGuard<'a, Option<Session>>, server: &'a Server) -> Result<Checkout<'a>> {
        if let Some(mut session) = slot.take()
            && session.resume(server).await
        {
            return Ok(Checkout { slot, server, session });
        }
        let checkout = Checkout { slot, server, session: Box::pin(Session::open(server, self.is_writer)).await? };
        if server.options.is_pooled() { checkout.begin().await } else { Ok(checkout) }
    }

    /// Runs a statement as a transaction of its own.
    pub async fn run(&self, server: &Server, query: Query<'_>) -> Result<Vec<PgRow>> {
        let (checkout, rows) = self.check_out(server).await?.run(&[query]).await?;
        checkout.commit().await?;
        Ok(rows)
    }

    /// Frees the session's advisory locks, if it is open. Behind a pooler, they are those of its transaction.
    pub async fn unlock_all(&self, server: &Server, reset: &str) {
        let mut slot = self.session.lock().await;
        if let Some(mut session) = slot.take() {
            let unlocked = if server.options.is_pooled() {
                session.end(server, "ROLLBACK").await
            } else {
                session.run_script(server, &format!("SELECT pg_advisory_unlock_all(), {reset}")).await.map(drop)
            };
            *slot = unlocked.is_ok().then_some(session);
        }
    }

    pub async fn close(&self) {
        // Here the listener's own task closes the connection, in good order.
        drop(self.session.lock().await.take().and_then(|mut session| session.listener.take()));
    }
}

impl Checkout<'_> {
    pub async fn begin(mut self) -> Result<Self> {
        self.session.begin(self.server).await.map_err(failure)?;
        Ok(self)
    }

    /// Runs statements in order, and returns the rows of the last. A failure closes the session.
    pub async fn run(mut self, queries: &[Query<'_>]) -> Result<(Self, Vec<PgRow>)> {
        let mut rows = Vec::new();
        for query in queries {
            rows.clear();
            self.session.fetch(self.server, query, &mut rows).await.map_err(failure)?;
        }
        Ok((self, rows))
    }

    /// Commits the open transaction, if there is one, and puts the session back.
    pub async fn commit(mut self) -> Result<()> {
        self.session.end(self.server, "COMMIT").await.map_err(failure)?;
        self.check_in();
        Ok(())
    }

    /// Puts the session back in its slot, between statements. A transaction that is open stays so.
    pub fn check_in(mut self) {
        *self.slot = Some(self.session);
    }
}
