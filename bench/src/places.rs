//! Empty databases, all under one temporary folder and so on one disk.

use std::sync::atomic::{AtomicU32, Ordering};

use anyhow::{Context, Result};
use clap::ValueEnum;
use cqrs_es::mem_store::MemStore;
use ensue::stores::MemoryStore;
use ensue_test_servers::Postgres;
use peer_sqlx::postgres::PgPoolOptions;
use peer_sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use peer_sqlx::{Executor, PgPool, SqlitePool, query_scalar};
use tempfile::TempDir;

use crate::banks::model::Account;
use crate::options::{Options, Part};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Store {
    Postgres,
    Sqlite,
    Memory,
}

impl Store {
    pub fn name(self) -> &'static str {
        match self {
            Self::Postgres => "PostgreSQL",
            Self::Sqlite => "SQLite",
            Self::Memory => "memory",
        }
    }
}

/// Where one contender keeps its events. It can be opened again.
pub enum Place {
    Postgres(String),
    Sqlite(String),
    Memory(MemoryStore, MemStore<Account>),
}

impl Place {
    pub fn at(url: String) -> Self {
        if url.starts_with("postgres") { Self::Postgres(url) } else { Self::Sqlite(url) }
    }

    pub fn url(&self) -> &str {
        match self {
            Self::Postgres(url) | Self::Sqlite(url) => url,
            Self::Memory(..) => "memory:",
        }
    }

    pub async fn execute(&self, sql: &str) -> Result<()> {
        match self {
            Self::Postgres(url) => {
                let pool = postgres_pool(url, 1).await?;
                pool.execute(sql).await?;
                pool.close().await;
            }
            Self::Sqlite(url) => {
                let pool = sqlite_pool(url, 1).await?;
                pool.execute(sql).await?;
                pool.close().await;
            }
            Self::Memory(..) => {}
        }
        Ok(())
    }

    /// Does now what PostgreSQL would do by itself after a bulk load, in the midst of some measurement.
    pub async fn settle(&self) -> Result<()> {
        if let Self::Postgres(_) = self {
            self.execute("VACUUM ANALYZE").await?;
            self.execute("CHECKPOINT").await?;
        }
        Ok(())
    }

    /// The size of the tables and their indexes, without the write-ahead log.
    pub async fn bytes(&self) -> Result<f64> {
        let in_postgres = "SELECT sum(pg_total_relation_size(relid))::bigint FROM pg_stat_user_tables";
        let in_sqlite = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size";
        let bytes: i64 = match self {
            Self::Postgres(url) => query_scalar(in_postgres).fetch_one(&postgres_pool(url, 1).await?).await?,
            Self::Sqlite(url) => query_scalar(in_sqlite).fetch_one(&sqlite_pool(url, 1).await?).await?,
            Self::Memory(..) => 0,
        };
        Ok(bytes as f64)
    }
}

pub struct Places {
    server: Option<(PgPool, Postgres)>,
    pub folder: TempDir,
    made: AtomicU32,
}

impl Places {
    pub async fn new(options: &Options) -> Result<Self> {
        let uses_stores = [Part::Compare, Part::Disk, Part::Scale].into_iter().any(|part| options.has(part));
        let mut server = None;
        if uses_stores && options.has_store(Store::Postgres) {
            let postgres = Postgres::start_with(&[]);
            server = Some((postgres_pool(&postgres.url(), 1).await?, postgres));
        }
        Ok(Self { server, folder: TempDir::with_prefix("ensue-bench-")?, made: AtomicU32::new(0) })
    }

    pub async fn empty(&self, store: Store) -> Result<Place> {
        let name = format!("bank_{}", self.made.fetch_add(1, Ordering::Relaxed));
        Ok(match store {
            Store::Postgres => {
                let (pool, server) = self.server.as_ref().context("PostgreSQL is not running")?;
                // Ensue's keys compare as bytes, which is quicker. This gives the peers' keys the same.
                pool.execute(&*format!("CREATE DATABASE {name} TEMPLATE template0 LOCALE_PROVIDER libc LOCALE 'C'"))
                    .await?;
                Place::Postgres(format!("{}{name}", server.url().trim_end_matches("postgres")))
            }
            Store::Sqlite => Place::Sqlite(format!("sqlite://{}", self.folder.path().join(name).display())),
            Store::Memory => Place::Memory(MemoryStore::new(), MemStore::default()),
        })
    }

    /// Deletes a database, so that no vacuum or write-back of it falls into a later measurement.
    pub async fn discard(&self, place: Place) -> Result<()> {
        let name = place.url().rsplit('/').next().unwrap_or_default();
        match (&place, &self.server) {
            (Place::Postgres(_), Some((pool, _))) => {
                pool.execute(&*format!("DROP DATABASE {name} WITH (FORCE)")).await?;
            }
            (Place::Sqlite(_), _) => std::fs::remove_file(self.folder.path().join(name))?,
            _ => {}
        }
        Ok(())
    }

    pub async fn versions(&self) -> Result<String> {
        let pool = sqlite_pool("sqlite::memory:", 1).await?;
        let sqlite: String = query_scalar("SELECT sqlite_version()").fetch_one(&pool).await?;
        let mut versions = format!("SQLite {sqlite} (WAL, `synchronous=FULL`)");
        if let Some((pool, _)) = &self.server {
            let postgres: String = query_scalar("SHOW server_version").fetch_one(pool).await?;
            versions += &format!("; PostgreSQL {postgres} on loopback, with its defaults but `max_connections=300`");
        }
        Ok(versions)
    }
}

/// A pool for a peer: connected beforehand, and without the round trip that tests a connection before each use.
pub async fn postgres_pool(url: &str, size: u32) -> Result<PgPool> {
    Ok(PgPoolOptions::new().min_connections(size).max_connections(size).test_before_acquire(false).connect(url).await?)
}

/// Like [`postgres_pool`], and as durable as Ensue.
pub async fn sqlite_pool(url: &str, size: u32) -> Result<SqlitePool> {
    let file = url.parse::<SqliteConnectOptions>()?.create_if_missing(true).journal_mode(SqliteJournalMode::Wal);
    let file = file.synchronous(SqliteSynchronous::Full).busy_timeout(std::time::Duration::from_secs(30));
    let pool = SqlitePoolOptions::new().min_connections(size).max_connections(size).test_before_acquire(false);
    Ok(pool.connect_with(file).await?)
}
