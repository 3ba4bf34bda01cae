//! The settings of a PostgreSQL store, and their form as a URL.

use std::fmt::{self, Debug};
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{ConnectOptions, PgPool};

use super::target::Target;
use super::url::Url;
use crate::adapter::StoreError;
use crate::stores::settings::{self, LONGEST_TIMEOUT};

const SETTINGS: [&str; 7] =
    ["schema", "projection_schema", "pool_mode", "pool_size", "lock_timeout", "connect_timeout", "reply_timeout"];

/// The settings of a [`PostgresStore`](super::PostgresStore).
///
/// They also parse from a URL, such as `postgres://app@db.example.com/bank?schema=ledger&sslmode=verify-full`.
#[derive(Clone)]
#[must_use]
pub struct PostgresOptions {
    source: Source,
    pub(super) schema: Option<String>,
    pub(super) projection_schema: Option<String>,
    pub(super) target: Target,
    /// Whether a pooler may give each transaction another session. If it is not set, the store looks as it starts.
    pub(super) pooled: Option<bool>,
    pub(super) pool_size: u32,
    pub(super) lock_timeout: Duration,
    pub(super) connect_timeout: Duration,
    pub(super) reply_timeout: Duration,
    /// Whether the store is opened only for reading, so that its tables are neither created nor upgraded.
    pub(in crate::stores) only_reads: bool,
}

#[derive(Clone)]
enum Source {
    Url(Arc<Url>),
    Application(PgPool),
}

impl PostgresOptions {
    /// The defaults, for reading through the application's own pool, which the store never closes.
    ///
    /// The store also opens up to three connections outside the pool, with the pool's connect options.
    pub fn from_pool(pool: PgPool) -> Self {
        Self::new(Source::Application(pool))
    }

    fn new(source: Source) -> Self {
        let [lock_timeout, connect_timeout, reply_timeout] = [10, 5, 60].map(Duration::from_secs);
        Self {
            source,
            schema: None,
            projection_schema: None,
            target: Target::Primary,
            pooled: None,
            pool_size: 8,
            lock_timeout,
            connect_timeout,
            reply_timeout,
            only_reads: false,
        }
    }

    /// The schema for the tables, which is created if it is missing. The default is found on the search path.
    pub fn schema(self, name: impl Into<String>) -> Self {
        Self { schema: Some(name.into()), ..self }
    }

    /// The only schema in which SQL projections find and create their tables. It must exist, or be the store's.
    ///
    /// By default they use the search path, unless another store in the database runs the same projection there.
    pub fn projection_schema(self, name: impl Into<String>) -> Self {
        Self { projection_schema: Some(name.into()), ..self }
    }

    /// Lets the store use a standby, whose reads may lack the latest commits. In a URL, `target_session_attrs=any`.
    pub fn allow_standby(self) -> Self {
        Self { target: Target::Any, ..self }
    }

    /// How many connections may read at once, when the pool is not the application's. The default is 8.
    pub fn pool_size(self, connections: u32) -> Self {
        Self { pool_size: connections, ..self }
    }

    /// How long a write waits for other writers before it fails as busy. The default is 10 seconds.
    pub fn lock_timeout(self, timeout: Duration) -> Self {
        // To PostgreSQL, zero means for ever.
        Self { lock_timeout: timeout.clamp(Duration::from_millis(1), LONGEST_TIMEOUT), ..self }
    }

    /// How long to wait for a connection. The default is 5 seconds.
    pub fn connect_timeout(self, timeout: Duration) -> Self {
        Self { connect_timeout: timeout.min(LONGEST_TIMEOUT), ..self }
    }

    /// How long a statement may take, beyond the wait for a lock, before its connection counts as lost. The default is
    /// 60 seconds.
    pub fn reply_timeout(self, timeout: Duration) -> Self {
        Self { reply_timeout: timeout.min(LONGEST_TIMEOUT), ..self }
    }

    pub(super) fn applications_pool(&self) -> Option<&PgPool> {
        if let Source::Application(pool) = &self.source { Some(pool) } else { None }
    }

