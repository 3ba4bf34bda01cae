//! One bank on each contender, behind one interface.

pub mod cqrs;
mod esrs;
pub mod model;
pub mod ours;
pub mod raw;

use std::sync::Arc;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use self::model::Order;
use crate::places::Place;

/// A library with its settings.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Contender {
    Ensue(ours::Setup),
    Cqrs { mode: cqrs::Mode, pool: u32, backoff: bool },
    Esrs { locking: bool, pool: u32, backoff: bool },
    Raw,
}

impl Contender {
    pub fn name(self) -> String {
        let (library, mode, pool, backoff) = match self {
            Self::Ensue(_) => return "ensue".to_owned(),
            Self::Raw => return "raw-sqlx".to_owned(),
            Self::Cqrs { mode, pool, backoff } => ("cqrs-es", mode.name(), pool, backoff),
            Self::Esrs { locking, pool, backoff } => {
                ("esrs", if locking { "locking" } else { "events" }, pool, backoff)
            }
        };
        let pool = if pool == 0 { String::new() } else { format!("/pool{pool}") };
        format!("{library}/{mode}{pool}{}", if backoff { "/backoff" } else { "" })
    }

    pub fn is_peer(self) -> bool {
        matches!(self, Self::Cqrs { .. } | Self::Esrs { .. })
    }

    /// Whether its callers pause before they retry a conflict.
    pub fn backs_off(self) -> bool {
        matches!(self, Self::Cqrs { backoff: true, .. } | Self::Esrs { backoff: true, .. })
    }

    /// Starts an instance that remembers nothing, and makes its tables if they are missing.
    pub async fn open(self, place: &Place) -> Result<Arc<Bank>> {
        Ok(Arc::new(match self {
            Self::Ensue(setup) => Bank::Ensue(ours::Bank::open(place, setup).await?),
            Self::Cqrs { mode, pool, .. } => Bank::Cqrs(cqrs::Bank::open(place, mode, pool).await?),
            Self::Esrs { locking, pool, .. } => Bank::Esrs(esrs::Bank::open(place, locking, pool).await?),
            Self::Raw => Bank::Raw(raw::Bank::open(place).await?),
        }))
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Answer {
    Accepted,
    Rejected,
    /// Another writer came first, and nothing was stored.
    Conflict,
}

pub enum Bank {
    Ensue(ours::Bank),
    Cqrs(cqrs::Bank),
    Esrs(esrs::Bank),
    Raw(raw::Bank),
}

impl Bank {
    pub async fn send(&self, account: u32, order: Order) -> Result<Answer> {
        match self {
            Self::Ensue(bank) => bank.send(account, order).await,
            Self::Cqrs(bank) => bank.send(account, order).await,
            Self::Esrs(bank) => bank.send(account, order).await,
            Self::Raw(bank) => bank.insert(vec![(account, order)]).await.map(|()| Answer::Accepted),
        }
    }

    pub async fn balance(&self, account: u32) -> Result<i64> {
        match self {
            Self::Ensue(bank) => bank.balance(account).await,
            Self::Cqrs(bank) => bank.balance(account).await,
            Self::Esrs(bank) => bank.balance(account).await,
            Self::Raw(bank) => bank.balance(account).await,
        }
    }

    pub async fn close(&self) {
        match self {
            Self::Ensue(bank) => bank.runtime.shutdown().await,
            Self::Cqrs(bank) => bank.close().await,
            Self::Esrs(bank) => bank.pool.close().await,
            Self::Raw(bank) => bank.close().await,
        }
    }
}
