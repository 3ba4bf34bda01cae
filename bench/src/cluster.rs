//! Commands on a cluster, beside plain publishes of one message a command to the same three NATS servers.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use ensue_test_servers::Nats;
use futures_util::future::try_join_all;

use crate::banks::{Bank, ours};
use crate::jetstream::{Raw, Way};
use crate::load::{Ledger, Load, Run, open_accounts};
use crate::options::Options;
use crate::places::Places;
use crate::report::{Report, Target, figure, median, spread};

const IN_FLIGHT: u32 = 64;
const OPENING_EVENTS: u32 = 2;
/// The default number of partitions, and the least.
const WIDTHS: [u32; 2] = [4, 1];

/// Nodes in this process, each with a copy of every partition. The first is the coordinator.
struct Cluster {
    url: String,
    nodes: Vec<Arc<Bank>>,
    ledger: Ledger,
}

#[derive(Default)]
struct Row {
    rates: Vec<f64>,
    latencies: Vec<f64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Writer {
    Raw(Way),
    /// With callers on so many nodes.
    Ensue(u32),
    /// A cluster of one node, and so of one copy.
    Alone,
}

/// The ratios are to the first two.
const WRITERS: [(&str, Writer); 6] = [
    ("Raw publishes", Writer::Raw(Way::Plain)),
    ("Raw, straight to each leader", Writer::Raw(Way::ToLeaders)),
    ("Ensue, callers on the coordinator", Writer::Ensue(1)),
    ("Ensue, callers on all three nodes", Writer::Ensue(3)),
    ("Ensue, one node alone", Writer::Alone),
    ("Raw, each caller keeping to one stream", Writer::Raw(Way::Pinned)),
];

pub async fn run(options: &Options, places: &Places, report: &Report) -> Result<()> {
    let (nats, accounts) = (Nats::cluster(), options.shrunk(1_000));
    let mut clusters = Vec::new();
    for width in WIDTHS {
        let start = |nodes| Cluster::start(&nats, places, nodes, width, accounts);
        clusters.push([start(&["a", "b", "c"]).await?, start(&["alone"]).await?]);
    }
    // The clusters have waited out the servers' first election.
    let raw = Raw::start(&nats, WIDTHS[0]).await?;

    let mut rows: [[Row; WRITERS.len()]; WIDTHS.len()] = Default::default();
    for round in 0..options.rounds {
        eprintln!("cluster: round {}", round + 1);
        let load =
            Load { accounts, callers: IN_FLIGHT, commands: u32::MAX, time_limit: options.time_limit, seed: round };
        for ((width, [cluster, alone]), rows) in WIDTHS.into_iter().zip(&mut clusters).zip(&mut rows) {
            for ((_, writer), row) in WRITERS.into_iter().zip(rows) {
                match writer {
                    Writer::Raw(Way::Pinned) if width == 1 => {}
                    Writer::Raw(way) => row.add(&raw.run(load, way, width).await?).await,
                    Writer::Ensue(nodes) => row.add(&cluster.run(load, nodes).await?).await,
                    Writer::Alone => row.add(&alone.run(load, 1).await?).await,
                }
            }
        }
    }
    for cluster in clusters.iter().flatten() {
        cluster.check_and_close().await?;
    }

    let (target, mut lines) = (Target::AtLeast(1.0), Vec::new());
    for (width, rows) in WIDTHS.into_iter().zip(&rows) {
        for ((name, writer), row) in WRITERS.into_iter().zip(rows).filter(|(_, row)| !row.rates.is_empty()) {
            let [of_raw, of_direct] = [&rows[0], &rows[1]].map(|base| row.ratios_to(base));
            let verdict = if let Writer::Raw(_) = writer { "–".to_owned() } else { target.verdict(median(&of_raw)) };
            let (rate, latency) = (spread(&row.rates), figure(median(&row.latencies) * 1e3));
            let [of_raw, of_direct] = [spread(&of_raw), spread(&of_direct)];
            lines.push(vec![name.to_owned(), width.to_string(), rate, latency, of_raw, verdict, of_direct]);
        }
    }
    let title = format!("Three servers of NATS {}, {IN_FLIGHT} in flight", raw.version());
    let result = format!("Target {}", target.describe("×"));
    report.table(&title, &["Writer", "Streams", "Commands/s", "Median ms", "Of raw", &result, "Of straight"], &lines)
}

impl Row {
    /// Round by round, since the machine's speed drifts.
    fn ratios_to(&self, base: &Self) -> Vec<f64> {
        self.rates.iter().zip(&base.rates).map(|(rate, base)| rate / base).collect()
    }

    /// Also lets the replicas finish that run before the next begins.
    async fn add(&mut self, run: &Run) {
        self.rates.push(run.rate());
        self.latencies.push(median(&run.latencies));
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
}

impl Cluster {
    async fn start(nats: &Nats, places: &Places, ids: &[&str], partitions: u32, accounts: u32) -> Result<Self> {
        let url = format!("{}&partitions={partitions}", nats.url(&nats.unused_name()));
        let (mut nodes, mut ledger) = (Vec::new(), Ledger::default());
        for node in ids {
            let url = format!("{url}&node={node}&data={}", places.folder.path().join(node).display());
            nodes.push(Arc::new(Bank::Ensue(ours::Bank::join(&url).await?)));
        }
        open_accounts(&nodes[0], 0..accounts, OPENING_EVENTS, IN_FLIGHT).await?;
        ledger.open(accounts, OPENING_EVENTS);
        Ok(Self { url, nodes, ledger })
    }

    /// Shares the callers among some of the nodes.
    async fn run(&mut self, load: Load, nodes: u32) -> Result<Run> {
        let share = |node: u32| Load { callers: (load.callers + node) / nodes, seed: load.seed * 3 + node, ..load };
        let start = Instant::now();
        let parts = try_join_all((0..nodes).zip(&self.nodes).map(|(node, bank)| share(node).run(bank, false))).await?;
        self.apply_everywhere().await?;
        let mut run = Run { seconds: start.elapsed().as_secs_f64(), ..Run::default() };
        parts.into_iter().for_each(|part| run.join(part));
        self.ledger.post(&run);
        Ok(run)
    }

    /// Hosts apply the stream late, and that work must count too. A node's status reads each of its copies.
    async fn apply_everywhere(&self) -> Result<()> {
        let banks =
            self.nodes.iter().filter_map(|bank| if let Bank::Ensue(bank) = &**bank { Some(bank) } else { None });
        for status in try_join_all(banks.map(|bank| bank.runtime.cluster())).await? {
            let partitions = status.context("a node is in no cluster")?.partitions;
            ensure!(partitions.iter().all(|partition| partition.sequence.is_some()), "a copy has not caught up");
        }
        Ok(())
    }

    /// Reads every balance from the youngest copy, through a node that remembers nothing.
    async fn check_and_close(&self) -> Result<()> {
        let reader = ours::Bank::join(&self.url).await?;
        let (youngest, older) = self.nodes.split_last().context("a cluster has no node")?;
        for node in older {
            node.close().await;
        }
        for (account, expected) in (0..).zip(&self.ledger.0) {
            ensure!(reader.balance(account).await? == *expected, "account {account} has the wrong balance");
        }
        reader.runtime.shutdown().await;
        youngest.close().await;
        Ok(())
    }
}