    pub(super) fn url(&self) -> Option<&Url> {
        if let Source::Url(url) = &self.source { Some(url) } else { None }
    }

    pub(super) fn is_pooled(&self) -> bool {
        self.pooled == Some(true)
    }

    /// How long a statement that may wait for a lock has to answer.
    pub(super) fn write_timeout(&self) -> Duration {
        self.lock_timeout + self.reply_timeout
    }

    /// The place in the URL of the host that was last found suitable.
    pub(super) fn last_host(&self) -> usize {
        self.url().map_or(0, |url| url.last_host.load(Ordering::Relaxed))
    }

    /// The options for a new connection. They are not cached, since a password or a certificate may be renewed.
    pub(super) fn connection(&self, host: usize) -> sqlx::Result<PgConnectOptions> {
        let mut options = self.without_tls(host)?;
        if let Some(url) = self.url() {
            options = url.tls.apply(options)?;
        }
        // Until it is known that there is no pooler, no prepared statement may be left on the server.
        if self.pooled != Some(false) {
            options = options.statement_cache_capacity(0);
        }
        let name = options.get_application_name().unwrap_or("ensue").to_owned();
        // PgBouncer refuses `extra_float_digits`, and the server's default has been exact since PostgreSQL 12.
        Ok(options.application_name(&name).extra_float_digits(None).disable_statement_logging())
    }

    fn without_tls(&self, host: usize) -> sqlx::Result<PgConnectOptions> {
        match &self.source {
            Source::Url(url) => url.connect_options(url.hosts.get(host).ok_or(sqlx::Error::PoolClosed)?),
            Source::Application(pool) => Ok(PgConnectOptions::clone(&pool.connect_options())),
        }
    }

    /// The application's pool, or else one for it to use, which has yet to connect.
    pub(super) fn pool(&self) -> sqlx::Result<PgPool> {
        if let Some(pool) = self.applications_pool() {
            return Ok(pool.clone());
        }
        let (pool, target) = (PgPoolOptions::new().max_connections(self.pool_size), self.target);
        let pool = pool.after_connect(move |db, _| Box::pin(async move { target.check(db, "").await.map(drop) }));
        Ok(pool.acquire_timeout(self.connect_timeout).connect_lazy_with(self.connection(self.last_host())?))
    }

    /// Where a host is, for messages.
    pub(super) fn address(&self, host: usize) -> String {
        let Ok(options) = self.without_tls(host) else { return String::new() };
        let host = options.get_socket().map_or(options.get_host().into(), |socket| socket.to_string_lossy());
        format!("{host}:{}", options.get_port())
    }
}

impl Debug for PostgresOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shown = f.debug_struct("PostgresOptions");
        shown.field("address", &self.address(self.last_host())).field("schema", &self.schema).finish_non_exhaustive()
    }
}

impl FromStr for PostgresOptions {
    type Err = StoreError;

    fn from_str(url: &str) -> Result<Self, StoreError> {
        let (parsed, target) = Url::parse(url, &SETTINGS)?;
        let mut options = Self { target, ..Self::new(Source::Url(Arc::new(parsed))) };
        for (name, value) in settings::split(url).1.filter(|(name, _)| SETTINGS.contains(name)) {
            let value = settings::decode(value)?;
            options = match name {
                "schema" => options.schema(value),
                "projection_schema" => options.projection_schema(value),
                "pool_mode" => match &*value {
                    "session" | "transaction" => Self { pooled: Some(value == "transaction"), ..options },
                    _ => return Err(settings::bad_value(name, &value, "`session` or `transaction`")),
                },
                "pool_size" => options.pool_size(settings::count(name, &value)?),
                "lock_timeout" => options.lock_timeout(settings::duration(name, &value)?),
                "reply_timeout" => options.reply_timeout(settings::duration(name, &value)?),
                // Other clients take this one as a bare number of seconds, where 0 sets no limit.
                _ => options.connect_timeout(match value.parse() {
                    Ok(0) => LONGEST_TIMEOUT,
                    Ok(seconds) => Duration::from_secs(seconds),
                    Err(_) => settings::duration(name, &value)?,
                }),
            };
        }
        Ok(options)
    }
}
