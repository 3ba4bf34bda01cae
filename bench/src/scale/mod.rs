//! Speed and memory as one store grows. The model has three searchable fields, and the settings are the defaults.

pub mod disk;
pub mod steps;
mod table;

use std::time::Instant;

use anyhow::{Result, ensure};

use self::steps::{Step, Tally};
use self::table::{Aim, Table};
use crate::banks::Contender;
use crate::banks::model::{holder, number};
use crate::banks::ours::searchable::account::Account;
use crate::banks::ours::{Bank, Setup};
use crate::child;
use crate::compare::IN_FLIGHT;
use crate::load::{Ledger, Load, read_back};
use crate::options::Options;
use crate::places::{Place, Places};
use crate::report::{Report, Target, median};

const EVENTS_EACH: u32 = 10;
const SETUP: Setup = Setup::Searchable;
const READS_PER_ROUND: u32 = 500;

const RATE_HOLDS: Aim = Aim::Ratio(Target::AtLeast(0.5));
const TIME_HOLDS: Aim = Aim::Ratio(Target::AtMost(2.0));
const MEMORY_HOLDS: Aim = Aim::Ratio(Target::AtMost(1.5));
const MEMORY_FITS: Aim = Aim::Megabytes(256.0);

/// A store, what it should hold, and the figures so far.
struct Growing {
    place: Place,
    ledger: Ledger,
    events: u64,
    table: Table,
}

pub async fn run(options: &Options, places: &Places, report: &Report) -> Result<()> {
    let mut sizes = options.sizes.clone();
    sizes.sort_unstable();
    sizes.dedup();
    for store in options.databases() {
        let place = places.empty(store).await?;
        let mut growing = Growing { place, ledger: Ledger::default(), events: 0, table: Table::new(store) };
        for &size in &sizes {
            growing.table.begin(size);
            options.pause_before("filling").await?;
            growing.fill(size).await?;
            options.pause_before("commands and reads").await?;
            for round in 0..options.rounds {
                let seed = size.wrapping_add(round);
                let (commands, time_limit) = (options.scaled(20_000), options.time_limit * 3);
                growing.send(Load { accounts: size, callers: IN_FLIGHT, commands, time_limit, seed }).await?;
                growing.read(size, seed, options).await?;
            }
            growing.replay(size, options).await?;
        }
        growing.table.print(report)?;
        places.discard(growing.place).await?;
    }
    Ok(())
}

impl Growing {
    async fn fill(&mut self, size: u32) -> Result<()> {
        let accounts = self.ledger.0.len() as u32..size;
        let events = accounts.len() as u64 * u64::from(EVENTS_EACH);
        let taken = Step::Fill(accounts).take_in_child(&self.place).await?;
        self.place.settle().await?;
        self.ledger.open(size, EVENTS_EACH);
        self.events += events;
        self.table.note("Filling, events/s", Aim::None, events as f64 / taken.seconds);
        self.table.note("Filling, peak MB", MEMORY_FITS, taken.peak_megabytes);
        self.table.note("Bytes on disk per event", Aim::None, self.place.bytes().await? / self.events as f64);
        Ok(())
    }

    /// Commands to random accounts, from a process that starts with none in its cache.
    async fn send(&mut self, load: Load) -> Result<()> {
        let sent = child::send(&self.place, SETUP, [load]).await?;
        self.ledger.post(&sent.run);
        self.events += sent.run.changes.len() as u64;
        let touched: Vec<_> = sent.run.changes.iter().map(|&(account, _)| account).collect();
        let balances = read_back(Contender::Ensue(SETUP), &self.place, &touched).await?;
        ensure!(self.ledger.agrees_on(&touched, &balances), "the commands left wrong balances");
        self.table.note("Commands/s", RATE_HOLDS, sent.run.rate());
        self.table.note("Commands, peak MB", MEMORY_FITS, sent.peak_megabytes);
        Ok(())
    }

    /// Fetches and searches for accounts that a new instance has not seen, one at a time.
    async fn read(&mut self, size: u32, seed: u32, options: &Options) -> Result<()> {
        let bank = Bank::open(&self.place, SETUP).await?;
        let mut random = fastrand::Rng::with_seed(seed.into());
        let mut accounts = random.choose_multiple(0..size, options.scaled(READS_PER_ROUND) as usize);
        random.shuffle(&mut accounts);
        let (begun, mut fetches, mut finds) = (Instant::now(), Vec::new(), Vec::new());
        for account in accounts {
            let start = Instant::now();
            let balance = bank.balance(account).await?;
            fetches.push(start.elapsed().as_secs_f64() * 1e3);
            ensure!(self.ledger.agrees_on(&[account], &[balance]), "account {account} has a wrong balance");

            let query = Account::HOLDER.eq(holder(account)).and(Account::BALANCE.gte(balance));
            let start = Instant::now();
            let found = bank.runtime.find(query).await?;
            finds.push(start.elapsed().as_secs_f64() * 1e3);
            ensure!(found == [number(account)], "a search for account {account} found {found:?}");
            if begun.elapsed() > options.time_limit * 3 {
                break;
            }
        }
        bank.runtime.shutdown().await;
        self.table.note("Cold fetch, median ms", TIME_HOLDS, median(&fetches));
        self.table.note("`find` of one actor by two fields, median ms", TIME_HOLDS, median(&finds));
        Ok(())
    }

    /// The three jobs that read the whole log.
    async fn replay(&mut self, size: u32, options: &Options) -> Result<()> {
        let log = Tally { count: self.events, money: self.ledger.0.iter().sum() };
        let empty = if let Place::Postgres(_) = self.place { "TRUNCATE" } else { "DELETE FROM" };
        self.place.execute(&format!("{empty} ensue_keys; DELETE FROM ensue_indexes")).await?;
        for (name, step, expected) in [
            ("Full stream", Step::Stream, log),
            ("Projection rebuild", Step::RebuildProjection(format!("totals-{size}")), log),
            ("Index rebuild", Step::RebuildIndex, Tally { count: size.into(), money: 0 }),
        ] {
            options.pause_before(name).await?;
            let taken = step.take_in_child(&self.place).await?;
            ensure!(taken.seen == expected, "{name} saw {:?}, not {expected:?}", taken.seen);
            self.table.note(&format!("{name}, events/s"), Aim::None, self.events as f64 / taken.seconds);
            self.table.note(&format!("{name}, peak MB"), MEMORY_HOLDS, taken.peak_megabytes);
        }
        Ok(())
    }
}
