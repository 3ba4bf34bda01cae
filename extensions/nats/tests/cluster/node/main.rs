//! A node for the tests to kill, pause and cut off. It runs the requests on its input side by side, until that ends.
//!
//! A request is a line: a number, a verb and its arguments. The reply is a line with that number and some JSON.

use ensue::{Outcome, Result, Runtime};
use ensue_nats::Nats;
use futures_util::TryStreamExt;
use ledger::account::{Account, Change, Changed};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

ensue::actors!("tests/cluster/node/ledger.actor");

#[tokio::main(worker_threads = 2)]
async fn main() -> Result<()> {
    let errors = Targets::new().with_target("ensue", tracing::Level::ERROR);
    tracing_subscriber::fmt().with_writer(std::io::stderr).finish().with(errors).init();
    let url = std::env::args().nth(1).unwrap_or_default();
    let runtime = Runtime::builder().actor::<Account>().nats().connect(&url).await?;
    let mut lines = BufReader::new(tokio::io::stdin()).lines();
    while let Ok(Some(line)) = lines.next_line().await {
        let runtime = runtime.clone();
        tokio::spawn(async move {
            let words: Vec<_> = line.split(' ').collect();
            let reply = run(&runtime, &words[1..]).await;
            let failed = |error: ensue::Error| json!({ "error": error.kind().code(), "message": error.to_string() });
            println!("{} {}", words[0], reply.unwrap_or_else(failed));
        });
    }
    runtime.shutdown().await;
    Ok(())
}

async fn run(runtime: &Runtime, request: &[&str]) -> Result<Value> {
    let state = |account: &Account| json!({ "changes": account.changes, "balance": account.balance });
    Ok(match *request {
        ["change", account, amount, tag] => {
            let change = Change { amount: amount.parse().unwrap_or_default(), tag: tag.to_owned() };
            match runtime.send(account, change).command_id(tag).await? {
                Outcome::Accepted(done) => state(&done.state),
                _ => json!({ "rejected": true }),
            }
        }
        ["fetch", account] => state(&runtime.fetch::<Account>(account).await?.state),
        ["events"] => {
            let events: Vec<_> = runtime.events().stream().try_collect().await?;
            let row = |event: &ensue::Recorded| {
                let Changed { amount, tag } = event.get()?;
                Some(json!([event.actor_id(), event.sequence(), amount, tag]))
            };
            events.iter().filter_map(row).collect()
        }
        _ => json!(runtime.cluster().await?),
    })
}
