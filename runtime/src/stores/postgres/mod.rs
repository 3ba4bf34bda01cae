//! The store in PostgreSQL.
//!
//! Reads share connections, which may be the application's. Writes, notifications and locks each have a connection of
//! their own: they need settings and state that must not leak into a pool, and must never wait for one.

mod checkpoints;
mod commit;
mod connect;
mod dialect;
mod driver;
mod health;
mod listen;
mod locks;
mod options;
mod projection_tables;
mod readers;
mod schema;
mod session;
mod setup;
mod silence;
mod target;
mod tls;
mod tunnel;
mod url;

use std::fmt::{self, Debug};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, Mutex};

use sqlx::PgPool;
use tokio::sync::watch;

use self::connect::Refusal;
use self::driver::within;
use self::listen::Listener;
pub use self::locks::PostgresLocks;
pub use self::options::PostgresOptions;
use self::readers::Readers;
use self::schema::Schema;
use self::session::{Session, SessionSlot};
use self::setup::Setup;
use super::sql::coalesce::Queues;
use super::sql::log::{EVENT_COLUMNS, decode_event, select_events};
use super::sql::{self, Database, Params, Result};
use crate::adapter::{Logged, Position, Range, StoreError};
use crate::base::lock;

/// Keeps everything in a schema of a PostgreSQL database, which many processes may share. Clones share their
/// connections.
#[derive(Clone)]
pub struct PostgresStore(Arc<Postgres>);

struct Postgres {
    server: Arc<Server>,
    /// The connection for commits, and for anything else that takes the write lock.
    writer: SessionSlot,
    /// The connection that writes snapshots and packs and deletes events, so that those do not hold up commits.
    background_writer: SessionSlot,
    listener: Listener,
    length: watch::Sender<Position>,
    /// Goes up by one each time the log grows fourfold. It is added to each read's SQL to renew cached plans.
    plan_generation: AtomicU32,
    queues: Queues,
    /// Held during `check_writable`.
    health_check: tokio::sync::Mutex<()>,
    /// Set when a commit fails for lack of disk or memory, until `check_writable` finds that there is room again.
    lacks_room: AtomicBool,
}

/// What it takes to open a connection and address the store's tables.
struct Server {
    options: PostgresOptions,
    schema: Schema,
    readers: Arc<Readers>,
    session_setup: Setup,
    /// What `PostgresStore::pool` gives.
    pool: Mutex<PgPool>,
}

impl PostgresStore {
    /// Connects to a `postgres://` URL, and creates the tables if they are missing.
    pub async fn connect(url: &str) -> std::result::Result<Self, StoreError> {
        Self::connect_with(url.parse()?).await
    }

    /// Connects, and creates the tables if they are missing.
    pub async fn connect_with(options: PostgresOptions) -> std::result::Result<Self, StoreError> {
        let (server, writer) = Box::pin(Server::connect(options)).await?;
        let (server, writer) = (Arc::new(server), SessionSlot::for_writer(writer));
        let (background_writer, listener, length, plan_generation, queues, health_check, lacks_room) =
            Default::default();
        Ok(Self(Arc::new(Postgres {
            server,
            writer,
            background_writer,
            listener,
            length,
            plan_generation,
            queues,
            health_check,
            lacks_room,
        })))
    }

    /// A pool for the application's own statements on the store's database. Unless it is the application's, it connects
    /// only when it is used, and closes when the runtime shuts down.
    pub fn pool(&self) -> PgPool {
        self.0.server.pool()
    }

    /// The name of the schema that holds the tables.
    pub fn schema(&self) -> &str {
        &self.0.server.schema.name
    }

    /// [Locks](crate::Builder::locks) for the runtimes that share this store.
    pub fn locks(&self) -> PostgresLocks {
        PostgresLocks::new(self.0.server.clone())
    }
}

impl Debug for PostgresStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PostgresStore").field(&self.0.server.options).finish()
    }
}

sql::implement_store!(PostgresStore);

