//! The bank on Ensue.

use anyhow::Result;
use ensue::{Actor, Builder, Command, Outcome, Runtime};
use serde::{Deserialize, Serialize};

use super::Answer;
use super::model::{Order, number};
use crate::places::Place;

ensue::actors!("models/plain.actor");
ensue::actors!("models/searchable.actor");

/// `models/plain.actor` as an annotated struct.
mod derived {
    #[derive(ensue::Actor, Clone, Debug, Default)]
    #[actor(namespace = "derived")]
    pub struct Account {
        #[actor(id)]
        number: String,
        holder: String,
        branch: i64,
        active: bool,
        pub balance: i64,
    }

    #[derive(ensue::Rejection, Clone, Debug, PartialEq)]
    pub enum Rejection {
        AlreadyOpen,
        NotOpen,
        TooLittle,
    }

    #[ensue::handlers]
    impl Account {
        #[command]
        fn open(&self, holder: String, branch: i64, deposits: &[i64]) -> Result<(Opened, Vec<Deposited>), Rejection> {
            if self.active {
                return Err(Rejection::AlreadyOpen);
            }
            Ok((Opened { holder, branch }, deposits.iter().map(|&amount| Deposited { amount }).collect()))
        }

        #[command]
        fn deposit(&self, amount: i64) -> Result<Deposited, Rejection> {
            if self.active { Ok(Deposited { amount }) } else { Err(Rejection::NotOpen) }
        }

        #[command]
        fn withdraw(&self, amount: i64) -> Result<Withdrawn, Rejection> {
            if amount > self.balance { Err(Rejection::TooLittle) } else { Ok(Withdrawn { amount }) }
        }

        #[event]
        fn opened(&mut self, holder: String, branch: i64) {
            self.active = true;
            self.holder = holder;
            self.branch = branch;
        }

        #[event]
        fn deposited(&mut self, amount: i64) {
            self.balance += amount;
        }

        #[event]
        fn withdrawn(&mut self, amount: i64) {
            self.balance -= amount;
        }
    }
}

/// The model, and any one way in which the settings differ from the defaults.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Setup {
    Plain,
    NoSnapshots,
    HotActors(u32),
    Derived,
    Searchable,
    SearchableWithIds,
}

/// Evaluates an expression with `$model` as the module of a setup's model.
macro_rules! with_model {
    ($setup:expr, $model:ident => $body:expr) => {
        match $setup {
            Setup::Plain | Setup::NoSnapshots | Setup::HotActors(_) => {
                use plain::account as $model;
                $body
            }
            Setup::Searchable | Setup::SearchableWithIds => {
                use searchable::account as $model;
                $body
            }
            Setup::Derived => {
                use derived as $model;
                $body
            }
        }
    };
}

impl Setup {
    pub fn builder(self) -> Builder {
        let builder = with_model!(self, model => Runtime::builder().actor::<model::Account>());
        match self {
            Self::NoSnapshots => builder.event_threshold::<plain::account::Account>(u32::MAX.into()),
            Self::HotActors(count) => builder.hot_actors(count as usize),
            Self::Plain | Self::Derived | Self::Searchable | Self::SearchableWithIds => builder,
        }
    }
}

pub struct Bank {
    pub runtime: Runtime,
    setup: Setup,
}

impl Bank {
    pub async fn open(place: &Place, setup: Setup) -> Result<Self> {
        let runtime = match place {
            Place::Memory(store, _) => setup.builder().store(store.clone()).start().await?,
            Place::Postgres(url) | Place::Sqlite(url) => setup.builder().connect(url).await?,
        };
        Ok(Self { runtime, setup })
    }

    /// The plain bank, as a node of a cluster.
    #[cfg(feature = "cluster")]
    pub async fn join(url: &str) -> Result<Self> {
        Ok(Self { runtime: ensue_nats::Nats::nats(Setup::Plain.builder()).connect(url).await?, setup: Setup::Plain })
    }

    pub async fn send(&self, account: u32, order: Order) -> Result<Answer> {
        with_model!(self.setup, model => match order {
            Order::Open { holder, branch, deposits } => self.run(account, model::Open { holder, branch, deposits }).await,
            Order::Deposit(amount) => self.run(account, model::Deposit { amount }).await,
            Order::Withdraw(amount) => self.run(account, model::Withdraw { amount }).await,
        })
    }

    async fn run<A: Actor>(&self, account: u32, command: impl Command<Reply = Outcome<A>>) -> Result<Answer> {
        let mut sending = self.runtime.send(number(account), command);
        if self.setup == Setup::SearchableWithIds {
            sending = sending.command_id(uuid::Uuid::from_u128(fastrand::u128(..)).to_string());
        }
        Ok(if sending.await?.is_accepted() { Answer::Accepted } else { Answer::Rejected })
    }

    pub async fn balance(&self, account: u32) -> Result<i64> {
        Ok(with_model!(self.setup, model => self.runtime.fetch::<model::Account>(number(account)).await?.state.balance))
    }
}
