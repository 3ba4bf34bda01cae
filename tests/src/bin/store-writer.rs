//! A process that writes straight to a store without a pause, for tests that need several or kill one.
//!
//! Usage: `store-writer URL LABEL COMMITS`. Eight writers each make that many commits of two events, and print the
//! position and id of each event once it is acknowledged.

use std::error::Error;
use std::sync::Arc;

use ensue::adapter::contract::Author;
use ensue::adapter::{Commit, Store};
use tokio::task::JoinSet;

type Outcome = Result<(), Box<dyn Error + Send + Sync>>;

fn main() -> Outcome {
    let [_, url, label, commits] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: store-writer URL LABEL COMMITS".into());
    };
    let commits = commits.parse()?;
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let store = ensue_tests::servers::open(url).await?;
        let writers: JoinSet<_> = (0..8).map(|n| write(store.clone(), format!("{label}-{n}"), commits)).collect();
        writers.join_all().await.into_iter().collect()
    })
}

async fn write(store: Arc<dyn Store>, id: String, commits: u32) -> Outcome {
    let (mut author, name) = (Author::default(), Author::name("account", &id));
    for _ in 0..commits {
        let batch = author.event(&name, "1").event(&name, "2").batch();
        let Commit::Done { after } = store.commit(&batch).await? else { return Err("a conflict with nobody".into()) };
        (after + 1..).zip(&batch.events).for_each(|(position, event)| println!("{position} {}", event.id));
    }
    Ok(())
}