impl Server {
    /// Also opens the writer's connection, so that it is there before readers can use up a connection limit.
    async fn connect(mut options: PostgresOptions) -> Result<(Self, Option<Session>)> {
        super::settings::check_pool_size(options.pool_size)?;
        options.projection_schema.iter().try_for_each(|name| schema::check_name("projection_schema", name))?;
        let mut first = connect::open(&options, "").await.map_err(Refusal::at_start_up)?;
        if options.pooled.is_none() {
            // No question shows a pooler's mode for certain, so any pooler is taken to be in transaction mode.
            let is_pooled = within(options.connect_timeout, connect::is_through_pooler(&mut first.connection)).await;
            options.pooled = Some(is_pooled.map_err(driver::failure)?);
        }
        let schema = Schema::prepare(first.connection, &options).await?;
        let pool = Mutex::new(options.pool().map_err(driver::failure)?);
        let (readers, session_setup) = (Readers::start(options.clone()), Setup::for_writes(&options));
        let server = Self { options, schema, readers, session_setup, pool };
        let writer = match server.options.only_reads {
            true => None,
            false => Some(Session::open_by(&server, first.route).await.map_err(Refusal::at_start_up)?),
        };
        Ok((server, writer))
    }

    /// Makes the pool that the store gives the application follow it to another host.
    fn point_pool_at(&self, host: usize) {
        if self.options.url().is_some()
            && let Ok(options) = self.options.connection(host)
        {
            self.pool().set_connect_options(options);
        }
    }

    fn pool(&self) -> PgPool {
        lock(&self.pool).clone()
    }
}

impl Postgres {
    async fn read(&self, range: &Range) -> Result<Vec<Logged>> {
        let (mut params, mut events) = (Params::default(), Vec::new());
        let sql = select_events(self, &mut params, range, EVENT_COLUMNS);
        self.select(params.query(sql), |row| {
            events.push(decode_event(row, events.last())?);
            Ok(ControlFlow::Continue(()))
        })
        .await?;
        Ok(events)
    }

    /// Holds the write lock between commits. A session is granted a lock that it holds, so this store can still commit.
    ///
    /// Behind a pooler the lock is that of a transaction, which the next commit joins and so ends.
    async fn take_turn(&self) -> Result<()> {
        let key = self.server.schema.write_lock;
        let lock = match self.server.options.is_pooled() {
            true => {
                format!("pg_advisory_xact_lock({key}), set_config('idle_in_transaction_session_timeout', '5s', true)")
            }
            false => format!("pg_advisory_lock({key}), {}", idle_limit("5s")),
        };
        let lock = Params::default().query(format!("SELECT {lock}"));
        self.writer.check_out(&self.server).await?.run(&[lock]).await?.0.check_in();
        Ok(())
    }

    async fn end_turn(&self) {
        self.writer.unlock_all(&self.server, &idle_limit("0")).await;
    }

    async fn wait_for_events(&self, after: Position) {
        let poll = self.listener.start(&self.server, &self.length);
        sql::wait_for_growth(&self.length, after, poll).await;
    }

    /// Closes the connections. A clone of the store may still be in use, so they open again when next needed.
    async fn close(&self) {
        self.listener.stop();
        self.writer.close().await;
        self.background_writer.close().await;
        self.server.readers.close().await;
        if let (None, Ok(unopened)) = (self.server.options.applications_pool(), self.server.options.pool()) {
            let pool = std::mem::replace(&mut *lock(&self.server.pool), unopened);
            let _ = tokio::time::timeout(self.server.options.connect_timeout, pool.close()).await;
        }
    }
}

/// SQL that makes the server end this session once it has been idle for `limit`, so that a process that stalls between
/// `take_turn` and `end_turn` loses the write lock. Before PostgreSQL 14, it does nothing.
fn idle_limit(limit: &str) -> String {
    format!(
        "CASE WHEN current_setting('idle_session_timeout', true) IS NOT NULL \
         THEN set_config('idle_session_timeout', '{limit}', false) END"
    )
}
