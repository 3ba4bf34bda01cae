//! `busy-writer URL ROUND` keeps 32 commands in flight, for a test to kill it. The account `A` must be open.
//!
//! Before a command it prints `sent KEY ID TOPIC PAYLOAD`, where the key is its command id. After it, it prints
//! `stored KEY POSITION` or `failed KEY CODE`.

use std::time::Duration;

use ensue::Runtime;
use ensue::follow::BoxError;
use tokio::task::JoinSet;

const CALLERS: u32 = 32;
/// So that it ends even if nobody kills it.
const COMMANDS: u32 = 100_000;

#[tokio::main(worker_threads = 2)]
async fn main() -> Result<(), BoxError> {
    let [_, url, round] = <[String; 3]>::try_from(Vec::from_iter(std::env::args())).map_err(|_| "usage")?;
    let runtime = ensue_tests::dsl::actors().connect(&url).await?;
    let callers: JoinSet<()> = (0..CALLERS).map(|first| call(runtime.clone(), round.clone(), first)).collect();
    tokio::time::timeout(Duration::from_secs(120), callers.join_all()).await?;
    Ok(())
}

async fn call(runtime: Runtime, round: String, first: u32) {
    for number in (first..COMMANDS).step_by(CALLERS as usize) {
        let key = format!("{round}-{number}");
        // Two events on one hot actor; a new actor with an event for another; a new actor with index rows.
        let (id, topic, payload) = match number % 3 {
            0 => ("A", "account.withdraw", r#"{"amount":100}"#.to_owned()),
            1 => (&*key, "trip.book", format!(r#"{{"vehicle_id":"V{}"}}"#, number % 16)),
            _ => (
                &*key,
                "product.list",
                r#"{"name":"n","price":5,"stock":1,"tags":[],"country":"PT","rating":3}"#.into(),
            ),
        };
        println!("sent {key} {id} {topic} {payload}");
        match runtime.handle(id, topic, &payload).command_id(&key).await {
            Ok(outcomes) => {
                let last = outcomes.results().iter().flat_map(|result| result.events()).last();
                println!("stored {key} {}", last.map_or(0, |event| event.partition_sequence()));
            }
            Err(error) => {
                println!("failed {key} {}", error.kind().code());
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}
