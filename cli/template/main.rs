use ensue::{Outcome, Runtime};
use warehouse::item::{Item, Receive, Ship};

ensue::actors!("stock.actor");

#[tokio::main]
async fn main() -> ensue::Result<()> {
    let builder = Runtime::builder().actor::<Item>();
    let runtime = builder.connect("sqlite://stock.db").await?;

    show(runtime.send("bolt", Receive { count: 10 }).await?);
    show(runtime.send("bolt", Ship { count: 3 }).await?);
    show(runtime.send("bolt", Ship { count: 1000 }).await?);

    runtime.shutdown().await;
    Ok(())
}

fn show(outcome: Outcome<Item>) {
    match outcome {
        Outcome::Accepted(done) => println!("{} on the shelf", done.state.count),
        Outcome::Rejected(reason) => println!("refused: {reason}"),
        other => println!("{other:?}"),
    }
}
