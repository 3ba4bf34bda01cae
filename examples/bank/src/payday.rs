//! A subcommand of the application's own, which uses the typed API.

use ensue::{Decimal, Outcome};
use ensue_console::{Failure, Session, Status, Subcommand, clap};

use crate::bank::account::{Account, Deposit, Open, Rejection, Withdraw};

const NUMBER: &str = "A-1";

/// Pay a wage into account A-1, then try to pay the rent (the default)
#[derive(clap::Args)]
pub struct Payday {}

impl Subcommand for Payday {
    const NAME: &str = "payday";

    async fn run(self, session: &mut Session) -> Result<Status, Failure> {
        let runtime = session.runtime().await?;
        let say = |line: String| session.print(&line, &line);

        // `?` is for failures, such as a full disk. A refusal is an outcome.
        let opening = runtime.send(NUMBER, Open { holder: "Ines".into(), overdraft: 20.into() }).await?;
        let account = runtime.fetch::<Account>(NUMBER).await?;
        let verb = if opening.is_accepted() { "Opened" } else { "Found" };
        say(format!(
            "{verb} account {NUMBER} of {}, with a balance of {}.",
            account.state.holder, account.state.balance
        ))?;

        let wage = Decimal::new(7250, 2);
        say(match runtime.send(NUMBER, Deposit { amount: wage, memo: Some("wage".into()) }).await? {
            Outcome::Accepted(done) => format!("Paid in a wage of {wage}, which makes {}.", done.state.balance),
            other => format!("The wage was refused: {other:?}."),
        })?;

        let rent = Decimal::from(120);
        say(match runtime.send(NUMBER, Withdraw { amount: rent, memo: Some("rent".into()) }).await? {
            Outcome::Accepted(done) => format!("Paid the rent of {rent}, which leaves {}.", done.state.balance),
            Outcome::Rejected(Rejection::TooLittle { available }) => {
                format!("The rent of {rent} must wait: only {available} is available.")
            }
            other => format!("The rent was refused: {other:?}."),
        })?;

        say(format!("Run this again, or add `history account {NUMBER}` or `--help`."))?;
        Ok(Status::Success)
    }
}
