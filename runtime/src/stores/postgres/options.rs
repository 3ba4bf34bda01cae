//! The settings of a PostgreSQL store, and their form as a URL.

use std::fmt::{self, Debug};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{ConnectOptions, Executor, PgPool};

use crate::adapter::StoreError;
use crate::base::excerpt;
use crate::stores::settings::{self, LONGEST_TIMEOUT};
use crate::stores::url::misconfigured;

const SETTINGS: [&str; 5] = ["schema", "pool_size", "lock_timeout", "connect_timeout", "reply_timeout"];

/// The settings of a [`PostgresStore`](super::PostgresStore).
///
/// They also parse from a URL, such as `postgres://app@db.example.com/bank?schema=ledger&sslmode=verify-full`.
#[derive(Clone)]
#[must_use]
pub struct PostgresOptions {
    source: Source,
    pub(super) schema: Option<String>,
    pub(super) pool_size: u32,
    pub(super) lock_timeout: Duration,
    pub(super) connect_timeout: Duration,
    pub(super) reply_timeout: Duration,
    /// Whether the store is opened only for reading, so that its tables are neither created nor upgraded.
    pub(in crate::stores) only_reads: bool,
}

#[derive(Clone)]
enum Source {
    Url(Arc<PgConnectOptions>),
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
        Self { source, schema: None, pool_size: 8, lock_timeout, connect_timeout, reply_timeout, only_reads: false }
    }

    /// The schema for the tables, which is created if it is missing. The default is the first on the search path.
    pub fn schema(self, name: impl Into<String>) -> Self {
        Self { schema: Some(name.into()), ..self }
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

    /// The options for a new connection. They are not cached, since an application may rotate its pool's password.
    pub(super) fn connection(&self) -> PgConnectOptions {
        let options = match &self.source {
            Source::Url(options) => options.clone(),
            Source::Application(pool) => pool.connect_options(),
        };
        let name = options.get_application_name().unwrap_or("ensue");
        PgConnectOptions::clone(&options).application_name(name).disable_statement_logging()
    }

    pub(super) fn pool(&self) -> PgPool {
        self.applications_pool().cloned().unwrap_or_else(|| {
            PgPoolOptions::new()
                .max_connections(self.pool_size)
                .acquire_timeout(self.connect_timeout)
                // A read is retried if its connection is dead, so a ping before every read would waste a round trip.
                .test_before_acquire(false)
                // PostgreSQL's JIT takes longer to compile a search than the search takes to run.
                .after_connect(|connection, _| Box::pin(async { connection.execute("SET jit = off").await.map(drop) }))
                .connect_lazy_with(self.connection())
        })
    }

    /// Where the server is, for messages.
    pub(super) fn address(&self) -> String {
        let options = self.connection();
        let host = options.get_socket().map_or(options.get_host().into(), |socket| socket.to_string_lossy());
        format!("{}:{}", excerpt(&host), options.get_port())
    }
}

impl Debug for PostgresOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shown = f.debug_struct("PostgresOptions");
        shown.field("address", &self.address()).field("schema", &self.schema).finish_non_exhaustive()
    }
}

impl FromStr for PostgresOptions {
    type Err = StoreError;

    fn from_str(url: &str) -> Result<Self, StoreError> {
        let (place, pairs) = settings::split(url);
        let (ours, others): (Vec<_>, Vec<_>) = pairs.partition(|(name, _)| SETTINGS.contains(name));
        check_shape(url, place, &others)?;

        let others: Vec<_> = others.iter().map(|(name, value)| format!("{name}={value}")).collect();
        let connection = format!("{place}?{}", others.join("&")).parse().map_err(|error| {
            let cause =
                if let sqlx::Error::Configuration(cause) = error { cause.to_string() } else { error.to_string() };
            misconfigured(format!("the PostgreSQL URL is not valid: {cause}; {ESCAPING}"))
        })?;
        let mut options = Self::new(Source::Url(Arc::new(connection)));
        for (name, value) in ours {
            let value = settings::decode(value)?;
            options = match name {
                "schema" => options.schema(value),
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

const ESCAPING: &str = "in a password, write `/`, `?` and `#` as `%2F`, `%3F` and `%23`";

/// Refuses a misspelt setting, and a URL with an unescaped `/`, `?` or `#` in its password. Part of such a password
/// would be taken for the host or a setting, which error messages quote.
fn check_shape(url: &str, place: &str, others: &[(&str, &str)]) -> Result<(), StoreError> {
    let is_postgres = |scheme: &str| ["postgres", "postgresql"].iter().any(|known| scheme.eq_ignore_ascii_case(known));
    let Some((_, place)) = place.split_once("://").filter(|(scheme, _)| is_postgres(scheme)) else {
        return Err(misconfigured("the URL of a PostgreSQL store starts with `postgres://`"));
    };
    let path = place.split_once('/').map_or("", |(_, path)| path);
    let has_stray_at_sign =
        |&(name, value): &(&str, &str)| name.contains('@') || (value.contains('@') && !place.contains(['/', '@']));
    if url.contains('#') || path.contains('@') || others.iter().any(has_stray_at_sign) {
        return Err(misconfigured(format!("the PostgreSQL URL is not valid; {ESCAPING}")));
    }
    for (name, _) in others {
        if let Some(meant) = SETTINGS.iter().find(|known| strsim::osa_distance(&excerpt(name), known) <= 2) {
            return Err(misconfigured(format!("unknown setting `{name}` in the store URL; did you mean `{meant}`?")));
        }
    }
    Ok(())
}
