use super::ledger::Ledger;

/// A customer's orders.
#[derive(ensue::Actor, Clone, Debug, Default)]
#[actor(namespace = "conformance", event_threshold = 5)]
pub struct Order {
    #[actor(id)]
    pub customer: String,
    pub paused: bool,
    pub count: i64,
    pub total: i64,
}

#[derive(ensue::Rejection, Clone, Debug, PartialEq)]
pub enum Rejection {
    Paused,
}

#[ensue::handlers]
impl Order {
    #[command(shared(Ledger))]
    fn place(&self, amount: i64) -> Result<Placed, Rejection> {
        if self.paused { Err(Rejection::Paused) } else { Ok(Placed { amount }) }
    }

    #[command(shared(Ledger), when = !self.paused)]
    fn pause() -> Paused {
        Paused
    }

    #[command(when = self.paused)]
    fn resume() -> Resumed {
        Resumed
    }

    #[event]
    fn placed(&mut self, amount: i64) {
        self.count += 1;
        self.total += amount;
    }

    #[event]
    fn paused(&mut self) {
        self.paused = true;
    }

    #[event]
    fn resumed(&mut self) {
        self.paused = false;
    }
}
