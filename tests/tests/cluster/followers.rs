//! Projections, reactions and views read every partition.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use ensue::follow::{BoxError, Projection, View, async_trait};
use ensue::stores::sqlx::SqliteConnection;
use ensue::{ErrorKind, Recorded, Runtime};
use ensue_tests::cluster::Network;

use crate::support::{PARTITIONS, PATIENCE, add, assert_fails, assert_gapless, caught_up, count, fill, join, yard};
use crate::yard::bin::{Add, Added, Regrade, Regraded};

#[derive(Clone, Default)]
struct Copy {
    events: Arc<Mutex<Vec<Recorded>>>,
    fails_on_13: Arc<AtomicBool>,
}

impl Copy {
    #[track_caller]
    fn assert_has(&self, count: usize) {
        let events = self.events.lock().unwrap();
        assert_gapless(&events);
        assert_eq!(events.len(), count);
    }
}

#[async_trait]
impl Projection for Copy {
    async fn reset(&mut self, (): &mut ()) -> Result<(), BoxError> {
        self.events.lock().unwrap().clear();
        Ok(())
    }

    async fn apply(&mut self, (): &mut (), event: &Recorded) -> Result<(), BoxError> {
        if event.get() == Some(Added { count: 13 }) && self.fails_on_13.load(Ordering::SeqCst) {
            return Err("unlucky".into());
        }
        self.events.lock().unwrap().push(event.clone());
        Ok(())
    }
}

async fn until_failing(runtime: &Runtime) -> ensue::follow::Status {
    let watching = async {
        loop {
            match runtime.projections().await.unwrap().remove(0) {
                status if status.failure.is_some() => return status,
                _ => tokio::time::sleep(std::time::Duration::from_millis(5)).await,
            }
        }
    };
    tokio::time::timeout(PATIENCE, watching).await.unwrap()
}

#[tokio::test]
async fn a_projection_holds_its_place_changes_nodes_and_is_rebuilt() {
    let (network, copy) = (Network::new(PARTITIONS), Copy::default());
    let watcher = join(&network, "watcher", yard().projection("copy", copy.clone()).run_projections(false)).await;
    let events = fill(&watcher, 30).await;
    copy.fails_on_13.store(true, Ordering::SeqCst);
    let first = join(&network, "first", yard().projection("copy", copy.clone())).await;
    let stuck = until_failing(&watcher).await;
    assert_eq!((stuck.lag, stuck.node.as_deref()), (18, Some("first")));
    assert_eq!(stuck.failure.unwrap().event, Some(events[12].id()));
    copy.assert_has(12);

    first.shutdown().await;
    copy.fails_on_13.store(false, Ordering::SeqCst);
    let _second = join(&network, "second", yard().projection("copy", copy.clone())).await;
    caught_up(&watcher, "copy").await;
    let last = add(&watcher, "bin-1", 1).await.events.remove(0);
    watcher.wait_for("copy", &last.cursor(), PATIENCE).await.unwrap();
    copy.assert_has(31);

    copy.events.lock().unwrap().truncate(3);
    watcher.rebuild("copy").await.unwrap();
    caught_up(&watcher, "copy").await;
    copy.assert_has(31);
}

#[tokio::test]
async fn a_reaction_reaches_other_partitions_once_and_skips_the_past() {
    let network = Network::new(PARTITIONS);
    let plain = join(&network, "plain", yard()).await;
    let regrade_all = async || {
        for bin in 0..12 {
            assert!(plain.send(format!("bin-{bin}"), Regrade { grade: None }).await.unwrap().is_accepted());
        }
    };
    let reacting = || {
        yard().reaction("tally", |_: Regraded, reaction| async move {
            Ok(reaction.send("tally", Add { count: 1 }).await.map(drop)?)
        })
    };
    regrade_all().await;
    let nodes = [join(&network, "a", reacting()).await, join(&network, "b", reacting()).await];
    regrade_all().await;
    caught_up(&nodes[1], "tally").await;
    assert_eq!(count(&plain, "tally").await, 12);
}

/// The total, and how many events this value itself was given.
#[derive(Default)]
struct Total(i64, usize);

static FAILS_ON_20: AtomicBool = AtomicBool::new(true);

impl View for Total {
    fn apply(&mut self, event: &Recorded) -> Result<(), BoxError> {
        let count = event.get::<Added>().map_or(0, |added| added.count);
        (self.0, self.1) = (self.0 + count, self.1 + 1);
        if count == 20 && FAILS_ON_20.swap(false, Ordering::SeqCst) { Err("halfway".into()) } else { Ok(()) }
    }

    fn snapshot(&self) -> Option<String> {
        Some(self.0.to_string())
    }

    fn restore(&mut self, snapshot: &str) -> Result<(), BoxError> {
        self.0 = snapshot.parse()?;
        Ok(())
    }
}

#[tokio::test]
async fn a_view_survives_a_failure_and_resumes_from_its_snapshot() {
    let network = Network::new(PARTITIONS);
    let first = join(&network, "first", yard().view::<Total>("total")).await;
    fill(&first, 30).await;
    caught_up(&first, "total").await;
    assert_eq!(first.read_view(|total: &Total| (total.0, total.1)).unwrap(), (465, 30));
    first.shutdown().await;

    let second = join(&network, "second", yard().view::<Total>("total")).await;
    fill(&second, 12).await;
    caught_up(&second, "total").await;
    assert_eq!(second.read_view(|total: &Total| (total.0, total.1)).unwrap(), (465 + 78, 12));
}

struct Table;

#[async_trait]
impl Projection<SqliteConnection> for Table {
    async fn reset(&mut self, _: &mut SqliteConnection) -> Result<(), BoxError> {
        Err("it must not run".into())
    }

    async fn apply(&mut self, connection: &mut SqliteConnection, _: &Recorded) -> Result<(), BoxError> {
        self.reset(connection).await
    }
}

#[tokio::test]
async fn a_projection_in_the_stores_transactions_is_refused() {
    let started = yard().projection("table", Table).cluster(Network::new(PARTITIONS).member("only")).start().await;
    assert_fails(started, ErrorKind::Configuration, "a cluster has none");
}
