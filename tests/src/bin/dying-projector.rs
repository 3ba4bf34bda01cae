//! `dying-projector URL TABLE AMOUNT WRITERS` runs [`Totals`], and exits with 9 between its write and its checkpoint at
//! that amount. Meanwhile so many writers each deposit 1 to 10. It ends once the projection has all that.

use std::time::Duration;

use ensue::Runtime;
use ensue::follow::BoxError;
use ensue_tests::dsl::conformance::account::{Deposit, Open};
use ensue_tests::totals::Totals;
use tokio::task::JoinSet;

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let [_, url, table, fatal, writers] =
        <[String; 5]>::try_from(Vec::from_iter(std::env::args())).map_err(|_| "usage")?;
    let fatal: i64 = fatal.parse()?;
    let totals = Totals::new(&table, move |amount| if amount == fatal { std::process::exit(9) } else { Ok(()) });
    let runtime = totals.builder(&url).projection_takeover(Duration::from_millis(300)).connect(&url).await?;
    let writers: JoinSet<_> =
        (0..writers.parse()?).map(|n: u8| deposit(runtime.clone(), format!("a{}", n / 2))).collect();
    writers.join_all().await.into_iter().collect::<ensue::Result<()>>()?;
    runtime.wait_for(&table, &runtime.cursor().await?, Duration::from_secs(120)).await?;
    Ok(())
}

async fn deposit(runtime: Runtime, id: String) -> ensue::Result<()> {
    let _opened_or_open_already = runtime.send(&id, Open { holder: id.clone(), amount: 0 }).await?;
    for amount in 1..=10 {
        let _the_total_will_tell = runtime.send(&id, Deposit { amount }).await?;
    }
    Ok(())
}
