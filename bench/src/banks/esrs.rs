//! The bank on esrs, which has only PostgreSQL.

use anyhow::Result;
use esrs::manager::AggregateManager;
use esrs::store::postgres::{PgStore, PgStoreBuilder, PgStoreError, UuidFormat};
use esrs::{Aggregate, AggregateState};
use peer_sqlx::{Error, PgPool};
use uuid::Uuid;

use super::Answer;
use super::model::{Account, Event, Order, Refusal};
use crate::places::{Place, postgres_pool};

impl Aggregate for Account {
    const NAME: &'static str = "account";
    type State = Self;
    type Command = Order;
    type Event = Event;
    type Error = Refusal;

    fn handle_command(state: &Self, order: Order) -> Result<Vec<Event>, Refusal> {
        state.decide(order)
    }

    fn apply_event(mut state: Self, event: Event) -> Self {
        state.evolve(event);
        state
    }
}

pub struct Bank {
    manager: AggregateManager<PgStore<Account>>,
    locking: bool,
    pub pool: PgPool,
}

impl Bank {
    pub async fn open(place: &Place, locking: bool, pool: u32) -> Result<Self> {
        let pool = postgres_pool(place.url(), pool).await?;
        // Ascending ids are the quicker to index.
        let store = PgStoreBuilder::new(pool.clone()).with_event_id_format(UuidFormat::V7).try_build().await?;
        Ok(Self { manager: AggregateManager::new(store), locking, pool })
    }

    pub async fn send(&self, account: u32, order: Order) -> Result<Answer> {
        let state = if self.locking {
            self.manager.lock_and_load(id(account)).await?.unwrap_or_default()
        } else {
            self.manager.load(id(account)).await?.unwrap_or_else(|| AggregateState::with_id(id(account)))
        };
        match self.manager.handle_command(state, order).await {
            Ok(Ok(_)) => Ok(Answer::Accepted),
            Ok(Err(Refusal)) => Ok(Answer::Rejected),
            Err(PgStoreError::Sqlx(Error::Database(error))) if error.is_unique_violation() => Ok(Answer::Conflict),
            Err(error) => Err(error.into()),
        }
    }

    pub async fn balance(&self, account: u32) -> Result<i64> {
        Ok(self.manager.load(id(account)).await?.map_or(0, |state| state.inner().balance))
    }
}

/// esrs locks on the first half of an id, so that half must tell accounts apart.
fn id(account: u32) -> Uuid {
    Uuid::from_u64_pair(account.into(), 0)
}
