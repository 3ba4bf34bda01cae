//! Three NATS servers and three Ensue processes under load, through one fault after another.
//!
//! With `--nocapture` it prints how long after each fault the slowest surviving node had written to every account again.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use ensue_test_servers::{Nats, Proxy};
use serde_json::Value;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::history::{self, Call, Event, Told};
use crate::processes::Process;
use crate::support::{Site, until};

const ACCOUNTS: usize = 6;
const CALLERS_PER_NODE: usize = 4;
const MOST_CALLS_EACH: usize = 20_000;

struct Scene {
    site: Site,
    /// Each node's link to each server.
    links: Vec<Vec<Proxy>>,
    nodes: Mutex<Vec<Arc<Process>>>,
    calls: Mutex<Vec<Call>>,
    /// For each node and account, when the latest command that was accepted had been sent.
    writes: Mutex<HashMap<(usize, String), Instant>>,
    is_over: AtomicBool,
}

impl Scene {
    fn node(&self, node: usize) -> Arc<Process> {
        Arc::clone(&self.nodes.lock().unwrap()[node])
    }

    fn process(&self, node: usize) -> Arc<Process> {
        let ports: Vec<_> = self.links[node].iter().map(Proxy::port).collect();
        Arc::new(Process::start(&self.site.url_through(&node.to_string(), &ports)))
    }

    /// Starts any node that is down, waits until all is well, and returns the coordinator.
    async fn settle(&self) -> usize {
        for stream in ["log-0", "log-1", "state"] {
            self.site.leader(&format!("{}-{stream}", self.site.name)).await;
        }
        let agreed = async || {
            for node in (0..3).filter(|node| !self.node(*node).is_running()) {
                self.nodes.lock().unwrap()[node] = self.process(node);
            }
            let mut views = HashSet::new();
            for node in 0..3 {
                for partition in self.node(node).ask("status").await?["partitions"].as_array()? {
                    let is_well = partition["quorum"] == true && partition["hosts"].as_array()?.len() == 3;
                    views.insert(partition["coordinator"].as_str().filter(|_| is_well)?.parse::<usize>().ok()?);
                }
            }
            views.iter().next().copied().filter(|_| views.len() == 1)
        };
        let coordinator = until("three healthy nodes", agreed).await;
        self.writes_since(Instant::now(), None).await;
        sleep(Duration::from_millis(500)).await;
        coordinator
    }

    /// Waits until each node, but for one that is out, has had a command accepted by every account since an instant.
    async fn writes_since(&self, start: Instant, out: Option<usize>) -> Duration {
        let survivors = (0..3).filter(|node| Some(*node) != out);
        for node in survivors {
            until(&format!("writes by node {node} to every account"), async || {
                let writes = self.writes.lock().unwrap();
                let written = writes.iter().filter(|((writer, _), began)| *writer == node && **began > start);
                (written.count() == ACCOUNTS).then_some(())
            })
            .await;
        }
        start.elapsed()
    }

    async fn resumes_after(&self, fault: &str, out: Option<usize>) {
        println!("{fault}: writes resumed after {:.1?}", self.writes_since(Instant::now(), out).await);
    }

    async fn call(&self, node: usize, account: &str, change: Option<(String, i64)>) -> Told {
        let request = match &change {
            Some((id, amount)) => format!("change {account} {amount} {id}"),
            None => format!("fetch {account}"),
        };
        let began = Instant::now();
        let told = Told::of(timeout(Duration::from_secs(60), self.node(node).ask(&request)).await.ok().flatten());
        if change.is_some() && matches!(told, Told::State(_)) {
            let mut writes = self.writes.lock().unwrap();
            let latest = writes.entry((node, account.to_owned())).or_insert(began);
            *latest = began.max(*latest);
        }
        let call = Call { account: account.to_owned(), change, began, ended: Instant::now(), told: told.clone() };
        self.calls.lock().unwrap().push(call);
        told
    }

