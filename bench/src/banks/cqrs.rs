//! The bank on cqrs-es, with postgres-es, sqlite-es or its memory store.

use anyhow::{Result, anyhow};
use cqrs_es::event_sink::EventSink;
use cqrs_es::mem_store::MemStore;
use cqrs_es::persist::{PersistedEventRepository, PersistedEventStore};
use cqrs_es::{Aggregate, AggregateContext, AggregateError, CqrsFramework, DomainEvent, EventStore};
use peer_sqlx::{Executor, PgPool, SqlitePool};
use postgres_es::PostgresEventRepository;
use serde::{Deserialize, Serialize};
use sqlite_es::SqliteEventRepository;

use super::Answer;
use super::model::{Account, Event, Order, Refusal, number};
use crate::places::{Place, postgres_pool, sqlite_pool};

const EVENTS_PER_SNAPSHOT: usize = 10;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Mode {
    Events,
    /// The handler gives the sink `self`, as the library's manual does. A snapshot then applies that event again.
    SnapshotsAsDocumented,
    /// The handler gives the sink a copy, which makes snapshots right.
    Snapshots,
    /// Like `Snapshots`, with the state stored at every command.
    Aggregate,
}

impl Mode {
    pub fn name(self) -> &'static str {
        match self {
            Self::Events => "events",
            Self::SnapshotsAsDocumented => "snapshots-as-documented",
            Self::Snapshots => "snapshots",
            Self::Aggregate => "aggregate",
        }
    }

    fn store<R: PersistedEventRepository>(self, repository: R) -> PersistedEventStore<R, Account> {
        match self {
            Self::Events => PersistedEventStore::new_event_store(repository),
            Self::Aggregate => PersistedEventStore::new_aggregate_store(repository),
            Self::Snapshots | Self::SnapshotsAsDocumented => {
                PersistedEventStore::new_snapshot_store(repository, EVENTS_PER_SNAPSHOT)
            }
        }
    }
}

impl Aggregate for Account {
    const TYPE: &'static str = "account";
    type Command = Order;
    type Event = Event;
    type Error = Refusal;
    type Services = Mode;

    async fn handle(&mut self, order: Order, mode: &Mode, sink: &EventSink<Self>) -> Result<(), Refusal> {
        let events = self.decide(order)?;
        let mut copy = matches!(mode, Mode::Snapshots | Mode::Aggregate).then(|| self.clone());
        let state = copy.as_mut().unwrap_or(self);
        for event in events {
            sink.write(event, state).await;
        }
        Ok(())
    }

    fn apply(&mut self, event: Event) {
        self.evolve(event);
    }
}

impl DomainEvent for Event {
    fn event_type(&self) -> String {
        match self {
            Self::Opened { .. } => "Opened",
            Self::Deposited { .. } => "Deposited",
            Self::Withdrawn { .. } => "Withdrawn",
        }
        .to_owned()
    }

    fn event_version(&self) -> String {
        "1".to_owned()
    }
}

/// The framework cannot read a state, so a second handle on its store does.
pub struct Framework<S: EventStore<Account>> {
    writer: CqrsFramework<Account, S>,
    reader: S,
}

impl<S: EventStore<Account>> Framework<S> {
    fn new(mode: Mode, store: impl Fn() -> S) -> Box<Self> {
        Box::new(Self { writer: CqrsFramework::new(store(), Vec::new(), mode), reader: store() })
    }

    async fn send(&self, account: u32, order: Order) -> Result<Answer> {
        match self.writer.execute(&number(account), order).await {
            Ok(()) => Ok(Answer::Accepted),
            Err(AggregateError::UserError(Refusal)) => Ok(Answer::Rejected),
            Err(AggregateError::AggregateConflict) => Ok(Answer::Conflict),
            Err(error) => Err(anyhow!(error)),
        }
    }

    async fn balance(&self, account: u32) -> Result<i64> {
        Ok(self.reader.load_aggregate(&number(account)).await?.aggregate().balance)
    }
}

pub enum Bank {
    Postgres(Box<Framework<PersistedEventStore<PostgresEventRepository, Account>>>, PgPool),
    Sqlite(Box<Framework<PersistedEventStore<SqliteEventRepository, Account>>>, SqlitePool),
    Memory(Box<Framework<MemStore<Account>>>),
}

impl Bank {
    pub async fn open(place: &Place, mode: Mode, pool: u32) -> Result<Self> {
        Ok(match place {
            Place::Postgres(url) => {
                let pool = postgres_pool(url, pool).await?;
                pool.execute(&*tables("json")).await?;
                Self::Postgres(Framework::new(mode, || mode.store(PostgresEventRepository::new(pool.clone()))), pool)
            }
            Place::Sqlite(url) => {
                let pool = sqlite_pool(url, pool).await?;
                pool.execute(&*tables("text")).await?;
                Self::Sqlite(Framework::new(mode, || mode.store(SqliteEventRepository::new(pool.clone()))), pool)
            }
            Place::Memory(_, store) => Self::Memory(Framework::new(mode, || store.clone())),
        })
    }

    pub async fn send(&self, account: u32, order: Order) -> Result<Answer> {
        match self {
            Self::Postgres(framework, _) => framework.send(account, order).await,
            Self::Sqlite(framework, _) => framework.send(account, order).await,
            Self::Memory(framework) => framework.send(account, order).await,
        }
    }

    pub async fn balance(&self, account: u32) -> Result<i64> {
        match self {
            Self::Postgres(framework, _) => framework.balance(account).await,
            Self::Sqlite(framework, _) => framework.balance(account).await,
            Self::Memory(framework) => framework.balance(account).await,
        }
    }

    pub async fn close(&self) {
        match self {
            Self::Postgres(_, pool) => pool.close().await,
            Self::Sqlite(_, pool) => pool.close().await,
            Self::Memory(_) => {}
        }
    }
}

/// The columns and keys that postgres-es and sqlite-es ask for.
fn tables(json: &str) -> String {
    let aggregate = "aggregate_type text NOT NULL, aggregate_id text NOT NULL";
    format!(
        "CREATE TABLE IF NOT EXISTS events (
            {aggregate}, sequence bigint NOT NULL, event_type text NOT NULL, event_version text NOT NULL,
            payload {json} NOT NULL, metadata {json} NOT NULL, PRIMARY KEY (aggregate_type, aggregate_id, sequence));
        CREATE TABLE IF NOT EXISTS snapshots (
            {aggregate}, last_sequence bigint NOT NULL, current_snapshot bigint NOT NULL,
            payload {json} NOT NULL, PRIMARY KEY (aggregate_type, aggregate_id, last_sequence))"
    )
}
