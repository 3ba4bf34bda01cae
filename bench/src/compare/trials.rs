//! One measurement of one contender, with its balances checked.

use std::time::Instant;

use anyhow::{Result, ensure};

use super::workloads::{IN_FLIGHT, PROCESSES, Workload};
use crate::banks::model::Order;
use crate::banks::ours::Setup;
use crate::banks::{Answer, Contender};
use crate::child::{self, Job};
use crate::load::{Ledger, Load, open_accounts, read_back};
use crate::machine::output;
use crate::places::Place;
use crate::report::median;

/// Each account's history when the clock starts. It is short, which suits the peers, who read it for each command.
const OPENING_EVENTS: u32 = 2;
const MOST_REQUESTS: u32 = 5_000_000;

pub struct Trial {
    pub figure: f64,
    pub right: bool,
}

/// Sends commands to an empty place.
pub async fn commands(workload: Workload, contender: Contender, place: &Place, load: Load) -> Result<Trial> {
    let (bank, mut ledger) = (contender.open(place).await?, Ledger::default());
    // With locking, esrs's pool is only large enough for the load's own callers.
    let in_flight = if matches!(contender, Contender::Esrs { locking: true, .. }) { load.callers } else { IN_FLIGHT };
    open_accounts(&bank, 0..load.accounts, OPENING_EVENTS, in_flight).await?;
    ledger.open(load.accounts, OPENING_EVENTS);
    let checks_balance =
        contender == Contender::Raw || bank.send(0, Order::Withdraw(i64::MAX)).await? == Answer::Rejected;
    ensure!(checks_balance, "an overdraft was accepted");

    let accounts: Vec<_> = (0..load.accounts).collect();
    let run = match workload {
        Workload::Http => {
            bank.close().await;
            let (answered, seconds) = wrk(place, load).await?;
            // wrk hangs up on the last request of each connection, which may or may not have been stored.
            let stored =
                read_back(contender, place, &accounts).await?.iter().sum::<i64>() - ledger.0.iter().sum::<i64>();
            let right = (answered..=answered + i64::from(load.callers)).contains(&stored);
            return Ok(Trial { figure: answered as f64 / seconds, right });
        }
        Workload::Processes => {
            bank.close().await;
            let (callers, commands) = (load.callers / PROCESSES, load.commands.div_ceil(PROCESSES));
            let share = |process| Load { callers, commands, seed: load.seed * PROCESSES + process, ..load };
            child::send(place, Setup::Plain, (0..PROCESSES).map(share)).await?.run
        }
        _ => {
            let run = load.run(&bank, contender.backs_off()).await;
            bank.close().await;
            run?
        }
    };
    ledger.post(&run);
    let right = ledger.agrees_on(&accounts, &read_back(contender, place, &accounts).await?);
    Ok(Trial { figure: if workload == Workload::Latency { median(&run.latencies) * 1e3 } else { run.rate() }, right })
}

/// Serves the bank to wrk, and returns the number of deposits answered and the seconds they took.
async fn wrk(place: &Place, load: Load) -> Result<(i64, f64)> {
    #[derive(serde::Deserialize)]
    struct Listening {
        url: String,
    }

    let mut server = Job::Console.spawn(&["--store", place.url(), "--json", "serve", "--listen", "127.0.0.1:0"])?;
    let Listening { url } = server.reply().await?;
    let mut wrk = tokio::process::Command::new("wrk");
    wrk.args([
        "--threads=1",
        "--timeout=30s",
        concat!("--script=", env!("CARGO_MANIFEST_DIR"), "/models/deposits.lua"),
    ]);
    wrk.arg(format!("--connections={}", load.callers));
    wrk.arg(format!("--duration={}s", load.time_limit.as_secs_f64().ceil()));
    let printed =
        output(wrk.args([url, "--".to_owned(), load.accounts.to_string(), MOST_REQUESTS.to_string()])).await?;
    server.process.kill().await?;

    let (answered, failed, microseconds): (i64, u64, f64) = serde_json::from_str(printed.lines().last().unwrap_or(""))?;
    ensure!(failed == 0, "{failed} requests failed");
    ensure!(
        answered + i64::from(load.callers) + 1 < i64::from(MOST_REQUESTS),
        "wrk ran out of requests before the time"
    );
    Ok((answered, microseconds / 1e6))
}

/// Gives one account a long history, for [`cold_load`].
pub async fn write_history(contender: Contender, place: &Place, events: u32) -> Result<()> {
    let bank = contender.open(place).await?;
    open_accounts(&bank, 0..1, events, 1).await?;
    bank.close().await;
    place.settle().await
}

/// Loads that account in a new instance, which is connected but has never seen it.
pub async fn cold_load(contender: Contender, place: &Place, events: u32) -> Result<Trial> {
    let (bank, mut ledger) = (contender.open(place).await?, Ledger::default());
    ledger.open(1, events);
    bank.balance(1).await?;
    let start = Instant::now();
    let balance = bank.balance(0).await?;
    let figure = f64::from(events) / start.elapsed().as_secs_f64();
    bank.close().await;
    Ok(Trial { figure, right: ledger.agrees_on(&[0], &[balance]) })
}
