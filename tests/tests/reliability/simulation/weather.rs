//! Decides how long each call takes and what goes wrong with it, and counts what happened.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

use fastrand::Rng;
use tokio::time::{Instant, sleep_until};

pub type Tally = BTreeMap<String, u64>;

/// When each call to an adapter began, and which part it went to.
pub type Trace = Vec<(Duration, &'static str)>;

pub struct Weather(Mutex<Inner>);

struct Inner {
    random: Rng,
    /// The chance of each fault at each call, in thousandths.
    rate: u32,
    is_calm: bool,
    connection: u32,
    started: Instant,
    /// When the last delay ends.
    quiet_at: Instant,
    tally: Tally,
    trace: Trace,
}

impl Weather {
    pub fn new(mut random: Rng) -> Self {
        let (rate, now) = (random.choice([2, 10, 25]).unwrap(), Instant::now());
        let (tally, trace) = Default::default();
        Self(Mutex::new(Inner {
            random,
            rate,
            is_calm: false,
            connection: 0,
            started: now,
            quiet_at: now,
            tally,
            trace,
        }))
    }

    pub fn count(&self, what: &str) {
        *self.0.lock().unwrap().tally.entry(what.to_owned()).or_default() += 1;
    }

    /// A call fails if this changes while it is under way.
    pub fn connection(&self) -> u32 {
        self.0.lock().unwrap().connection
    }

    pub fn break_connections(&self) {
        self.0.lock().unwrap().connection += 1;
    }

    pub fn note_call(&self, part: &'static str) {
        let inner = &mut *self.0.lock().unwrap();
        inner.trace.push((inner.started.elapsed(), part));
    }

    pub fn strikes(&self, part: &str, fault: &str) -> bool {
        // The fewer calls that a part gets, the likelier each is to go wrong.
        let weight = match part {
            "log" => 1,
            "commit" => 2,
            _ => 5,
        };
        let strikes = {
            let inner = &mut *self.0.lock().unwrap();
            !inner.is_calm && inner.random.u32(..1000) < inner.rate * weight
        };
        if strikes {
            self.count(&format!("{part}: {fault}"));
        }
        strikes
    }

    /// One way between a process and an adapter.
    pub async fn travel(&self, part: &str) {
        let roll = {
            let inner = &mut *self.0.lock().unwrap();
            if inner.is_calm { 0 } else { inner.random.u32(..8) }
        };
        match roll {
            0..4 => {}
            4 => tokio::task::yield_now().await,
            5 | 6 if self.strikes(part, "stalls") => sleep_until(self.much_later()).await,
            _ => sleep_until(self.later(1, 3)).await,
        }
    }

    /// Sometimes past a cache's timeout and a projection's lease.
    pub fn much_later(&self) -> Instant {
        let is_long = self.0.lock().unwrap().random.u32(..3) == 0;
        if is_long { self.later(300, 900) } else { self.later(1, 40) }
    }

    fn later(&self, least_ms: u64, most_ms: u64) -> Instant {
        let inner = &mut *self.0.lock().unwrap();
        let end = Instant::now() + Duration::from_millis(inner.random.u64(least_ms..=most_ms));
        inner.quiet_at = inner.quiet_at.max(end);
        end
    }

    /// Ends all faults and delays, and waits out those that have begun.
    pub async fn calm(&self) {
        let quiet_at = {
            let inner = &mut *self.0.lock().unwrap();
            inner.is_calm = true;
            inner.quiet_at
        };
        sleep_until(quiet_at + Duration::from_millis(1)).await;
    }

    pub fn take_records(&self) -> (Tally, Trace) {
        let inner = &mut *self.0.lock().unwrap();
        (std::mem::take(&mut inner.tally), std::mem::take(&mut inner.trace))
    }
}
