//! The connections for reads and checkpoints, which are the store's own or borrowed from the application's pool.
//!
//! sqlx's pool does not suit the store's own. It knows one host, waits without a deadline for a connection that is
//! given back, and at a connection limit keeps trying to connect while one that it could use lies idle.

use std::any::Any;
use std::pin::pin;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use sqlx::pool::PoolConnection;
use sqlx::{Connection, Executor, PgConnection, PgPool};
use tokio::sync::{Notify, Semaphore, SemaphorePermit};
use tokio::time::{Instant, timeout};

use super::PostgresOptions;
use super::connect::{self, Refusal};
use super::driver::{RECONNECT_PAUSE, TRUSTED_FOR, within};
use super::setup::Setup;
use super::target::Backend;
use crate::base::lock;
use crate::stores::sql::Result;

/// All but one of the idle connections close after this long or twice this, since other processes may need them.
const IDLE_LIMIT: Duration = Duration::from_secs(10);

pub(super) struct Readers {
    options: PostgresOptions,
    pub setup: Setup,
    places: Semaphore,
    /// The last to be given back is the last in the list.
    idle: Mutex<Vec<Own>>,
    given_back: Notify,
    /// A connection is kept only while this has the value that it had when the connection was opened.
    generation: AtomicU64,
    /// How many callers of `make_room` are still connecting.
    making_room: AtomicU32,
}

struct Own {
    connection: PgConnection,
    backend: Backend,
    generation: u64,
    last_used: Instant,
}

/// A connection in use. Unless it is [released](Self::release) it closes, since it may be in the middle of a statement.
pub(super) struct Reader<'a> {
    readers: &'a Readers,
    link: Link<'a>,
    pub backend: Backend,
}

enum Link<'a> {
    Own(Own, SemaphorePermit<'a>),
    Borrowed(Borrowed),
}

struct Borrowed(Option<PoolConnection<sqlx::Postgres>>);

/// Keeps readers from opening connections until it is dropped.
pub(super) struct Room<'a>(&'a Readers);

impl Readers {
    pub fn start(options: PostgresOptions) -> Arc<Self> {
        let (setup, places) = (Setup::for_reads(&options), Semaphore::new(options.pool_size as usize));
        let (idle, given_back, generation, making_room) = Default::default();
        let readers = Arc::new(Self { options, setup, places, idle, given_back, generation, making_room });
        let weak = Arc::downgrade(&readers);
        tokio::spawn(async move {
            while weak.upgrade().map(|readers| readers.close_unused()).is_some() {
                tokio::time::sleep(IDLE_LIMIT).await;
            }
        });
        readers
    }

