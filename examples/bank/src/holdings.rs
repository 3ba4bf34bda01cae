//! A view: the sum of all balances, kept in memory as the events come.

use std::time::Duration;

use ensue::follow::{BoxError, View};
use ensue::{Decimal, Recorded};
use ensue_console::{Failure, Session, Status, Subcommand, clap};

use crate::bank::account::{Deposited, Withdrawn};

#[derive(Default)]
pub struct Holdings(Decimal);

impl View for Holdings {
    fn apply(&mut self, event: &Recorded) -> Result<(), BoxError> {
        if let Some(Deposited { amount, .. }) = event.get() {
            self.0 += amount;
        } else if let Some(Withdrawn { amount, .. }) = event.get() {
            self.0 -= amount;
        }
        Ok(())
    }
}

/// Show the sum of all balances
#[derive(clap::Args)]
pub struct Show {}

impl Subcommand for Show {
    const NAME: &str = "holdings";

    async fn run(self, session: &mut Session) -> Result<Status, Failure> {
        let runtime = session.runtime().await?;
        let now = runtime.cursor().await?;
        session.stop().or(runtime.wait_for("holdings", &now, Duration::from_secs(60))).await??;
        let total = runtime.read_view(|holdings: &Holdings| holdings.0)?;
        session.print(&total, format_args!("The bank holds {total}."))?;
        Ok(Status::Success)
    }
}
