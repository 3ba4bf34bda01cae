//! A subcommand of your own, which uses the types that the model generates.

use ensue::Outcome;
use ensue_console::{Failure, Session, Status, Subcommand, clap};

use crate::warehouse::item::{Item, Receive, Ship};

/// Receive and ship some bolts (the default)
#[derive(clap::Args)]
pub struct Demo {}

impl Subcommand for Demo {
    const NAME: &str = "demo";

    async fn run(self, session: &mut Session) -> Result<Status, Failure> {
        let runtime = session.runtime().await?;
        show(session, runtime.send("bolt", Receive { count: 10 }).await?)?;
        show(session, runtime.send("bolt", Ship { count: 3 }).await?)?;
        show(session, runtime.send("bolt", Ship { count: 1000 }).await?)?;
        Ok(Status::Success)
    }
}

fn show(session: &Session, outcome: Outcome<Item>) -> Result<(), Failure> {
    let line = match outcome {
        Outcome::Accepted(done) => format!("{} on the shelf", done.state.count),
        Outcome::Rejected(reason) => format!("refused: {reason}"),
        other => format!("{other:?}"),
    };
    session.print(&line, &line)
}
