//! Finds the store's schema and brings it to the current format. Several processes may be doing so at once.

use sqlx::{AssertSqlSafe, ConnectOptions, Connection, Executor, PgConnection};
use xxhash_rust::xxh3::xxh3_64;

use super::PostgresOptions;
use super::driver::{cannot_connect, failure, within};
use crate::stores::settings::bad_value;
use crate::stores::sql::{self, Result};
use crate::stores::url::misconfigured;

/// The scripts that upgrade a store: the first creates format 1, and each later one moves it on by one format.
const MIGRATIONS: &[&str] = &[include_str!("format-1.sql"), include_str!("format-2.sql")];

pub(super) struct Schema {
    pub name: String,
    quoted: String,
    /// The advisory lock that puts commits in order.
    pub write_lock: i64,
    /// Where each commit announces the log's new length.
    pub channel: String,
    pub has_checksums: bool,
}

impl Schema {
    fn new(name: String) -> Result<Self> {
        // PostgreSQL would silently truncate a longer name, and a `$` could end the `$$`-quoted body of a function.
        if !(1..=63).contains(&name.len()) || name.contains(|c: char| c == '$' || c.is_control()) {
            return Err(bad_value("schema", &name, "a name of 1 to 63 bytes with no `$` or control character"));
        }
        let hash = xxh3_64(format!("ensue {name}").as_bytes());
        let quoted = format!("\"{}\"", name.replace('"', "\"\""));
        Ok(Self {
            name,
            quoted,
            write_lock: (hash >> 1).cast_signed(),
            channel: format!("ensue_{hash:016x}"),
            has_checksums: true,
        })
    }

    /// Qualifies each `ensue_` table and function in a statement with the schema's name.
    pub fn qualify(&self, sql: &str) -> AssertSqlSafe<String> {
        AssertSqlSafe(sql.replace("ensue_", &format!("{}.ensue_", self.quoted)))
    }

    pub async fn prepare(options: &PostgresOptions) -> Result<Self> {
        let chosen = options.schema.clone().map(Self::new).transpose()?;
        // The application's pool may give its connections a role or a search path, which the tables should follow.
        let connecting = async {
            match options.applications_pool() {
                Some(pool) => pool.acquire().await.map(sqlx::pool::PoolConnection::detach),
                None => options.connection().connect().await,
            }
        };
        let mut connection =
            within(options.connect_timeout, connecting).await.map_err(|error| cannot_connect(options, error))?;

        let preparing = async { Ok(Self::find_and_migrate(&mut connection, chosen, options).await) };
        let schema = within(options.lock_timeout + options.reply_timeout, preparing).await.map_err(failure)?;
        let _ = within(options.connect_timeout, connection.close()).await;
        schema
    }

    async fn find_and_migrate(db: &mut PgConnection, chosen: Option<Self>, options: &PostgresOptions) -> Result<Self> {
        let about = sqlx::query_as("SELECT current_schema()::text, current_setting('server_encoding')");
        let (current, encoding): (Option<String>, String) = about.fetch_one(&mut *db).await.map_err(failure)?;
        if !["UTF8", "SQL_ASCII"].contains(&&*encoding) {
            return Err(misconfigured(format!("the database's encoding is `{encoding}`, and Ensue needs `UTF8`")));
        }
        let mut schema = match (chosen, current) {
            (Some(schema), _) => schema,
            (None, Some(name)) => Self::new(name)?,
            (None, None) => return Err(misconfigured("the search path has no schema; choose one with `schema`")),
        };
        let pending = schema.pending(db).await?;
        if options.only_reads {
            sql::check_exists(pending, MIGRATIONS)?;
            schema.has_checksums = pending.is_empty();
        } else if !pending.is_empty() {
            schema.migrate(db, options).await?;
        }
        Ok(schema)
    }

    async fn migrate(&self, db: &mut PgConnection, options: &PostgresOptions) -> Result<()> {
        let (timeout, lock) = (options.lock_timeout.as_millis(), self.write_lock);
        let begin = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = {timeout}; \
             SELECT pg_advisory_xact_lock({lock})"
        );
        db.execute(AssertSqlSafe(begin)).await.map_err(failure)?;
        // `IF NOT EXISTS` would need the right to create schemas even when there is nothing to create.
        if !self.exists(db, "SELECT count(*) FROM pg_namespace WHERE nspname = $1").await? {
            db.execute(AssertSqlSafe(format!("CREATE SCHEMA {}", self.quoted))).await.map_err(failure)?;
        }
        let steps = self.pending(db).await?.concat();
        let script = format!("{steps} UPDATE ensue_format SET version = {}; COMMIT", sql::COMPATIBLE_FORMAT);
        db.execute(self.qualify(&script)).await.map(drop).map_err(failure)
    }

    async fn pending(&self, db: &mut PgConnection) -> Result<&'static [&'static str]> {
        let table = "SELECT count(*) FROM pg_tables WHERE schemaname = $1 AND tablename = 'ensue_format'";
        if !self.exists(db, table).await? {
            return Ok(MIGRATIONS);
        }
        let column = "SELECT count(*) FROM pg_attribute \
            WHERE attrelid = to_regclass(quote_ident($1) || '.ensue_events') AND attname = 'checksum'";
        let has_checksums = self.exists(db, column).await?;
        let version = sqlx::query_scalar(self.qualify("SELECT version FROM ensue_format")).fetch_one(db);
        sql::migrations_after(version.await.map_err(failure)?, has_checksums, MIGRATIONS)
    }

    async fn exists(&self, db: &mut PgConnection, counting: &'static str) -> Result<bool> {
        let count: i64 = sqlx::query_scalar(counting).bind(&self.name).fetch_one(db).await.map_err(failure)?;
        Ok(count > 0)
    }
}
