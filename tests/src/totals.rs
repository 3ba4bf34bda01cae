//! A projection that writes in the store's own transaction, on either database.

use std::sync::Arc;

use ensue::follow::{BoxError, Projection, async_trait};
use ensue::stores::sqlx::{AssertSqlSafe, Executor, PgConnection, SqliteConnection};
use ensue::{Builder, Events, Recorded, Runtime};

use crate::dsl::conformance::account::{Account, Deposited};

type Hook = Arc<dyn Fn(i64) -> Result<(), BoxError> + Send + Sync>;

/// Keeps the sum of all deposits in a table of one row.
#[derive(Clone)]
pub struct Totals {
    table: String,
    after_write: Hook,
}

impl Totals {
    /// `after_write` gets each amount between the write and the commit.
    pub fn new(table: &str, after_write: impl Fn(i64) -> Result<(), BoxError> + Send + Sync + 'static) -> Self {
        Self { table: table.to_owned(), after_write: Arc::new(after_write) }
    }

    /// A runtime of accounts that runs this, under its table's name, on the database of `url`.
    pub fn builder(self, url: &str) -> Builder {
        self.add_to(Runtime::builder().actor::<Account>(), url)
    }

    /// Adds this to a builder, under its table's name.
    pub fn add_to(self, builder: Builder, url: &str) -> Builder {
        let name = self.table.clone();
        if url.starts_with("sqlite") {
            builder.projection::<SqliteConnection>(&name, self)
        } else {
            builder.projection::<PgConnection>(&name, self)
        }
    }
}

macro_rules! project_into {
    ($($connection:ty),+) => {$(
        #[async_trait]
        impl Projection<$connection> for Totals {
            fn events(&self, all: Events) -> Events {
                all.of_type::<Deposited>()
            }

            async fn reset(&mut self, db: &mut $connection) -> Result<(), BoxError> {
                let table = &self.table;
                let sql = format!(
                    "CREATE TABLE IF NOT EXISTS {table} (total BIGINT); DELETE FROM {table}; INSERT INTO {table} VALUES (0)"
                );
                Ok(db.execute(AssertSqlSafe(sql)).await.map(drop)?)
            }

            async fn apply(&mut self, db: &mut $connection, event: &Recorded) -> Result<(), BoxError> {
                let Deposited { amount } = event.get().ok_or("not a deposit")?;
                db.execute(AssertSqlSafe(format!("UPDATE {} SET total = total + {amount}", self.table))).await?;
                (self.after_write)(amount)
            }
        }
    )+};
}

project_into!(SqliteConnection, PgConnection);
