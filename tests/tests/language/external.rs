//! `extern` members, and actors that a file knows only by their Rust types.

use std::collections::HashMap;

use elsewhere::till::{CloseDay, PaidIn, Till};
use ensue::testing::{Scenario, to};
use ensue::{Date, Decimal, Decision, Fault, Runtime, Stop, Timestamp};
use lending::loan::{Accrue, Charged, Extern, Loan, Rejection, Repay, Stamped, Tip};

ensue::actors!("models/till.actor");
ensue::actors!("models/external.actor");

pub struct Rates(HashMap<&'static str, Decimal>);

fn rates() -> Rates {
    Rates([("NOK", Decimal::new(5, 2))].into())
}

impl Extern for Loan {
    fn trusted(&self, name: &str, amount: Decimal) -> bool {
        name != "Mallory" && amount > self.owed
    }

    async fn accrue(
        &self,
        command: &Accrue,
        decision: &mut Decision<'_, Loan, Accrue>,
        rates: &Rates,
    ) -> Result<(), Stop<Rejection>> {
        tokio::task::yield_now().await;
        let no_rate = || Stop::Reject(Rejection::NoRate { currency: command.currency.clone() });
        decision.emit(Charged { amount: self.owed * rates.0.get(command.currency.as_str()).ok_or_else(no_rate)? });
        Ok(())
    }

    fn repay(&self, command: &Repay, decision: &mut Decision<'_, Loan, Repay>) -> Result<(), Stop<Rejection>> {
        decision.emit(Charged { amount: -command.amount });
        decision.emit(Stamped { at: decision.now() });
        decision.emit_to(&self.till_id, PaidIn { amount: command.amount });
        if command.amount > self.owed { Err(Fault::new("there is no change").into()) } else { Ok(()) }
    }

    fn apply_stamped(&mut self, event: &Stamped) -> Result<(), Fault> {
        self.history = format!("repaid at {}", event.at);
        Ok(())
    }

    fn apply_till_paid_in(&mut self, event: &PaidIn) -> Result<(), Fault> {
        self.seen += event.amount;
        Ok(())
    }
}

fn owing(amount: i64) -> Scenario<Loan> {
    Scenario::new().given(Charged { amount: amount.into() })
}

fn accrue(currency: &str) -> Accrue {
    Accrue { currency: currency.into() }
}

#[test]
fn an_extern_command_reads_the_clock_and_emits_here_and_elsewhere() {
    let (at, amount) = (Timestamp::UNIX_EPOCH, Decimal::TEN);
    let expected = (Charged { amount: -amount }, Stamped { at }, to("front", PaidIn { amount }));
    let repaid = owing(30).at(at).when(Repay { amount }).then_emitted(expected);
    assert_eq!((repaid.state().history.as_str(), repaid.state().seen), ("repaid at 1970-01-01T00:00:00Z", amount));
}

#[test]
fn a_failure_drops_what_was_emitted() {
    let before = owing(3).state().clone();
    owing(3).when(Repay { amount: Decimal::TEN }).then_failed("there is no change").then_state(&before);
}

#[test]
fn an_async_command_runs_without_an_executor() {
    owing(100)
        .dependency(rates())
        .when(accrue("NOK"))
        .then_emitted(Charged { amount: 5.into() })
        .when(accrue("SEK"))
        .then_rejected(Rejection::NoRate { currency: "SEK".into() });
}

#[tokio::test]
async fn a_missing_dependency_is_named() {
    owing(1).when_async(accrue("NOK")).await.then_failed("Rates");
    let refused = Runtime::builder().actor::<Loan>().connect("memory:").await.err().unwrap();
    assert!(refused.to_string().contains("Rates"), "{refused}");
}

#[tokio::test]
async fn an_extern_actor_is_emitted_to_aggregated_and_shares_its_topic() {
    let runtime = Runtime::builder().actor::<Loan>().dependency(rates()).connect("memory:").await.unwrap();
    assert!(runtime.send("L-1", Tip).await.unwrap().is_accepted());
    assert_eq!(runtime.fetch::<Till>("front").await.unwrap().state.cash, Decimal::ONE);

    let outcomes = runtime.send("L-2", CloseDay { day: Date::constant(2026, 1, 9) }).await.unwrap();
    assert!(outcomes.of::<Loan>().unwrap().is_accepted() && !outcomes.of::<Till>().unwrap().is_accepted());
    let loan = runtime.fetch::<Loan>("L-2").await.unwrap();
    assert_eq!((loan.state.owed, loan.state.seen), (9.into(), Decimal::ONE));
}
