//! The store in PostgreSQL.
//!
//! Reads go through a pool, which may be the application's. Writes, notifications and locks each have a connection of
//! their own: they need settings and state that must not leak into a pool, and must never wait for one.

mod checkpoints;
mod commit;
mod dialect;
mod driver;
mod listen;
mod locks;
mod options;
mod schema;
mod session;

use std::fmt::{self, Debug};
use std::ops::ControlFlow;
use std::sync::atomic::AtomicU32;
use std::sync::{Arc, Mutex};

use sqlx::PgPool;
use tokio::sync::watch;

use self::listen::Listener;
pub use self::locks::PostgresLocks;
pub use self::options::PostgresOptions;
use self::schema::Schema;
use self::session::SessionSlot;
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
}

/// What it takes to open a connection and address the store's tables.
struct Server {
    options: PostgresOptions,
    schema: Schema,
    pool: Mutex<PgPool>,
}

impl PostgresStore {
    /// Connects to a `postgres://` URL, and creates the tables if they are missing.
    pub async fn connect(url: &str) -> std::result::Result<Self, StoreError> {
        Self::connect_with(url.parse()?).await
    }

    /// Connects, and creates the tables if they are missing.
    pub async fn connect_with(options: PostgresOptions) -> std::result::Result<Self, StoreError> {
        super::settings::check_pool_size(options.pool_size)?;
        let schema = Schema::prepare(&options).await?;
        let server = Arc::new(Server { pool: Mutex::new(options.pool()), options, schema });
        let (writer, background_writer, listener, length, plan_generation, queues) = Default::default();
        Ok(Self(Arc::new(Postgres { server, writer, background_writer, listener, length, plan_generation, queues })))
    }

    /// The pool that the store reads through. Unless it is the application's, it closes when the runtime shuts down.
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
    async fn take_turn(&self) -> Result<()> {
        let (key, limit) = (self.server.schema.write_lock, session::idle_limit("5s"));
        let lock = format!("SELECT pg_advisory_lock({key}), {limit}");
        self.writer.run(&self.server, Params::default().query(lock)).await.map(drop)
    }

    async fn end_turn(&self) {
        self.writer.unlock_all(&self.server).await;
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
        if self.server.options.applications_pool().is_none() {
            let unopened = self.server.options.pool();
            let pool = std::mem::replace(&mut *lock(&self.server.pool), unopened);
            let _ = tokio::time::timeout(self.server.options.connect_timeout, pool.close()).await;
        }
    }
}
