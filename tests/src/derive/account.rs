/// An account that charges for large withdrawals and counts the ones it denies.
#[derive(ensue::Actor, Clone, Debug, Default)]
#[actor(namespace = "conformance", event_threshold = 5)]
pub struct Account {
    #[actor(id)]
    pub number: String,
    pub holder: String,
    pub open: bool,
    pub balance: i64,
    pub fees: i64,
    pub denials: i64,
}

#[derive(ensue::Rejection, Clone, Debug, PartialEq)]
pub enum Rejection {
    AlreadyOpen,
    NotPositive,
}

#[ensue::handlers]
impl Account {
    fn covers(&self, amount: i64) -> bool {
        self.open && self.balance >= amount
    }

    #[command]
    fn open(&self, holder: String, amount: i64) -> Result<(Opened, Option<Deposited>), Rejection> {
        if self.open {
            return Err(Rejection::AlreadyOpen);
        }
        Ok((Opened { holder }, (amount > 0).then_some(Deposited { amount })))
    }

    #[command(name = deposit, when = amount <= 0)]
    fn refuse_deposit() -> Result<(), Rejection> {
        Err(Rejection::NotPositive)
    }

    #[command(when = self.open)]
    fn deposit(amount: i64) -> Deposited {
        Deposited { amount }
    }

    #[command(name = withdraw, when = amount >= 100 && self.covers(amount + 2))]
    fn withdraw_for_a_fee(amount: i64) -> (Withdrawn, Charged) {
        (Withdrawn { amount }, Charged { fee: 2 })
    }

    #[command(when = covers)]
    fn withdraw(amount: i64) -> Withdrawn {
        Withdrawn { amount }
    }

    #[command(name = withdraw, when = self.open)]
    fn deny(&self, amount: i64) -> Denied {
        Denied { amount, balance: self.balance }
    }

    #[command]
    fn close(&self) -> Option<(Option<Withdrawn>, Closed)> {
        self.open.then_some(((self.balance > 0).then_some(Withdrawn { amount: self.balance }), Closed))
    }

    #[event]
    fn opened(&mut self, holder: String) {
        self.open = true;
        self.holder = holder;
    }

    #[event]
    fn deposited(&mut self, amount: i64) {
        self.balance += amount;
    }

    #[event]
    fn withdrawn(&mut self, amount: i64) {
        self.balance -= amount;
    }

    #[event]
    fn charged(&mut self, fee: i64) {
        self.balance -= fee;
        self.fees += fee;
    }

    #[event]
    fn denied(&mut self, amount: i64, balance: i64) {
        self.denials += 1;
    }

    #[event]
    fn closed(&mut self) {
        self.open = false;
    }
}
