//! The bank in plain Rust, for the peers. It mirrors `models/plain.actor`.

use serde::{Deserialize, Serialize};

/// Each deposit that comes with the opening of an account.
pub const OPENING_DEPOSIT: i64 = 1_000;

#[derive(Clone, Debug)]
pub enum Order {
    Open { holder: String, branch: i64, deposits: Vec<i64> },
    Deposit(i64),
    Withdraw(i64),
}

impl Order {
    /// Opens an account with a history of this many events.
    pub fn open(account: u32, events: u32) -> Self {
        let deposits = vec![OPENING_DEPOSIT; events as usize - 1];
        Self::Open { holder: holder(account), branch: i64::from(account % 100), deposits }
    }

    /// What it adds to the balance if it is accepted.
    pub fn change(&self) -> i64 {
        match self {
            Self::Open { deposits, .. } => deposits.iter().sum(),
            Self::Deposit(amount) => *amount,
            Self::Withdraw(amount) => -amount,
        }
    }

    pub fn into_events(self) -> Vec<Event> {
        match self {
            Self::Open { holder, branch, deposits } => {
                let deposits = deposits.into_iter().map(|amount| Event::Deposited { amount });
                [Event::Opened { holder, branch }].into_iter().chain(deposits).collect()
            }
            Self::Deposit(amount) => vec![Event::Deposited { amount }],
            Self::Withdraw(amount) => vec![Event::Withdrawn { amount }],
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Event {
    Opened { holder: String, branch: i64 },
    Deposited { amount: i64 },
    Withdrawn { amount: i64 },
}

#[derive(Debug)]
pub struct Refusal;

impl std::fmt::Display for Refusal {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("refused")
    }
}

impl std::error::Error for Refusal {}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Account {
    holder: String,
    branch: i64,
    active: bool,
    pub balance: i64,
}

impl Account {
    pub fn decide(&self, order: Order) -> Result<Vec<Event>, Refusal> {
        let allowed = match order {
            Order::Open { .. } => !self.active,
            Order::Deposit(_) => self.active,
            Order::Withdraw(amount) => amount <= self.balance,
        };
        if allowed { Ok(order.into_events()) } else { Err(Refusal) }
    }

    pub fn evolve(&mut self, event: Event) {
        match event {
            Event::Opened { holder, branch } => (self.active, self.holder, self.branch) = (true, holder, branch),
            Event::Deposited { amount } => self.balance += amount,
            Event::Withdrawn { amount } => self.balance -= amount,
        }
    }
}

pub fn number(account: u32) -> String {
    format!("A-{account}")
}

pub fn holder(account: u32) -> String {
    format!("Holder {account}")
}
