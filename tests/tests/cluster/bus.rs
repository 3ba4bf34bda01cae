//! Commands in from a bus and events out to it, on one store and on a cluster.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use ensue::adapter::{Bus, Delivery, Settlement, StoreError, StoreErrorKind, async_trait};
use ensue::follow::Role;
use ensue::stores::MemoryStore;
use ensue::{ErrorKind, Recorded};
use ensue_tests::cluster::{Mishap, Network};
use serde_json::{Value, json};
use tokio::sync::{mpsc, oneshot};

use crate::support::{
    PARTITIONS, PATIENCE, add, assert_fails, assert_gapless, caught_up, collect, count, fill, join, yard,
};

#[derive(Clone)]
struct Broker {
    queue: mpsc::UnboundedSender<Letter>,
    waiting: Arc<tokio::sync::Mutex<mpsc::UnboundedReceiver<Letter>>>,
    published: Arc<Mutex<Vec<Recorded>>>,
    /// How many calls fail next. A publication that fails has got its first event through.
    failures: Arc<AtomicUsize>,
}

struct Letter(String, Vec<u8>, oneshot::Sender<Settlement>);

impl Broker {
    fn new() -> Self {
        let (queue, waiting) = mpsc::unbounded_channel();
        Self { queue, waiting: Arc::new(waiting.into()), published: Arc::default(), failures: Arc::default() }
    }

    /// Queues a message at once.
    fn deliver(&self, id: &str, body: &[u8]) -> impl Future<Output = Settlement> + use<> {
        let (settle, settled) = oneshot::channel();
        self.queue.send(Letter(id.to_owned(), body.to_vec(), settle)).ok().unwrap();
        async { tokio::time::timeout(PATIENCE, settled).await.unwrap().unwrap() }
    }

    async fn answer(&self, id: &str, body: &Value) -> Value {
        match self.deliver(id, body.to_string().as_bytes()).await {
            Settlement::Answered(reply) => serde_json::from_str(&reply).unwrap(),
            other => panic!("{other:?}"),
        }
    }

    fn check(&self) -> Result<(), StoreError> {
        match self.failures.fetch_update(Ordering::SeqCst, Ordering::SeqCst, |left| left.checked_sub(1)) {
            Ok(_) => Err(StoreError::new(StoreErrorKind::Unavailable, "the broker is down")),
            Err(_) => Ok(()),
        }
    }
}

#[async_trait]
impl Bus for Broker {
    async fn receive(&self) -> Result<Box<dyn Delivery>, StoreError> {
        self.check()?;
        Ok(Box::new(self.waiting.lock().await.recv().await.unwrap()))
    }

    async fn publish(&self, events: &[Recorded]) -> Result<(), StoreError> {
        let checked = self.check();
        self.published.lock().unwrap().extend_from_slice(if checked.is_ok() { events } else { &events[..1] });
        checked
    }
}

#[async_trait]
impl Delivery for Letter {
    fn id(&self) -> &str {
        &self.0
    }

    fn body(&self) -> &[u8] {
        &self.1
    }

    async fn settle(self: Box<Self>, settlement: Settlement) -> Result<(), StoreError> {
        self.2.send(settlement).unwrap();
        Ok(())
    }
}

fn adding(id: &str, count: i64) -> Value {
    json!({ "id": id, "topic": "bin.add", "command": { "count": count } })
}

