//! What a new project pays to depend on Ensue.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::time::Instant;

use anyhow::Result;
use tempfile::TempDir;
use tokio::process::Command;

use crate::machine::{REPOSITORY, output};
use crate::options::Options;
use crate::report::{Report, figure, spread};

const MODEL: &str = include_str!("../models/searchable.actor");
const MAIN: &str = r#"
use searchable::account::{Account, Deposit};

ensue::actors!("bank.actor");

#[tokio::main]
async fn main() -> ensue::Result<()> {
    let runtime = ensue::Runtime::builder().actor::<Account>().connect("sqlite://bank.db").await?;
    println!("{:?}", runtime.send("A-1", Deposit { amount: 5 }).await?);
    Ok(())
}
"#;

pub async fn run(options: &Options, report: &Report) -> Result<()> {
    let folder = TempDir::with_prefix("ensue-project-")?;
    let project = folder.path();
    fs::create_dir(project.join("src"))?;
    fs::write(project.join("src/main.rs"), MAIN)?;
    fs::write(project.join("bank.actor"), MODEL)?;

    let mut rows = Vec::new();
    // The default comes last, and is what gets built.
    for (name, features) in [
        ("memory only", "default-features = false"),
        ("SQLite and PostgreSQL", r#"features = ["postgres"]"#),
        ("SQLite (the default)", "features = []"),
    ] {
        rows.push(vec![format!("Crates, with {name}"), count_crates(project, features).await?.to_string()]);
    }

    eprintln!("build: clean");
    rows.push(vec!["Clean debug build, downloads aside, s".to_owned(), figure(build(project).await?)]);
    let mut rebuilds = Vec::new();
    for round in 1..=options.rounds {
        eprintln!("build: after edit {round}");
        let edited = MODEL.replace("amount > self.balance", &format!("amount > self.balance + {round}"));
        anyhow::ensure!(edited != MODEL, "the model no longer has the guard to edit");
        fs::write(project.join("bank.actor"), edited)?;
        rebuilds.push(build(project).await?);
    }
    rows.push(vec!["Rebuild after an edit to a guard, s".to_owned(), spread(&rebuilds)]);
    report.table("A new project with Ensue and Tokio", &["Measure", "Figure"], &rows)
}

/// Makes the project depend on Ensue with these features, and counts what it then compiles besides itself.
async fn count_crates(project: &Path, features: &str) -> Result<usize> {
    let manifest = format!(
        r#"
        package = {{ name = "bank", edition = "2024" }}
        [workspace]
        [dependencies]
        ensue = {{ path = '{REPOSITORY}/runtime', {features} }}
        tokio = {{ version = "1", features = ["macros", "rt-multi-thread"] }}
        "#
    );
    fs::write(project.join("Cargo.toml"), manifest)?;
    fs::copy(format!("{REPOSITORY}/Cargo.lock"), project.join("Cargo.lock"))?;
    let tree = output(cargo(project).args(["tree", "--edges=normal,build", "--prefix=none"])).await?;
    Ok(tree.lines().skip(1).map(|line| line.trim_end_matches(" (*)")).collect::<BTreeSet<_>>().len())
}

async fn build(project: &Path) -> Result<f64> {
    let start = Instant::now();
    output(cargo(project).args(["build", "--offline"])).await?;
    Ok(start.elapsed().as_secs_f64())
}

/// With no shared target folder or compiler cache to help it.
fn cargo(project: &Path) -> Command {
    let mut cargo = Command::new("cargo");
    cargo.current_dir(project).env("CARGO_TARGET_DIR", project.join("target")).env("RUSTC_WRAPPER", "");
    cargo
}
