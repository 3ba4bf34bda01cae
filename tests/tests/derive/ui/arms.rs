#[derive(ensue::Actor, Clone, Default)]
#[actor(namespace = "ui")]
struct Wallet {
    #[actor(id)]
    owner: String,
    balance: i64,
}

#[ensue::handlers]
impl Wallet {
    fn covers(&self, amount: i64) -> bool {
        self.balance >= amount
    }

    fn is_late(&self, #[now] now: ensue::Timestamp) -> bool {
        now.as_second() > 0
    }

    #[command(when = cover)]
    fn spend(&self, amount: i64) {}

    #[command(name = spend, shared)]
    fn spend_otherwise(&self, amuont: i64, #[field(default)] amount: i64) {}

    #[command(when = covers)]
    fn pay(&self, sum: i64) {}

    #[command(when = covers)]
    fn give(&self, amount: i64) {}

    #[command(name = give, when = covers && amount > 5)]
    fn give_much(&self) {}

    #[command(when = covers && !covers)]
    fn lend(&self, amount: i64) {}

    #[command]
    fn close(&self) {}

    #[command(name = close)]
    fn close_again(&self) {}

    #[event(when = is_late)]
    fn expired(&mut self) {}

    #[event(was = expired)]
    fn lapsed(&mut self, #[field(was = second)] first: u8, second: u8) {}
}

fn main() {}
