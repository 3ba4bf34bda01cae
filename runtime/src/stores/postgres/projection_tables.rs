//! Chooses where a projection's SQL finds and creates its tables.
//!
//! They are on the role's search path, beside the application's own. But if two stores in one database did that for
//! the same projection, each would empty the other's tables. So a new projection is kept apart if another store has
//! one of its name: its search path is its store's schema alone. An empty view in that schema records this. A
//! projection that has tables already never moves, since the application reads them where they are.

use sqlx::{AssertSqlSafe, Executor, PgConnection};
use xxhash_rust::xxh3::xxh3_64;

use super::Server;
use super::schema::quote;

fn marker(projection: &str) -> String {
    format!("ensue_apart_{:016x}", xxh3_64(projection.as_bytes()))
}

/// SQL that sets the search path for a transaction of a projection. A schema's name holds no `$`.
pub(super) fn set_search_path(server: &Server, projection: &str) -> String {
    let own = quote(&server.schema.name);
    match &server.options.projection_schema {
        Some(chosen) => format!("SET LOCAL search_path = {}", quote(chosen)),
        None => format!(
            "SELECT set_config('search_path', $${own}$$, true) WHERE to_regclass($${own}.{}$$) IS NOT NULL",
            marker(projection)
        ),
    }
}

/// Keeps a projection apart if it must be. It runs in the transaction of a reset, before the checkpoint is written.
pub(super) async fn keep_apart(server: &Server, db: &mut PgConnection, projection: &str) -> sqlx::Result<()> {
    if server.options.projection_schema.is_some() {
        return Ok(());
    }
    let own = &server.schema.name;
    // A projection's first transaction leaves this key in its checkpoint.
    let has_tables = r#"SELECT 1 FROM ensue_checkpoints WHERE name = $1 AND strpos(body, '"in_database":true') > 0"#;
    let has_tables = sqlx::query(server.schema.qualify(has_tables)).persistent(false).bind(projection);
    if has_tables.fetch_optional(&mut *db).await?.is_some() {
        return Ok(());
    }
    let others = "SELECT nspname::text FROM pg_class AS c JOIN pg_namespace AS n ON n.oid = relnamespace \
        WHERE relname = 'ensue_checkpoints' AND nspname <> $1 AND current_schema() <> $1 \
        AND has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT')";
    let others = sqlx::query_scalar(others).persistent(false).bind(own);
    let others: Vec<String> = others.fetch_all(&mut *db).await?;
    for other in others {
        let runs_it = format!("SELECT 1 FROM {}.ensue_checkpoints WHERE name = $1", quote(&other));
        let runs_it = sqlx::query(AssertSqlSafe(runs_it)).persistent(false).bind(projection);
        if runs_it.fetch_optional(&mut *db).await?.is_some() {
            tracing::info!(
                projection,
                other,
                "another store runs this projection; its tables go in the store's schema"
            );
            let (own, marker) = (quote(own), marker(projection));
            let record = format!("CREATE VIEW {own}.{marker} AS SELECT; SET LOCAL search_path = {own}");
            return db.execute(AssertSqlSafe(record)).await.map(drop);
        }
    }
    Ok(())
}