    /// Withdrawals outweigh deposits, so balances stay near zero, where a stale decision would show.
    async fn keep_calling(self: Arc<Self>, caller: usize) {
        let (mut random, node) = (fastrand::Rng::with_seed(caller as u64), caller % 3);
        for number in (0..MOST_CALLS_EACH).take_while(|_| !self.is_over.load(Ordering::Relaxed)) {
            sleep(Duration::from_millis(random.u64(5..45))).await;
            if !self.node(node).is_running() {
                continue;
            }
            let account = format!("A-{}", random.usize(..ACCOUNTS));
            let change = (random.u8(..4) > 0).then(|| (format!("{caller}-{number}"), random.i64(-12..10)));
            if self.call(node, &account, change.clone()).await == Told::Unknown && caller.is_multiple_of(2) {
                self.call((node + 1) % 3, &account, change).await;
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn no_acknowledged_command_is_lost_or_doubled_through_any_fault() {
    let mut nats = Nats::cluster_with_links();
    let mut site = Site::on(&nats);
    site.settings = "partitions=2".into();
    let links = (0..3).map(|_| site.ports.iter().copied().map(Proxy::to).collect()).collect();
    let (nodes, calls, writes) = Default::default();
    let scene = Scene { site, links, nodes, calls, writes, is_over: false.into() };
    *scene.nodes.lock().unwrap() = (0..3).map(|node| scene.process(node)).collect();
    let scene = Arc::new(scene);
    let callers: JoinSet<_> = (0..3 * CALLERS_PER_NODE).map(|caller| Arc::clone(&scene).keep_calling(caller)).collect();

    break_nodes(&scene).await;
    break_servers(&scene, &mut nats).await;

    scene.settle().await;
    scene.is_over.store(true, Ordering::Relaxed);
    callers.join_all().await;
    let mut logs = Vec::new();
    for node in 0..3 {
        let events = async || serde_json::from_value::<Vec<Event>>(scene.node(node).ask("events").await?).ok();
        logs.push(until("the log", events).await);
    }
    assert!(logs[0] == logs[1] && logs[1] == logs[2], "the nodes' logs differ");
    for partition in 0..2 {
        let info = scene.site.api(&format!("STREAM.INFO.{}-log-{partition}", scene.site.name), Value::Null).await;
        assert!(info["state"]["messages"] == info["state"]["last_seq"] && info["state"]["messages"] != 0, "{info}");
    }
    let calls = scene.calls.lock().unwrap();
    history::check(&calls, &logs[0]);
    let count = |wanted: fn(&Told) -> bool| calls.iter().filter(|call| wanted(&call.told)).count();
    let [rejected, failed, unknown] = [
        count(|told| *told == Told::Rejected),
        count(|told| matches!(told, Told::Failed(_))),
        count(|told| *told == Told::Unknown),
    ];
    println!(
        "{} calls: {rejected} rejected, {failed} failed, {unknown} unknown; {} events",
        calls.len(),
        logs[0].len()
    );
    assert!(rejected > 0 && unknown > 0);
}

async fn break_nodes(scene: &Scene) {
    let killed = scene.settle().await;
    scene.node(killed).kill();
    scene.resumes_after("SIGKILL of the coordinator", Some(killed)).await;

    let paused = scene.settle().await;
    scene.node(paused).pause().await;
    scene.resumes_after("SIGSTOP of the coordinator", Some(paused)).await;
    scene.node(paused).resume();
    scene.resumes_after("SIGCONT of the old coordinator", None).await;

    let cut_off = scene.settle().await;
    let links = &scene.links[cut_off];
    links.iter().for_each(Proxy::cut);
    scene.resumes_after("the coordinator cut off from NATS", Some(cut_off)).await;
    links.iter().for_each(Proxy::mend);
}

async fn break_servers(scene: &Scene, nats: &mut Nats) {
    let leader = async || {
        scene.settle().await;
        scene.site.leader(&scene.site.log()).await
    };
    let server = leader().await;
    nats.kill(server);
    scene.resumes_after("SIGKILL of a stream leader", None).await;
    nats.resume(server);

    let server = leader().await;
    nats.isolate(server);
    scene.resumes_after("a stream leader cut off from the other servers", None).await;
    nats.rejoin(server);

    let server = leader().await;
    let followers = [(server + 1) % 3, (server + 2) % 3];
    followers.into_iter().for_each(|server| nats.kill(server));
    let lost = Instant::now();
    until("a write that lacks a quorum", async || {
        let calls = scene.calls.lock().unwrap();
        let mut writes = calls.iter().filter(|call| call.began > lost && call.change.is_some());
        writes.any(|call| call.told == Told::Failed("quorum_unavailable".into())).then_some(())
    })
    .await;
    followers.into_iter().for_each(|server| nats.resume(server));
    scene.resumes_after("the return of the quorum", None).await;

    scene.settle().await;
    (0..3).for_each(|number| scene.node(number).kill());
    (0..3).for_each(|server| nats.kill(server));
    std::fs::remove_dir_all(scene.site.copy("0")).unwrap();
    (0..3).for_each(|server| nats.resume(server));
    *scene.nodes.lock().unwrap() = (0..3).map(|node| scene.process(node)).collect();
    scene.resumes_after("SIGKILL and restart of everything, with one copy lost", None).await;
}
