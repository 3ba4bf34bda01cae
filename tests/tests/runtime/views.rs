//! Views in memory, and their snapshots.

use ensue::follow::{BoxError, View};
use ensue::{ErrorKind, Events, Recorded, Runtime};

use crate::lab::counter::{AddEach, Added};
use crate::support::*;

/// Panics halfway through a negative amount.
#[derive(Debug, Default)]
pub struct Sum<const REVISION: u32 = 1> {
    total: i64,
    /// The events applied since the start, which a snapshot leaves out.
    applied: usize,
}

impl<const REVISION: u32> View for Sum<REVISION> {
    const REVISION: u32 = REVISION;

    fn events(all: Events) -> Events {
        all.of_type::<Added>()
    }

    fn apply(&mut self, event: &Recorded) -> Result<(), BoxError> {
        let Added { amount } = event.get().unwrap();
        self.total += amount;
        assert!(amount >= 0, "negative");
        self.applied += 1;
        Ok(())
    }

    fn snapshot(&self) -> Option<String> {
        Some(self.total.to_string())
    }

    fn restore(&mut self, snapshot: &str) -> Result<(), BoxError> {
        self.total = snapshot.parse()?;
        Ok(())
    }
}

async fn read<const REVISION: u32>(runtime: &Runtime) -> (i64, usize) {
    caught_up(runtime, "sum").await;
    runtime.read_view(|sum: &Sum<REVISION>| (sum.total, sum.applied)).unwrap()
}

async fn every_process_has_its_own_and_a_restart_resumes_from_the_snapshot(place: Place) {
    let start = || place.start(|builder| builder.view::<Sum>("sum"));
    let (first, second) = (start().await, start().await);
    add(&first, "c", 1).await;
    add(&second, "c", 2).await;
    assert_eq!((read::<1>(&first).await, read::<1>(&second).await), ((3, 2), (3, 2)));
    first.shutdown().await;

    add(&second, "c", 4).await;
    let restarted = start().await;
    assert_eq!(read::<1>(&restarted).await, (7, 1));
    assert_eq!(read::<2>(&place.start(|builder| builder.view::<Sum<2>>("sum")).await).await, (7, 3));
    restarted.rebuild("sum").await.unwrap();
    assert_eq!(read::<1>(&restarted).await, (7, 3));
    assert_fails(restarted.read_view(|_: &Sum<2>| ()), ErrorKind::UnknownProjection, "is not in this runtime");
}

async fn a_view_that_panics_never_shows_half_of_the_event(place: Place) {
    let runtime = place.start(|builder| builder.view::<Sum>("sum")).await;
    for amount in [1, 2, -100, 4] {
        add(&runtime, "c", amount).await;
    }
    let stuck = failing(&runtime, "sum", 2).await;
    assert!(stuck.failure.unwrap().message.contains("panicked: negative"));
    assert_eq!(eventually(async || runtime.read_view(|sum: &Sum| sum.total).ok()).await, 3);
    eventually(async || (status(&runtime, "sum").await.lag == 2).then_some(())).await;
}

#[tokio::test]
async fn a_snapshot_that_the_store_refuses_is_not_tried_after_every_page() {
    let (runtime, probe) = Place::at("memory:").probed(|builder| builder.view::<Sum>("sum")).await;
    probe.refuse_checkpoints();
    accepted(runtime.send("c", AddEach { amounts: vec![1; 14_000] }).await);
    assert_eq!((read::<1>(&runtime).await, probe.refusals()), ((14_000, 14_000), 1));
}

in_every_place!(
    every_process_has_its_own_and_a_restart_resumes_from_the_snapshot,
    a_view_that_panics_never_shows_half_of_the_event,
);
