use super::order::{Pause, Place};

/// What a customer owes. It takes two of `order`'s topics and decides on them alone.
#[derive(ensue::Actor, Clone, Debug, Default)]
#[actor(namespace = "conformance", event_threshold = 3)]
pub struct Ledger {
    #[actor(id)]
    pub customer: String,
    pub owed: i64,
    pub points: i64,
    pub reminders: i64,
}

#[derive(ensue::Rejection, Clone, Debug, PartialEq)]
pub enum Rejection {
    OverLimit { owed: i64 },
}

#[ensue::handlers]
impl Ledger {
    fn is_owed(&self) -> bool {
        self.owed > 0
    }

    #[command(takes = Place)]
    fn charge(&self, amount: i64) -> Result<(Charged, Option<Rewarded>), Rejection> {
        if self.owed + amount > 300 {
            return Err(Rejection::OverLimit { owed: self.owed });
        }
        Ok((Charged { amount }, (amount >= 80).then_some(Rewarded { points: 3 })))
    }

    #[command(takes = Pause, when = is_owed)]
    fn remind(&self) -> Reminded {
        Reminded { owed: self.owed }
    }

    #[command(when = is_owed)]
    fn settle(&self) -> Settled {
        Settled { amount: self.owed }
    }

    #[event]
    fn charged(&mut self, amount: i64) {
        self.owed += amount;
    }

    #[event]
    fn rewarded(&mut self, points: i64) {
        self.points += points;
    }

    #[event]
    fn reminded(&mut self, owed: i64) {
        self.reminders += 1;
    }

    #[event]
    fn settled(&mut self, amount: i64) {
        self.owed -= amount;
    }
}
