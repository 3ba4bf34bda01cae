//! Writes a store of each kind, an export and a signed log into a folder, for later releases to read.
//!
//! `cargo run -p ensue-frozen --features servers --example freeze -- FOLDER`. It needs PostgreSQL and `pg_dump`.

use std::error::Error;
use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use ensue::stream::TryStreamExt;
use ensue::{Builder, Runtime, Timestamp};
use ensue_frozen::{actors, reacting};
use ensue_sync::{NodeKey, Peer, Replica, Replicate};
use ensue_test_servers::Postgres;
use serde_json::{Value, json};

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

#[tokio::main]
async fn main() -> Result {
    let folder = std::env::args().nth(1).ok_or("name the folder to write to")?;
    let (folder, scratch) = (Path::new(&folder), tempfile::tempdir()?);
    if folder.join("store.sqlite").exists() {
        return Err("that folder is frozen; name a new one".into());
    }
    fs::create_dir_all(folder)?;
    let url = |name: &str| format!("sqlite://{}", scratch.path().join(name).display());

    write_store(&url("store.sqlite")).await?;
    actors().storage_at(url("store.sqlite")).export_file(folder.join("export.jsonl"), |_| {}).await?;

    let server = Postgres::start();
    write_store(&format!("{}?schema=frozen", server.url())).await?;
    fs::write(folder.join("postgres.sql"), dump(&server.url())?)?;

    write_replicas(scratch.path(), folder).await?;
    for name in ["store.sqlite", "replica.sqlite", "replica.secret", "newcomer.secret"] {
        if scratch.path().join(format!("{name}-wal")).exists() {
            return Err(format!("{name} is still open").into());
        }
        fs::copy(scratch.path().join(name), folder.join(name))?;
    }
    Ok(())
}

/// Its clock stands still on a day of January 2026.
async fn on_day(day: u8, builder: Builder, url: &str) -> Result<Runtime> {
    let now: Timestamp = format!("2026-01-{day:02}T12:00:00.000001Z").parse()?;
    Ok(builder.clock(move || now).connect(url).await?)
}

async fn send(runtime: &Runtime, id: &str, command: &str, payload: Value) -> Result {
    Ok(runtime.handle(id, &format!("account.{command}"), &payload.to_string()).await.map(drop)?)
}

async fn deposit(runtime: &Runtime, id: &str, amount: &str, memo: &str) -> Result {
    send(runtime, id, "deposit", json!({ "amount": amount, "memo": memo })).await
}

/// Two accounts, of which `A-1` has a snapshot and a command id.
async fn open_accounts(runtime: &Runtime) -> Result {
    for (id, holder, rate) in [("A-1", "Inés \"🦀\"", 0.1), ("B-1", "O'Mar\\\n", -2.5)] {
        let opening =
            json!({ "holder": holder, "rate": rate, "since": "1969-07-20", "seen": "2025-12-31T23:59:59.5Z" });
        send(runtime, id, "open", opening).await?;
    }
    let wage = runtime.handle("A-1", "account.deposit", r#"{"amount":"10.50","memo":"wage"}"#);
    let _accepted = wage.command_id("wage-1").correlation_id("payroll").metadata("by", "clerk").await?;
    deposit(runtime, "A-1", "0.25", "interest").await
}

/// Builds the indexes that commits do not, and takes a snapshot of a view.
async fn read_everything(runtime: &Runtime) -> Result {
    let _snapshotted = runtime.fetch_json("statement", "B-1").await?;
    for actor in ["account", "statement"] {
        runtime.find_json(actor, "{}").await?;
    }
    let wages = runtime.events().matching_named("account.deposited", r#"{"memo":"wage"}"#);
    Ok(wages.stream().try_collect::<Vec<_>>().await.map(drop)?)
}

/// The reaction has dealt with `seen`, and has yet to deal with `unseen`. `before` is not its concern.
async fn write_store(url: &str) -> Result {
    let runtime = on_day(1, actors(), url).await?;
    open_accounts(&runtime).await?;
    deposit(&runtime, "B-1", "100", "before").await?;
    runtime.shutdown().await;

    let runtime = on_day(2, reacting(), url).await?;
    send(&runtime, "A-1", "renumber", json!({ "number": "A-2" })).await?;
    send(&runtime, "A-2", "pay", json!({ "payee": "B-1", "amount": "4" })).await?;
    deposit(&runtime, "B-1", "200", "seen").await?;
    runtime.wait_for("notice", &runtime.cursor().await?, Duration::from_secs(60)).await?;
    runtime.shutdown().await;

    let runtime = on_day(3, actors(), url).await?;
    deposit(&runtime, "B-1", "300", "unseen").await?;
    read_everything(&runtime).await?;
    runtime.shutdown().await;
    Ok(())
}

/// Plain SQL for any release of the server, without the settings and `psql` commands of this one.
fn dump(url: &str) -> Result<String> {
    let options = ["--schema=frozen", "--inserts", "--no-owner", "--no-privileges", "--encoding=UTF8"];
    let dumped = Command::new("pg_dump").args(options).arg(url).output()?;
    if !dumped.status.success() {
        return Err(String::from_utf8_lossy(&dumped.stderr).into());
    }
    let is_noise =
        |line: &&str| line.is_empty() || ["--", "\\", "SET ", "SELECT "].iter().any(|it| line.starts_with(it));
    Ok(String::from_utf8(dumped.stdout)?.lines().filter(|line| !is_noise(line)).flat_map(|line| [line, "\n"]).collect())
}

/// Two members write apart, one renames `A-1` meanwhile, and both accept one command id. A newcomer is invited.
async fn write_replicas(scratch: &Path, folder: &Path) -> Result {
    let key = |name: &str| NodeKey::load_or_create(scratch.join(format!("{name}.secret")));
    let url = format!("sqlite://{}", scratch.join("replica.sqlite").display());
    let founder = Replica::of(&on_day(1, actors().replica(key("replica")?), &url).await?)?;
    let member = Replica::of(&on_day(2, actors().replica(key("member")?), "memory:").await?)?;
    let community = founder.create_community().await?;
    founder.invite(member.id()).await?;
    founder.invite(key("newcomer")?.id()).await?;
    open_accounts(founder.runtime()).await?;
    let _accepted = founder.runtime().handle("M-1", "meter.advance", r#"{"by":42}"#).await?;
    member.join_through(community, &founder).await?;

    deposit(founder.runtime(), "A-1", "1", "here").await?;
    send(member.runtime(), "A-1", "renumber", json!({ "number": "A-2" })).await?;
    deposit(member.runtime(), "A-2", "2", "there").await?;
    for replica in [&founder, &member] {
        let twice = replica.runtime().handle("B-1", "account.deposit", r#"{"amount":"7","memo":"twice"}"#);
        let _accepted = twice.command_id("twice").await?;
    }
    founder.sync_with(&member).await?;
    read_everything(founder.runtime()).await?;

    let snapshot = founder.write_snapshot(scratch.join("snapshots"), 0, 1).await?.ok_or("no snapshot")?;
    fs::copy(snapshot.path, folder.join("replica.snapshot"))?;
    let request = json!({ "community_id": community, "events": [], "pull": { "have": [] } }).to_string();
    let answer = founder.exchange(serde_json::from_str(&request)?).await?;
    fs::write(folder.join("heads.json"), serde_json::to_string(&founder.heads().await?)?)?;
    fs::write(folder.join("request.json"), request)?;
    fs::write(folder.join("answer.json"), serde_json::to_string(&answer)?)?;
    founder.runtime().shutdown().await;
    Ok(())
}
