#[derive(ensue::Actor, Clone, Default)]
#[actor(namespace = "ui")]
struct Wallet {
    #[actor(id)]
    owner: String,
    state: Stage,
}

#[derive(ensue::Value, Clone, Default, PartialEq)]
enum Stage {
    #[default]
    New,
    Open,
}

#[derive(ensue::Rejection, Clone, Debug)]
enum Refusal {
    Closed,
}

#[ensue::handlers]
impl Wallet {
    fn count(&self) -> usize {
        0
    }

    fn covers(&self, amount: u8) -> bool {
        amount > 0
    }

    #[command(when = "opne")]
    fn close(&self) -> Result<Spent, Refusal> {
        Err(Refusal::Closed)
    }

    #[command(when = count)]
    fn audit(&self) -> u8 {
        0
    }

    #[command(when = covers)]
    fn spend(&self, amount: i64) -> Result<(), String> {
        Ok(())
    }

    #[command(when = amuont > 0)]
    fn give(&self, amount: i64) -> Given {
        loop {}
    }

    #[event]
    fn spent(&mut self, #[field(default = true)] amount: i64) -> Spent {
        Spent { amount }
    }

    #[invariant]
    fn sound(&self) -> u8 {
        0
    }
}

fn main() {}