#[tokio::test]
async fn a_message_that_comes_again_applies_once() {
    let broker = Broker::new();
    broker.failures.store(1, Ordering::SeqCst);
    let runtime = yard().commands_from(broker.clone()).start().await.unwrap();
    let first = broker.answer("m1", &adding("A", 5)).await;
    let again = broker.answer("m1", &adding("A", 5)).await;
    assert_eq!((&first["repeat"], &again["repeat"]), (&json!(false), &json!(true)));
    assert_eq!(first["results"][0]["events"], again["results"][0]["events"]);

    let own = json!({
        "op": "handle", "id": "A", "topic": "bin.add", "command": { "count": 2 }, "commandId": "mine",
        "correlationId": "talk", "causationId": null, "metadata": { "user": "ann" }, "expectedPartitionSequence": 1,
    });
    let event = broker.answer("m2", &own).await["results"][0]["events"][0].take();
    assert_eq!(
        json!([event["_initiatedById"], event["_correlationId"], event["_metadata"]["user"]]),
        json!(["mine", "talk", "ann"])
    );
    assert_eq!(broker.answer("m3", &own).await["repeat"], true);
    let refused = broker.answer("m4", &json!({ "id": "A", "topic": "bin.take", "command": { "count": 8 } })).await;
    assert_eq!(refused["results"][0]["reason"]["code"], "too_few");
    let marked = broker.deliver("m5", format!("\u{feff}{}\r\n", adding("A", 1)).as_bytes()).await;
    assert!(matches!(marked, Settlement::Answered(_)));
    assert_eq!(count(&runtime, "A").await, 8);
}

