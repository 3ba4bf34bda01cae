//! Opens a connection to the first host that answers and is suitable.

use std::io;
use std::sync::atomic::Ordering;

use sqlx::postgres::{PgConnectOptions, PgSslMode};
use sqlx::{ConnectOptions, Executor, PgConnection, Row};

use super::PostgresOptions;
use super::driver::{self, within};
use super::target::{Backend, Target};
use super::tunnel::Tunnel;
use crate::adapter::{StoreError, StoreErrorKind};
use crate::base::excerpt;

/// One of the ways to connect that a store's options allow.
#[derive(Clone, Copy)]
pub(super) struct Route {
    pub host: usize,
    /// Set once a server has refused the plain text that `sslmode=allow` tries first.
    needs_tls: bool,
}

pub(super) struct Opened {
    pub connection: PgConnection,
    pub backend: Backend,
    pub route: Route,
}

/// Why no connection could be had.
pub(super) struct Refusal {
    /// Each address that was tried, with its fault.
    faults: Vec<String>,
    error: sqlx::Error,
}

/// Connects, and runs `setup`. Each host has `connect_timeout` to answer, as in libpq.
pub(super) async fn open(options: &PostgresOptions, setup: &str) -> Result<Opened, Refusal> {
    if options.target == Target::PreferStandby
        && let Ok(opened) = open_any(options, Target::Standby, setup).await
    {
        return Ok(opened);
    }
    open_any(options, options.target, setup).await
}

async fn open_any(options: &PostgresOptions, target: Target, setup: &str) -> Result<Opened, Refusal> {
    let (first, count) = (options.last_host(), options.url().map_or(1, |url| url.hosts.len()));
    let mut refusal = Refusal { faults: Vec::new(), error: sqlx::Error::PoolTimedOut };
    for host in (first..count).chain(0..first) {
        match within(options.connect_timeout, Box::pin(open_host(options, host, target, setup))).await {
            Ok(opened) => {
                options.url().inspect(|url| url.last_host.store(host, Ordering::Relaxed));
                return Ok(opened);
            }
            Err(error) => {
                refusal.faults.push(fault(options, host, &error));
                // What a server said tells more than that another host is down.
                if refusal.code().is_none() {
                    refusal.error = error;
                }
            }
        }
    }
    Err(refusal)
}

async fn open_host(options: &PostgresOptions, host: usize, target: Target, setup: &str) -> sqlx::Result<Opened> {
    let mut route = Route { host, needs_tls: false };
    loop {
        let (connect_options, _tunnel) = route.connect_options(options).await?;
        let may_try_tls = matches!(connect_options.get_ssl_mode(), PgSslMode::Allow);
        match connect_options.connect().await {
            Ok(mut connection) => {
                let backend = target.check(&mut connection, setup).await?;
                return Ok(Opened { connection, backend, route });
            }
            Err(error) if may_try_tls && driver::code(&error) == Some("28000") => route.needs_tls = true,
            Err(error) => return Err(error),
        }
    }
}

impl Route {
    /// The options that lead this way, for as long as the tunnel is kept.
    pub async fn connect_options(self, options: &PostgresOptions) -> sqlx::Result<(PgConnectOptions, Option<Tunnel>)> {
        let direct = options.connection(self.host)?;
        match options.url().and_then(|url| Some((&url.tls, url.hosts.get(self.host)?))) {
            _ if self.needs_tls => Ok((direct.ssl_mode(PgSslMode::Prefer), None)),
            Some((tls, host)) if tls.roots.is_some() && !matches!(direct.get_ssl_mode(), PgSslMode::Disable) => {
                let (tunnel, through) = Tunnel::open(direct, &host.ip_address, tls).await?;
                Ok((through, Some(tunnel)))
            }
            _ => Ok((direct, None)),
        }
    }
}

/// Whether a pooler stands between this connection and the server.
///
/// sqlx sends these settings as it logs in. A pooler logs in by itself, and applies them later or not at all.
pub(super) async fn is_through_pooler(db: &mut PgConnection) -> sqlx::Result<bool> {
    let sql = "SELECT bool_or(source <> 'client') FROM pg_settings \
        WHERE name IN ('DateStyle', 'TimeZone', 'client_encoding', 'application_name')";
    db.fetch_one(sql).await?.try_get(0)
}

fn fault(options: &PostgresOptions, host: usize, error: &sqlx::Error) -> String {
    format!("at `{}`: {}", excerpt(&options.address(host)), driver::cause(error))
}

impl Refusal {
    pub fn new(options: &PostgresOptions, error: sqlx::Error) -> Self {
        Self { faults: vec![fault(options, options.last_host(), &error)], error }
    }

    fn code(&self) -> Option<&str> {
        driver::code(&self.error)
    }

    /// Whether the server, the database or the role has all the connections that it may have.
    pub fn is_full(&self) -> bool {
        self.code() == Some("53300")
    }

    /// Whether it may pass within moments, as when the server restarts.
    pub fn is_brief(&self) -> bool {
        let is_down = matches!(&self.error, sqlx::Error::Io(error) if error.kind() == io::ErrorKind::ConnectionRefused);
        is_down || self.is_full() || self.code() == Some("57P03")
    }

    pub fn at_start_up(self) -> StoreError {
        // PgBouncer gives all its errors one code.
        let words = ["authentication failed", "no such", "unsupported startup parameter", "SSL required"];
        let cause = driver::cause(&self.error);
        let is_wrong = self.code() == Some("08P01") && words.iter().any(|words| cause.contains(words));
        let kind = if is_wrong { StoreErrorKind::Configuration } else { driver::kind(&self.error) };
        self.into_error(kind)
    }

    /// The settings worked at start-up. So whatever is wrong now, even the password, may be put right.
    pub fn while_running(self) -> StoreError {
        self.into_error(StoreErrorKind::Unavailable)
    }

    fn into_error(self, kind: StoreErrorKind) -> StoreError {
        let message = format!("cannot connect to PostgreSQL {}", self.faults.join("; nor "));
        StoreError::new(kind, message).with_source(self.error)
    }
}
