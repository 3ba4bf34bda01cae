//! What the figures were measured on, as Linux tells it.

use std::fs::read_to_string;

use anyhow::{Context, Result, ensure};
use tokio::process::Command;

use crate::places::Places;
use crate::report::Report;

pub const REPOSITORY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

pub async fn describe(places: &Places, report: &Report) -> Result<()> {
    let folder = places.folder.path();
    let disk = output(Command::new("df").arg("--output=fstype").arg(folder)).await?;
    let disk = disk.lines().last().unwrap_or_default();
    if disk == "tmpfs" {
        eprintln!("warning: `{}` is in memory, so commits cost nothing; set TMPDIR to a disk", folder.display());
    }
    let hardware = format!(
        "{} cores of {}, {:.0} GB of memory, Linux {}, {disk}; load {} at the start",
        std::thread::available_parallelism()?,
        field("/proc/cpuinfo", "model name").unwrap_or_else(|_| std::env::consts::ARCH.to_owned()),
        megabytes("/proc/meminfo", "MemTotal")? / 1e3,
        read_to_string("/proc/sys/kernel/osrelease")?.trim(),
        read_to_string("/proc/loadavg")?.split(' ').next().unwrap_or_default(),
    );
    let commit = output(Command::new("git").args(["-C", REPOSITORY, "describe", "--always", "--dirty"])).await;
    let commit = commit.unwrap_or_else(|_| "an unknown commit".to_owned());
    let rustc = output(Command::new("rustc").arg("--version")).await?;
    let command: Vec<_> = ["bench/run".to_owned()].into_iter().chain(std::env::args().skip(1)).collect();
    report.paragraph(&format!(
        "- Command: `{}`\n- Hardware: {hardware}\n- Databases: {}\n- Versions: Ensue at {commit}, {}, {rustc}",
        command.join(" "),
        places.versions().await?,
        crate_versions(),
    ))
}

fn crate_versions() -> String {
    let packages = include_str!("../Cargo.lock").split("[[package]]").filter_map(|package| {
        let mut quoted = package.split('"').skip(1).step_by(2);
        quoted.next().zip(quoted.next())
    });
    let named = packages.filter(|(name, _)| ["cqrs-es", "esrs", "postgres-es", "sqlite-es", "sqlx"].contains(name));
    named.map(|(name, version)| format!("{name} {version}")).collect::<Vec<_>>().join(", ")
}

/// The most memory that this process has had resident.
pub fn peak_megabytes() -> Result<f64> {
    megabytes("/proc/self/status", "VmHWM")
}

fn megabytes(file: &str, name: &str) -> Result<f64> {
    Ok(field(file, name)?.trim_end_matches(" kB").parse::<f64>()? * 1024.0 / 1e6)
}

fn field(file: &str, name: &str) -> Result<String> {
    let text = read_to_string(file)?;
    let value = text.lines().filter_map(|line| line.split_once(':')).find(|(key, _)| key.trim() == name);
    Ok(value.with_context(|| format!("`{file}` has no `{name}`"))?.1.trim().to_owned())
}

/// Runs a program to its end, and returns what it printed.
pub async fn output(command: &mut Command) -> Result<String> {
    let program = command.as_std().get_program().display().to_string();
    let ended = command.kill_on_drop(true).output().await.with_context(|| format!("cannot run `{program}`"))?;
    ensure!(ended.status.success(), "`{program}` failed:\n{}", String::from_utf8_lossy(&ended.stderr));
    Ok(String::from_utf8_lossy(&ended.stdout).trim().to_owned())
}