#[tokio::test]
async fn a_bad_message_is_set_aside_with_its_cause() {
    let broker = Broker::new();
    let runtime = yard().commands_from(broker.clone()).start().await.unwrap();
    let deep = format!(r#"{{"id":"A","topic":"bin.add","command":{}{}}}"#, "[".repeat(100_000), "]".repeat(100_000));
    let (huge, overfull) = (vec![b' '; 5 << 20], adding("A", 1001).to_string());
    for (body, code, cause) in [
        (&b""[..], "invalid_payload", "not a JSON object"),
        (b"\xff\xfe{", "invalid_payload", "not UTF-8"),
        (br#"[null,"A","bin.add"]"#, "invalid_payload", "not a JSON object"),
        (br#"{"id":"A""#, "invalid_payload", "EOF"),
        (br#"{"id":"A"}"#, "invalid_payload", "`topic`"),
        (br#"{"id":"A","topic":"bin.add","comand":{}}"#, "invalid_payload", "`comand`"),
        (br#"{"op":"fetch","id":"A","topic":"bin.add"}"#, "invalid_payload", "`handle`"),
        (br#"{"id":"A","topic":"bin.ad"}"#, "unknown_topic", "`bin.add`"),
        (br#"{"id":"A","topic":"bin.add"}"#, "invalid_payload", "`count`"),
        (br#"{"id":"","topic":"bin.add","command":{"count":1}}"#, "invalid_id", "empty"),
        (
            br#"{"id":"A","topic":"bin.add","command":{"count":1},"expectedPartitionSequence":4}"#,
            "sequence_mismatch",
            "4",
        ),
        (deep.as_bytes(), "too_large", "nests"),
        (&huge, "too_large", "the limit is"),
        (overfull.as_bytes(), "invariant_broken", "`fits`"),
    ] {
        let Settlement::Refused(reply) = broker.deliver("bad", body).await else { panic!("{cause} was not refused") };
        let error = serde_json::from_str::<Value>(&reply).unwrap()["error"].take();
        assert!(error["code"] == code && error["message"].as_str().unwrap().contains(cause), "{reply}");
    }
    assert_eq!(collect(runtime.events()).await, []);
    broker.answer("good", &adding("A", 1)).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_commands_for_one_id_run_in_order_and_a_passing_failure_comes_again() {
    let (network, broker) = (Network::new(PARTITIONS), Broker::new());
    let _old = join(&network, "old", yard().commands_from(broker.clone()).run_projections(false)).await;
    let young = join(&network, "young", yard().commands_from(broker.clone())).await;
    network.expect(&[Mishap::NoQuorum]);
    assert_eq!(broker.deliver("m", adding("A", 1).to_string().as_bytes()).await, Settlement::Again);
    assert_eq!(broker.answer("m", &adding("A", 1)).await["repeat"], false);

    let deliver = |n: i64| broker.deliver(&n.to_string(), adding(&(n % 20).to_string(), n / 20).to_string().as_bytes());
    futures_util::future::join_all((0..600).map(deliver).collect::<Vec<_>>()).await;
    for id in 0..20 {
        let events = collect(young.events().of_id_named("bin", id.to_string())).await;
        assert!(events.iter().map(Recorded::data).eq((0..30).map(|count| json!({ "count": count }).to_string())));
    }
}

#[tokio::test]
async fn only_a_failure_of_the_store_that_the_message_caused_sets_it_aside() {
    let (network, broker) = (Network::new(PARTITIONS), Broker::new());
    let _old = join(&network, "old", yard()).await;
    let _young = join(&network, "young", yard().commands_from(broker.clone())).await;
    let settle = async |kind| {
        network.expect(&[Mishap::Fails(kind)]);
        broker.deliver("m", adding("A", 1).to_string().as_bytes()).await
    };
    assert_eq!(settle(StoreErrorKind::Configuration).await, Settlement::Again);
    assert_eq!(settle(StoreErrorKind::Unreadable).await, Settlement::Again);
    assert!(matches!(settle(StoreErrorKind::Refused).await, Settlement::Refused(_)));
}

/// A later release of the bins, with an event that `yard.actor` lacks.
mod later {
    ensue::actors!("later.actor");
}

#[tokio::test]
async fn a_command_that_meets_an_event_of_a_later_release_comes_again() {
    let (store, broker) = (MemoryStore::new(), Broker::new());
    let later = || ensue::Runtime::builder().actor::<later::yard::bin::Bin>().store(store.clone());
    let emptied = later().start().await.unwrap().handle("A", "bin.empty", "{}").await.unwrap();
    assert!(emptied.results()[0].is_accepted());

    let old = yard().store(store.clone()).commands_from(broker.clone()).start().await.unwrap();
    assert_eq!(broker.deliver("m", adding("A", 1).to_string().as_bytes()).await, Settlement::Again);
    old.shutdown().await;
    let _upgraded = later().commands_from(broker.clone()).start().await.unwrap();
    assert_eq!(broker.answer("m", &adding("A", 1)).await["results"][0]["outcome"], "accepted");
}

#[tokio::test]
async fn shutdown_settles_every_message_in_hand() {
    let (store, broker) = (MemoryStore::new(), Broker::new());
    let start = async || yard().store(store.clone()).commands_from(broker.clone()).start().await.unwrap();
    let first = start().await;
    let mut settled: Vec<_> =
        (0..200).map(|n| broker.deliver(&n.to_string(), adding("A", 1).to_string().as_bytes())).collect();
    assert!(matches!(settled.remove(0).await, Settlement::Answered(_)));
    first.shutdown().await;

    let second = start().await;
    let settled = futures_util::future::join_all(settled).await;
    let answered = settled.iter().filter(|settlement| **settlement != Settlement::Again).count();
    assert_eq!(count(&second, "A").await, answered as i64 + 1);
}

#[tokio::test]
async fn events_go_out_at_least_once_and_in_order_through_failures_and_a_restart() {
    let (network, broker) = (Network::new(PARTITIONS), Broker::new());
    let writer = join(&network, "writer", yard()).await;
    fill(&writer, 30).await;
    let first = join(&network, "first", yard().events_to("out", broker.clone())).await;
    caught_up(&first, "out").await;
    assert_eq!(first.projections().await.unwrap()[0].role, Role::Publisher);
    assert_fails(first.rebuild("out").await, ErrorKind::InvalidQuery, "a new name");
    first.shutdown().await;

    fill(&writer, 12).await;
    broker.failures.store(2, Ordering::SeqCst);
    let second = join(&network, "second", yard().events_to("out", broker.clone())).await;
    add(&writer, "A", 1).await;
    caught_up(&second, "out").await;
    let mut published = broker.published.lock().unwrap().clone();
    assert_eq!(published.len(), 43 + 2);
    published.dedup();
    assert_gapless(&published);
    assert_eq!(published, collect(writer.events()).await);
}
