//! What a cluster relies on from the runtime: the messages between nodes, and the calls to its pacer.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use ensue::__private::cluster::{LocalPartitions, Pacer, RoutedCommand, Router, TypeLinks};
use ensue::adapter::{Name, Store, async_trait};
use ensue::stores::MemoryStore;
use ensue::{ClusterStatus, Outcomes, Result};
use futures_util::future::join_all;
use serde_json::Value;

use crate::support::{add, pair, yard};

/// A node of the first release must understand these.
#[tokio::test]
async fn forwarded_messages_keep_the_keys_of_format_1() {
    let (network, _old, young) = pair().await;
    add(&young, "bin", 1).await;
    let [command, reply] = network.last_exchange().map(|bytes| serde_json::from_slice::<Value>(&bytes).unwrap());
    let keys = |object: &Value| {
        let mut keys: Vec<&str> = object.as_object().unwrap().keys().map(String::as_str).collect();
        keys.sort_unstable();
        keys.join(" ")
    };
    let result = &reply["answered"]["results"][0];
    assert_eq!(keys(&command), "id options payload topic");
    assert_eq!(
        keys(&command["options"]),
        "causation_id command_id correlation_id metadata repeats_any_payload sequence"
    );
    assert_eq!(keys(&reply["answered"]), "repeat results");
    assert_eq!(keys(result), "after before events ruling");
    assert_eq!(keys(&result["after"]), "ancestor fingerprint json name progress vector");
    assert_eq!(
        keys(&result["after"]["progress"]),
        "anchor applied cursors head last_applied last_command latest_time left_out links related version"
    );
}

#[derive(Default)]
struct CountingPacer {
    waits: AtomicUsize,
    commits: AtomicUsize,
}

#[async_trait]
impl Pacer for CountingPacer {
    async fn wait(&self, _: Duration) {
        self.waits.fetch_add(1, Ordering::SeqCst);
    }

    fn begin_commit(self: Arc<Self>) -> Box<dyn Send> {
        self.commits.fetch_add(1, Ordering::SeqCst);
        Box::new(())
    }
}

static PACER: LazyLock<Arc<CountingPacer>> = LazyLock::new(Arc::default);

/// Two partitions, of which the first has every actor.
struct OneNode;

#[async_trait]
impl Router for OneNode {
    fn node_id(&self) -> &str {
        "only"
    }

    fn partitions(&self) -> Vec<Arc<dyn Store>> {
        vec![Arc::new(MemoryStore::new()), Arc::new(MemoryStore::new())]
    }

    fn pacer(&self) -> Arc<dyn Pacer> {
        Arc::clone(&PACER) as _
    }

    async fn place(&self, _: &[TypeLinks]) -> Result<()> {
        Ok(())
    }

    fn home(&self, _: &str) -> Option<usize> {
        Some(0)
    }

    fn partition_of(&self, _: &Name) -> usize {
        0
    }

    async fn run(&self, _: usize, command: RoutedCommand) -> Result<Outcomes> {
        command.run_here().await
    }

    async fn serve(&self, _: LocalPartitions) -> Result<()> {
        Ok(())
    }

    async fn status(&self) -> Result<ClusterStatus> {
        Ok(ClusterStatus::default())
    }

    async fn leave(&self) {}
}

#[tokio::test]
async fn commits_are_paced_only_when_several_callers_wait() {
    let runtime = yard().cluster(OneNode).start().await.unwrap();
    let counts = || (PACER.waits.load(Ordering::SeqCst), PACER.commits.load(Ordering::SeqCst));
    for _ in 0..3 {
        add(&runtime, "lone", 1).await;
    }
    assert_eq!(counts(), (0, 0));
    for _ in 0..3 {
        join_all(["a", "b", "c"].map(|id| add(&runtime, id, 1))).await;
    }
    assert_eq!(counts(), (2, 2));
}
