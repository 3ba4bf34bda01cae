//! The commands that every contender gets, and the ledger that its balances are checked against.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use tokio::task::JoinSet;

use crate::banks::model::{OPENING_DEPOSIT, Order};
use crate::banks::{Answer, Bank, Contender, raw};
use crate::places::Place;

const LONGEST_BACKOFF_MS: u64 = 128;

/// Callers that each send a command and wait for its answer, until the commands or the time run out.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Load {
    pub accounts: u32,
    pub callers: u32,
    pub commands: u32,
    pub time_limit: Duration,
    pub seed: u32,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Run {
    pub seconds: f64,
    /// For each command that was answered, retries included.
    pub latencies: Vec<f64>,
    /// The account and the amount of each one that was accepted.
    pub changes: Vec<(u32, i64)>,
}

impl Run {
    pub fn rate(&self) -> f64 {
        self.latencies.len() as f64 / self.seconds
    }

    /// Adds a run that took place at the same time.
    pub fn join(&mut self, other: Self) {
        self.seconds = self.seconds.max(other.seconds);
        self.latencies.extend(other.latencies);
        self.changes.extend(other.changes);
    }
}

impl Load {
    pub async fn run(self, bank: &Arc<Bank>, backoff: bool) -> Result<Run> {
        let (start, mut callers, mut run) = (Instant::now(), JoinSet::new(), Run::default());
        if matches!(**bank, Bank::Raw(_)) {
            let bank = bank.clone();
            callers.spawn(async move {
                let Bank::Raw(raw) = &*bank else { unreachable!() };
                self.insert_batches(raw, start).await
            });
        } else {
            for caller in 0..self.callers {
                callers.spawn(self.call(bank.clone(), caller, start, backoff));
            }
        }
        while let Some(part) = callers.join_next().await {
            run.join(part??);
        }
        Ok(run)
    }

    /// Two deposits to each withdrawal. Callers share accounts only where there are too few to go round.
    pub fn orders(self, caller: u32) -> impl Iterator<Item = (u32, Order)> {
        let mut random = fastrand::Rng::with_seed(u64::from(self.seed) << 32 | u64::from(caller));
        let first = caller % self.accounts;
        (0..self.commands.div_ceil(self.callers)).map(move |_| {
            let account = first + self.callers * random.u32(..(self.accounts - first).div_ceil(self.callers));
            let amount = random.i64(1..100);
            (account, if random.u8(..3) == 0 { Order::Withdraw(amount) } else { Order::Deposit(amount) })
        })
    }

    async fn call(self, bank: Arc<Bank>, caller: u32, start: Instant, backoff: bool) -> Result<Run> {
        let (deadline, mut run) = (start + self.time_limit, Run::default());
        'orders: for (account, order) in self.orders(caller) {
            let (sent, mut pause) = (Instant::now(), 1);
            if sent >= deadline {
                break;
            }
            let answer = loop {
                match bank.send(account, order.clone()).await? {
                    Answer::Conflict if backoff => {
                        pause = LONGEST_BACKOFF_MS.min(pause * 4);
                        let wake = Instant::now() + Duration::from_millis(fastrand::u64(..=pause));
                        tokio::time::sleep_until(wake.min(deadline).into()).await;
                    }
                    Answer::Conflict => {}
                    answer => break answer,
                }
                if Instant::now() >= deadline {
                    break 'orders;
                }
            };
            run.latencies.push(sent.elapsed().as_secs_f64());
            if answer == Answer::Accepted {
                run.changes.push((account, order.change()));
            }
        }
        Ok(Run { seconds: start.elapsed().as_secs_f64(), ..run })
    }

    /// The same orders from one writer, with one from each caller in each statement.
    async fn insert_batches(self, bank: &raw::Bank, start: Instant) -> Result<Run> {
        let mut callers: Vec<_> = (0..self.callers).map(|caller| self.orders(caller)).collect();
        let mut run = Run::default();
        while start.elapsed() < self.time_limit {
            let batch: Vec<_> = callers.iter_mut().filter_map(Iterator::next).collect();
            if batch.is_empty() {
                break;
            }
            run.changes.extend(batch.iter().map(|(account, order)| (*account, order.change())));
            let sent = Instant::now();
            bank.insert(batch).await?;
            run.latencies.resize(run.changes.len(), sent.elapsed().as_secs_f64());
        }
        Ok(Run { seconds: start.elapsed().as_secs_f64(), ..run })
    }
}

/// Opens accounts, each by one command that emits its whole history.
pub async fn open_accounts(bank: &Arc<Bank>, accounts: Range<u32>, events: u32, in_flight: u32) -> Result<()> {
    let mut callers = JoinSet::new();
    for caller in 0..in_flight {
        let (bank, accounts) = (bank.clone(), accounts.clone().skip(caller as usize).step_by(in_flight as usize));
        callers.spawn(async move {
            for account in accounts {
                let answer = bank.send(account, Order::open(account, events)).await?;
                ensure!(answer == Answer::Accepted, "account {account} was not opened");
            }
            anyhow::Ok(())
        });
    }
    callers.join_all().await.into_iter().collect()
}

/// The balances that the answers imply, by account.
#[derive(Default)]
pub struct Ledger(pub Vec<i64>);

impl Ledger {
    /// Grows to this many accounts, as [`open_accounts`] leaves them.
    pub fn open(&mut self, accounts: u32, events: u32) {
        self.0.resize(accounts as usize, OPENING_DEPOSIT * i64::from(events - 1));
    }

    pub fn post(&mut self, run: &Run) {
        for &(account, change) in &run.changes {
            self.0[account as usize] += change;
        }
    }

    pub fn agrees_on(&self, accounts: &[u32], balances: &[i64]) -> bool {
        accounts.iter().map(|&account| &self.0[account as usize]).eq(balances)
    }
}

/// Reads balances through a new instance, so that no cache can answer.
pub async fn read_back(contender: Contender, place: &Place, accounts: &[u32]) -> Result<Vec<i64>> {
    let bank = contender.open(place).await?;
    let balances = stream::iter(accounts).map(|&account| bank.balance(account)).buffered(16).try_collect().await;
    bank.close().await;
    balances
}