    /// A connection to a suitable server. If there is a `begin`, that has been run on it.
    pub async fn acquire(&self, begin: Option<&str>) -> Result<Reader<'_>> {
        let (options, mut may_retry) = (&self.options, true);
        loop {
            let mut reader = self.take().await.map_err(Refusal::while_running)?;
            // Nothing says which server a connection of the application's leads to, so it is asked each time.
            if begin.is_none() && matches!(&reader.link, Link::Own(own, _) if own.last_used.elapsed() < TRUSTED_FOR) {
                return Ok(reader);
            }
            let checking = async { options.target.check(reader.connection()?, begin.unwrap_or_default()).await };
            match within(options.connect_timeout, checking).await {
                Ok(backend) => return Ok(Reader { backend, ..reader }),
                Err(_) if std::mem::take(&mut may_retry) => self.retire(),
                Err(error) => return Err(Refusal::new(options, error).while_running()),
            }
        }
    }

    async fn take(&self) -> std::result::Result<Reader<'_>, Refusal> {
        let options = &self.options;
        if let Some(pool) = options.applications_pool() {
            let connection = within(options.connect_timeout, pool.acquire()).await.map_err(|error| {
                self.retire();
                Refusal::new(options, error)
            })?;
            return Ok(Reader {
                readers: self,
                link: Link::Borrowed(Borrowed(Some(connection))),
                backend: Backend::default(),
            });
        }
        let (started, timed_out) = (Instant::now(), || Refusal::new(options, sqlx::Error::PoolTimedOut));
        let place = timeout(options.connect_timeout, self.places.acquire()).await;
        let place = place.ok().and_then(std::result::Result::ok).ok_or_else(timed_out)?;
        let own = loop {
            let given_back = pin!(self.given_back.notified());
            if let Some(own) = lock(&self.idle).pop() {
                break own;
            }
            let (generation, mut refusal) = (self.generation.load(Ordering::SeqCst), None);
            if self.making_room.load(Ordering::SeqCst) == 0 {
                match connect::open(options, &self.setup.on_connect).await {
                    Ok(connect::Opened { connection, backend, .. }) => {
                        break Own { connection, backend, generation, last_used: Instant::now() };
                    }
                    Err(brief) if brief.is_brief() => refusal = Some(brief),
                    Err(lasting) => return Err(lasting),
                }
            }
            if started.elapsed() >= options.connect_timeout && lock(&self.idle).is_empty() {
                return Err(refusal.unwrap_or_else(timed_out));
            }
            let _ = timeout(RECONNECT_PAUSE, given_back).await;
        };
        Ok(Reader { readers: self, backend: own.backend, link: Link::Own(own, place) })
    }

    /// Closes the idle connections, and the store's others as they are given back. Whatever killed or silenced one
    /// connection has usually done the same to all.
    pub fn retire(&self) {
        drop(self.end_generation());
        if let Some(pool) = self.options.applications_pool() {
            close_idle(pool);
        }
    }

    fn end_generation(&self) -> Vec<Own> {
        let mut idle = lock(&self.idle);
        self.generation.fetch_add(1, Ordering::SeqCst);
        std::mem::take(&mut idle)
    }

    /// Frees connections for the writer.
    pub fn make_room(&self) -> Room<'_> {
        self.making_room.fetch_add(1, Ordering::SeqCst);
        self.retire();
        Room(self)
    }

    /// Closes an idle connection, unless it is the only one.
    pub fn spare_one(&self) {
        let mut idle = lock(&self.idle);
        if idle.len() > 1 {
            idle.remove(0);
        }
    }

    fn close_unused(&self) {
        let mut idle = lock(&self.idle);
        let unused = idle.iter().take_while(|own| own.last_used.elapsed() >= IDLE_LIMIT).count();
        let unused = unused.min(idle.len().saturating_sub(1));
        idle.drain(..unused);
    }

    pub async fn close(&self) {
        let closing = self.end_generation().into_iter().map(|own| own.connection.close());
        let _ = timeout(self.options.connect_timeout, futures_util::future::join_all(closing)).await;
    }
}

fn close_idle(pool: &PgPool) {
    (0..pool.num_idle()).map_while(|_| pool.try_acquire()).for_each(|connection| drop(connection.detach()));
}

impl Reader<'_> {
    pub fn connection(&mut self) -> sqlx::Result<&mut PgConnection> {
        match &mut self.link {
            Link::Own(own, _) => Ok(&mut own.connection),
            Link::Borrowed(borrowed) => borrowed.0.as_deref_mut().ok_or(sqlx::Error::PoolClosed),
        }
    }

    /// The connection, as a projection gets it.
    pub fn connection_as_any(&mut self) -> &mut (dyn Any + Send) {
        match &mut self.link {
            Link::Own(own, _) => &mut own.connection,
            Link::Borrowed(Borrowed(Some(connection))) => &mut **connection,
            Link::Borrowed(Borrowed(released)) => released,
        }
    }

    /// Ends the open transaction, and gives the connection back.
    pub async fn roll_back(mut self) {
        let limit = self.readers.options.connect_timeout;
        if within(limit, async { self.connection()?.execute("ROLLBACK").await }).await.is_ok() {
            self.release();
        }
    }

    /// Gives the connection back. It must be idle, with no transaction open.
    pub fn release(self) {
        let Self { readers, link, .. } = self;
        match link {
            Link::Own(own, _place) => {
                let mut idle = lock(&readers.idle);
                if own.generation == readers.generation.load(Ordering::SeqCst) {
                    idle.push(Own { last_used: Instant::now(), ..own });
                    readers.given_back.notify_one();
                }
            }
            Link::Borrowed(mut borrowed) => {
                // This is what dropping it would spawn, but for the deadline on sqlx's ping.
                if let Some(mut connection) = borrowed.0.take() {
                    tokio::spawn(timeout(readers.options.connect_timeout, connection.return_to_pool()));
                }
            }
        }
    }
}

impl Drop for Borrowed {
    fn drop(&mut self) {
        drop(self.0.take().map(PoolConnection::detach));
    }
}

impl Drop for Room<'_> {
    fn drop(&mut self) {
        self.0.making_room.fetch_sub(1, Ordering::SeqCst);
    }
}
