//! `dying-projector URL TABLE AMOUNT` runs [`Totals`], and exits between its write and its checkpoint at that amount.

use std::time::Duration;

use ensue::follow::BoxError;
use ensue_tests::totals::Totals;

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let [_, url, table, fatal] = <[String; 4]>::try_from(Vec::from_iter(std::env::args())).map_err(|_| "usage")?;
    let fatal: i64 = fatal.parse()?;
    let totals = Totals::new(&table, move |amount| if amount == fatal { std::process::exit(9) } else { Ok(()) });
    let _running = totals.builder(&url).projection_takeover(Duration::from_millis(300)).connect(&url).await?;
    tokio::time::sleep(Duration::from_secs(120)).await;
    Err("the fatal amount never came".into())
}
