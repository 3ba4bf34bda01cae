//! Finds the store's schema and brings it to the current format. Several processes may be doing so at once.

use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection};
use xxhash_rust::xxh3::xxh3_64;

use super::PostgresOptions;
use super::connect::Refusal;
use super::driver::{self, failure, within};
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

pub(super) fn check_name(setting: &str, name: &str) -> Result<()> {
    // PostgreSQL would silently truncate a longer name, and a `$` could end the `$$`-quoted body of a function.
    if !(1..=63).contains(&name.len()) || name.contains(|c: char| c == '$' || c.is_control()) {
        return Err(bad_value(setting, name, "a name of 1 to 63 bytes with no `$` or control character"));
    }
    Ok(())
}

pub(super) fn quote(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

impl Schema {
    fn new(name: String) -> Result<Self> {
        check_name("schema", &name)?;
        let hash = xxh3_64(format!("ensue {name}").as_bytes());
        let quoted = quote(&name);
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

    /// Takes a connection of the store's own, and closes it.
    pub async fn prepare(mut connection: PgConnection, options: &PostgresOptions) -> Result<Self> {
        let chosen = options.schema.clone().map(Self::new).transpose()?;
        // The application's pool may give its connections a role or a search path, which the tables should follow.
        if let Some(pool) = options.applications_pool() {
            let _ = within(options.connect_timeout, connection.close()).await;
            let borrowed = within(options.connect_timeout, pool.acquire()).await;
            connection = borrowed.map_err(|error| Refusal::new(options, error).at_start_up())?.detach();
        }

        let preparing = async { Ok(Self::find_and_migrate(&mut connection, chosen, options).await) };
        let schema = within(options.lock_timeout + options.reply_timeout, preparing).await.map_err(failure)?;
        let _ = within(options.connect_timeout, connection.close()).await;
        schema
    }

    async fn find_and_migrate(db: &mut PgConnection, chosen: Option<Self>, options: &PostgresOptions) -> Result<Self> {
        // Behind a pooler, a statement with parameters works only in a transaction, and must not be kept.
        db.execute("BEGIN").await.map_err(|error| match driver::code(&error) {
            Some("08P01") => misconfigured(format!(
                "a pooler such as PgBouncer refuses transactions ({}); set its `pool_mode` to `transaction` or `session`",
                driver::cause(&error)
            )),
            _ => failure(error),
        })?;
        let about =
            sqlx::query_as("SELECT current_schema()::text, current_setting('server_encoding')").persistent(false);
        let (current, encoding): (Option<String>, String) = about.fetch_one(&mut *db).await.map_err(failure)?;
        if !["UTF8", "SQL_ASCII"].contains(&&*encoding) {
            return Err(misconfigured(format!("the database's encoding is `{encoding}`, and Ensue needs `UTF8`")));
        }
        let mut schema = match (chosen, current) {
            (Some(schema), _) => schema,
            (None, Some(first)) => Self::new(Self::on_search_path(db, first).await?)?,
            (None, None) => return Err(misconfigured("the search path has no schema; choose one with `schema`")),
        };
        let pending = schema.pending(db).await?;
        db.execute("COMMIT").await.map_err(failure)?;
        if options.only_reads {
            sql::check_exists(pending, MIGRATIONS)?;
            schema.has_checksums = pending.is_empty();
        } else if !pending.is_empty() {
            schema.migrate(db, options).await?;
        }
        Ok(schema)
    }

    /// The schema of a store whose URL names none, given the first on the search path.
    ///
    /// That may have been created after the store was, and a second, empty store there would hide all of its history.
    async fn on_search_path(db: &mut PgConnection, first: String) -> Result<String> {
        let stores = "SELECT nspname::text, current_schema() = current_user \
            FROM unnest(current_schemas(false)) WITH ORDINALITY AS path (nspname, place) \
            JOIN pg_namespace AS n USING (nspname) JOIN pg_class AS c ON relnamespace = n.oid \
            WHERE relname = 'ensue_format' AND (place = 1 OR has_table_privilege(c.oid, 'SELECT')) ORDER BY place";
        let found = sqlx::query_as::<_, (String, bool)>(stores).persistent(false).fetch_optional(db);
        match found.await.map_err(failure)? {
            None => Ok(first),
            // The default search path starts with the role's name, whether or not the user has a use for it.
            Some((found, first_is_the_roles)) if found == first || first_is_the_roles => Ok(found),
            Some((found, _)) => Err(misconfigured(format!(
                "the search path starts with `{first}`, which has no store, and goes on to `{found}`, which has one; \
                 choose with `schema`"
            ))),
        }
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
        let version =
            sqlx::query_scalar(self.qualify("SELECT version FROM ensue_format")).persistent(false).fetch_one(db);
        sql::migrations_after(version.await.map_err(failure)?, has_checksums, MIGRATIONS)
    }

    async fn exists(&self, db: &mut PgConnection, counting: &'static str) -> Result<bool> {
        let count: i64 =
            sqlx::query_scalar(counting).persistent(false).bind(&self.name).fetch_one(db).await.map_err(failure)?;
        Ok(count > 0)
    }
}
