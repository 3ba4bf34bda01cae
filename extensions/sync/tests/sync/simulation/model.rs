//! The actors and the view that the simulated replicas run.

use ensue::follow::{BoxError, View};
use ensue::{Branch, Builder, Recorded, Runtime};
use sim::resolved::{self, Resolved};

ensue::actors!("tallies.actor");

pub const TALLIES: [&str; 5] = ["replayed", "ranked", "resolved", "guarded", "watched"];
pub const IDS: [&str; 4] = ["a", "b", "c", "d"];

pub fn stir(trail: i64, n: i64) -> i64 {
    (trail * 31 + n + 100) % 1_000_003
}

impl resolved::Extern for Resolved {
    fn merge_branches(&self, branches: &[Branch<Self>]) -> Self {
        let total = self.total + branches.iter().map(|branch| branch.state.total - self.total).sum::<i64>();
        let trails = branches.iter().map(|branch| branch.state.trail + branch.events.len() as i64);
        Self { total, trail: trails.fold(self.trail, stir), ..self.clone() }
    }
}

/// Every event that it was given, in order.
#[derive(Default)]
pub struct Journal(pub Vec<String>);

impl View for Journal {
    fn apply(&mut self, event: &Recorded) -> Result<(), BoxError> {
        self.0.push(event.id().to_string());
        Ok(())
    }

    fn snapshot(&self) -> Option<String> {
        Some(self.0.join(" "))
    }

    fn restore(&mut self, snapshot: &str) -> Result<(), BoxError> {
        self.0 = snapshot.split_whitespace().map(str::to_owned).collect();
        Ok(())
    }
}

pub fn builder() -> Builder {
    let tallies = Runtime::builder().actor::<sim::replayed::Replayed>().actor::<sim::ranked::Ranked>();
    let tallies = tallies.actor::<Resolved>().actor::<sim::guarded::Guarded>();
    tallies.actor::<sim::board::Board>().actor::<sim::mirror::Mirror>()
}
