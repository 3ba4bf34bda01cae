//! The command line.

use std::time::Duration;

use clap::{Parser, ValueEnum, value_parser};
use tokio::io::{AsyncBufReadExt, BufReader};

use crate::compare::Workload;
use crate::places::Store;

/// Measures Ensue. Tables go to standard output, progress to standard error, and the databases under TMPDIR.
#[derive(Parser)]
#[command(bin_name = "bench/run")]
pub struct Options {
    /// The parts to run [default: all, or only `compare` with --workload or --contender]
    parts: Vec<Part>,
    /// Only these workloads
    #[arg(short, long, value_delimiter = ',')]
    workload: Vec<Workload>,
    /// Only these stores
    #[arg(short, long, value_delimiter = ',')]
    store: Vec<Store>,
    /// Only contenders whose name holds one of these, such as `ensue`, `raw` or `esrs/locking`
    #[arg(short, long, value_delimiter = ',')]
    contender: Vec<String>,
    /// How often each figure is measured
    #[arg(short, long, default_value_t = 3, value_parser = value_parser!(u32).range(1..))]
    pub rounds: u32,
    /// The time after which a measurement starts no more commands
    #[arg(long = "seconds", value_name = "SECONDS", default_value = "1", value_parser = seconds)]
    pub time_limit: Duration,
    /// Multiplies the number of commands and events. Below 1 it also cuts the number of accounts
    #[arg(long, default_value_t = 1.0)]
    factor: f64,
    /// Runs every setting of the peers in every round, not only those that came near the best in the first
    #[arg(long)]
    pub all_variants: bool,
    /// The numbers of actors for `scale`
    #[arg(long, value_delimiter = ',', default_value = "100000,1000000", value_parser = value_parser!(u32).range(1..))]
    pub sizes: Vec<u32>,
    /// Waits for Enter before each stage of `scale`, so that a profiler can be attached or the machine cleared
    #[arg(long)]
    pause: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Part {
    /// Speed beside the peers
    Compare,
    /// Bytes per event beside the peers
    Disk,
    /// Speed and memory as a store grows
    Scale,
    /// What a new project pays to build
    Build,
    /// A cluster beside plain publishes to JetStream; only when named
    Cluster,
    /// Replicas that catch up and merge; only when named
    Replicas,
}

impl Options {
    pub fn has(&self, part: Part) -> bool {
        if self.parts.is_empty() && ![Part::Cluster, Part::Replicas].contains(&part) {
            return part == Part::Compare || (self.workload.is_empty() && self.contender.is_empty());
        }
        self.parts.contains(&part)
    }

    pub fn has_workload(&self, workload: Workload) -> bool {
        self.workload.is_empty() || self.workload.contains(&workload)
    }

    pub fn has_store(&self, store: Store) -> bool {
        self.store.is_empty() || self.store.contains(&store)
    }

    pub fn has_contender(&self, name: &str) -> bool {
        self.contender.is_empty() || self.contender.iter().any(|part| name.contains(&part.to_lowercase()))
    }

    pub async fn pause_before(&self, stage: &str) -> std::io::Result<()> {
        if self.pause {
            eprintln!("press Enter to start: {stage}");
            BufReader::new(tokio::io::stdin()).read_line(&mut String::new()).await?;
        }
        Ok(())
    }

    pub fn databases(&self) -> impl Iterator<Item = Store> {
        [Store::Postgres, Store::Sqlite].into_iter().filter(|&store| self.has_store(store))
    }

    pub fn scaled(&self, count: u32) -> u32 {
        ((f64::from(count) * self.factor) as u32).max(1)
    }

    pub fn shrunk(&self, count: u32) -> u32 {
        self.scaled(count).min(count)
    }
}

fn seconds(text: &str) -> anyhow::Result<Duration> {
    let time = Duration::try_from_secs_f64(text.parse()?)?;
    anyhow::ensure!(!time.is_zero(), "it must be more than 0");
    Ok(time)
}
