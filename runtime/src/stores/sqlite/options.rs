//! The settings of a SQLite store, and their form as a URL.

use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use sqlx::sqlite::{SqliteConnectOptions, SqlitePoolOptions, SqliteSynchronous};
use sqlx::{ConnectOptions, SqlitePool};

use super::files::Closed;
use crate::adapter::StoreError;
use crate::base::{excerpt, suggest};
use crate::stores::settings::{self, LONGEST_TIMEOUT};
use crate::stores::url::misconfigured;

/// The settings of a [`SqliteStore`](super::SqliteStore).
///
/// They also parse from a URL, such as `sqlite://bank.db?pool_size=2&lock_timeout=30s`.
#[derive(Clone, Debug)]
#[must_use]
pub struct SqliteOptions {
    pub(super) path: PathBuf,
    pool_size: u32,
    pub(super) lock_timeout: Duration,
    pub(super) sync_commits: bool,
    /// Whether the store is opened only for reading, so that its file is neither created nor upgraded.
    pub(in crate::stores) only_reads: bool,
    /// Set when the file is read with no locks and no side files.
    pub(super) closed: Option<Closed>,
}

impl SqliteOptions {
    /// The defaults, for a file.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self {
            path: path.as_ref().to_owned(),
            pool_size: 4,
            lock_timeout: Duration::from_secs(10),
            sync_commits: true,
            only_reads: false,
            closed: None,
        }
    }

    /// The file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// How many connections may read at once, beside the one that writes. The default is 4.
    pub fn pool_size(self, connections: u32) -> Self {
        Self { pool_size: connections, ..self }
    }

    /// How long a write waits for other writers before it fails as busy. The default is 10 seconds.
    pub fn lock_timeout(self, timeout: Duration) -> Self {
        Self { lock_timeout: timeout.min(LONGEST_TIMEOUT), ..self }
    }

    /// Acknowledges commits before they reach the disk. They survive a crash of the process, but a power cut can lose
    /// the latest. In a URL, this is `synchronous=normal`.
    pub fn lose_commits_on_power_failure(self) -> Self {
        Self { sync_commits: false, ..self }
    }

    /// Checks the settings, and makes the path absolute so that a change of working directory cannot move the store.
    pub(super) fn checked(self) -> Result<Self, StoreError> {
        settings::check_pool_size(self.pool_size)?;
        if self.path.as_os_str().is_empty() || self.path == Path::new(":memory:") {
            return Err(misconfigured("a SQLite store needs the path of a file; for a store in memory, use `memory:`"));
        }
        let path = std::path::absolute(&self.path).map_err(|error| self.cannot_open(error))?;
        match path.parent() {
            _ if path.is_dir() => Err(self.cannot_open("it is a folder")),
            _ if self.only_reads && !path.exists() => Err(self.cannot_open("there is no such file")),
            Some(folder) if !folder.is_dir() => {
                Err(self.cannot_open(format_args!("the folder `{}` does not exist", folder.display())))
            }
            _ => Ok(Self { path, ..self }),
        }
    }

    /// The absolute path, if the settings are sound and the file is missing.
    pub(crate) fn file_to_be_created(self) -> Option<PathBuf> {
        self.checked().ok().map(|options| options.path).filter(|path| matches!(path.try_exists(), Ok(false)))
    }

    pub(super) fn cannot_open(&self, cause: impl std::fmt::Display) -> StoreError {
        misconfigured(format!("cannot open `{}`: {cause}", self.path.display()))
    }

    pub(super) fn connection(&self) -> SqliteConnectOptions {
        SqliteConnectOptions::new()
            .filename(&self.path)
            .read_only(self.closed.is_some())
            .immutable(self.closed.is_some())
            .busy_timeout(self.lock_timeout)
            .synchronous(SqliteSynchronous::Full)
            // On macOS, a plain `fsync` stops at the drive's cache.
            .pragma("fullfsync", "ON")
            .row_buffer_size(1024)
            .disable_statement_logging()
    }

    pub(super) fn reader_pool(&self) -> SqlitePool {
        SqlitePoolOptions::new()
            .max_connections(self.pool_size)
            .test_before_acquire(false)
            .idle_timeout(None)
            .max_lifetime(None)
            .connect_lazy_with(self.connection())
    }
}

impl FromStr for SqliteOptions {
    type Err = StoreError;

    fn from_str(text: &str) -> Result<Self, StoreError> {
        let Some((_, rest)) = text.split_once(':').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("sqlite")) else {
            return Err(misconfigured("the URL of a SQLite store starts with `sqlite://`"));
        };
        let (path, pairs) = settings::split(rest.strip_prefix("//").unwrap_or(rest));
        let mut options = Self::new(settings::decode(path)?);
        for (name, value) in pairs {
            options = match (name, &*settings::decode(value)?.to_ascii_lowercase()) {
                ("pool_size", value) => options.pool_size(settings::count(name, value)?),
                ("lock_timeout", value) => options.lock_timeout(settings::duration(name, value)?),
                ("synchronous", "normal") => options.lose_commits_on_power_failure(),
                // `mode=rwc` is how other users of sqlx say "create it if it is missing".
                ("synchronous", "full") | ("mode", "rwc") => options,
                ("synchronous", value) => return Err(settings::bad_value(name, value, "`full` or `normal`")),
                _ => {
                    let hint = suggest(name, ["pool_size", "lock_timeout", "synchronous"]);
                    return Err(misconfigured(format!("unknown setting `{}` in the store URL{hint}", excerpt(name))));
                }
            };
        }
        Ok(options)
    }
}
