use bank::account::{Account, Deposited, Extern, Frozen, PayInterest, Rejection};
use ensue::{Decision, Fault, Stop};

ensue::actors!("extern.actor");

pub struct Rates;

impl Extern for Account {
    async fn pay_interest(
        &self,
        _: &PayInterest,
        decision: &mut Decision<'_, Account, PayInterest>,
        _: &Rates,
    ) -> Result<(), Stop<Rejection>> {
        decision.emit(Frozen);
        Ok(())
    }

    fn apply_deposited(&mut self, _: &Deposited) -> Result<(), Fault> {
        Ok(())
    }
}

fn main() {}
