//! Measures Ensue beside its peers, at scale, and as a dependency.

mod banks;
mod build_cost;
mod child;
#[cfg(feature = "cluster")]
mod cluster;
mod compare;
#[cfg(feature = "cluster")]
mod jetstream;
mod load;
mod machine;
mod options;
mod places;
#[cfg(feature = "replicas")]
mod replicas;
mod report;
mod scale;

use std::process::ExitCode;

use anyhow::{Result, bail};
use clap::Parser;

use crate::child::Job;
use crate::options::{Options, Part};
use crate::places::Places;
use crate::report::Report;

fn main() -> Result<ExitCode> {
    if let Some(job) = Job::of_this_process()? {
        return job.perform();
    }
    let options = Options::parse();
    tokio::runtime::Runtime::new()?.block_on(async {
        // Returning drops the databases, which deletes them.
        tokio::select! {
            ended = measure(&options) => ended.map(|()| ExitCode::SUCCESS),
            _ = tokio::signal::ctrl_c() => bail!("interrupted"),
        }
    })
}

async fn measure(options: &Options) -> Result<()> {
    if cfg!(not(feature = "cluster")) && options.has(Part::Cluster) {
        bail!("the part `cluster` needs the feature `cluster`, which `bench/run` turns on");
    }
    if cfg!(not(feature = "replicas")) && options.has(Part::Replicas) {
        bail!("the part `replicas` needs the feature `replicas`, which `bench/run` turns on");
    }
    let report = Report::take_standard_output()?;
    let places = Places::new(options).await?;
    machine::describe(&places, &report).await?;
    if options.has(Part::Compare) {
        compare::run(options, &places, &report).await?;
    }
    if options.has(Part::Disk) {
        scale::disk::run(options, &places, &report).await?;
    }
    if options.has(Part::Scale) {
        scale::run(options, &places, &report).await?;
    }
    #[cfg(feature = "cluster")]
    if options.has(Part::Cluster) {
        cluster::run(options, &places, &report).await?;
    }
    #[cfg(feature = "replicas")]
    if options.has(Part::Replicas) {
        replicas::run(options, &places, &report).await?;
    }
    if options.has(Part::Build) {
        build_cost::run(options, &report).await?;
    }
    Ok(())
}
