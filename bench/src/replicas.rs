//! Replicas on SQLite that sync over HTTP on loopback: catching up, a sync with nothing new, and merging a short fork.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use axum::extract::Request;
use axum::middleware::map_request;
use ed25519_dalek::{Signer, SigningKey};
use ensue_sync::{HttpPeer, NodeId, NodeKey, Replica, Replicate, Server};
use tokio::task::JoinSet;

use crate::banks::model::number;
use crate::banks::ours::plain::account::{Account, Deposit, Open};
use crate::options::Options;
use crate::places::{Places, Store};
use crate::report::{Report, Target, figure, grouped, median, spread};

const CALLERS: u32 = 64;
/// The commands that each side of a fork takes, and the forks that are timed.
const FORK_LENGTH: u32 = 5;
const FORKS: usize = 15;

/// A replica that has founded a community, and serves it.
struct Founder {
    replica: Replica,
    community: NodeId,
    address: SocketAddr,
    requests: Arc<AtomicU32>,
    _server: JoinSet<std::io::Result<()>>,
}

async fn open(places: &Places) -> Result<Replica> {
    let builder = ensue::Runtime::builder().actor::<Account>().replica(NodeKey::generate()?);
    Ok(Replica::of(&builder.connect(places.empty(Store::Sqlite).await?.url()).await?)?)
}

impl Founder {
    async fn new(places: &Places) -> Result<Self> {
        let (replica, requests) = (open(places).await?, Arc::<AtomicU32>::default());
        let (community, counted) = (replica.create_community().await?, Arc::clone(&requests));
        let routes = Server::new(&replica)?.router().layer(map_request(move |request: Request| {
            counted.fetch_add(1, Ordering::Relaxed);
            async { request }
        }));
        let listener = tokio::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let (address, mut server) = (listener.local_addr()?, JoinSet::new());
        server.spawn(axum::serve(listener, routes).into_future());
        Ok(Self { replica, community, address, requests, _server: server })
    }

    /// Writes one event for each command. Returns the commands per second.
    async fn fill(&self, accounts: u32, events: u32) -> Result<f64> {
        for account in 0..accounts {
            let open = Open { holder: String::new(), branch: 0, deposits: Vec::new() };
            ensure!(self.replica.runtime().send(number(account), open).await?.is_accepted(), "an opening failed");
        }
        let (started, mut callers) = (Instant::now(), JoinSet::new());
        for caller in 0..CALLERS {
            let replica = self.replica.clone();
            callers.spawn(async move {
                for event in (accounts + caller..events).step_by(CALLERS as usize) {
                    deposit(&replica, event % accounts).await?;
                }
                anyhow::Ok(())
            });
        }
        callers.join_all().await.into_iter().collect::<Result<()>>()?;
        Ok(f64::from(events - accounts) / started.elapsed().as_secs_f64())
    }

    /// A new member with the whole log, and how long that took it.
    async fn add_member(&self, places: &Places) -> Result<(Replica, HttpPeer, Duration)> {
        let member = open(places).await?;
        self.replica.invite(member.id()).await?;
        let (peer, started) = (HttpPeer::new(&member, &format!("http://{}", self.address))?, Instant::now());
        peer.join(self.community).await?;
        Ok((member, peer, started.elapsed()))
    }
}

async fn deposit(replica: &Replica, account: u32) -> Result<()> {
    ensure!(replica.runtime().send(number(account), Deposit { amount: 1 }).await?.is_accepted(), "a deposit failed");
    Ok(())
}

async fn total(replica: &Replica, accounts: u32) -> Result<i64> {
    Ok(replica.runtime().fetch_all::<Account>((0..accounts).map(number)).await?.iter().map(|it| it.state.balance).sum())
}

/// Signatures checked per second, one at a time and with nothing else to do, on so many threads.
fn bare_rate(threads: usize) -> Result<f64> {
    const CHECKS: usize = 10_000;
    let (key, message) = (SigningKey::from_bytes(&[7; 32]), [1; 32]);
    let (signature, public, started) = (key.sign(&message), key.verifying_key(), Instant::now());
    let check = || (0..CHECKS).all(|_| public.verify_strict(std::hint::black_box(&message), &signature).is_ok());
    let all_good = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..threads).map(|_| scope.spawn(check)).collect();
        threads.into_iter().all(|thread| thread.join().unwrap_or(false))
    });
    ensure!(all_good, "a good signature was refused");
    Ok((CHECKS * threads) as f64 / started.elapsed().as_secs_f64())
}

pub async fn run(options: &Options, places: &Places, report: &Report) -> Result<()> {
    let mut rows = catch_up(options, places).await?;
    rows.extend(merge_forks(options, places).await?);
    report.table("Replicas", &["Measure", "Figure", "Target", "Result"], &rows)
}

fn row(measure: impl Into<String>, figure: String) -> Vec<String> {
    vec![measure.into(), figure, String::new(), String::new()]
}

fn judged(measure: &str, value: f64, unit: &str, target: Target) -> Vec<String> {
    vec![measure.to_owned(), figure(value) + unit, target.describe(unit), target.verdict(value)]
}

async fn catch_up(options: &Options, places: &Places) -> Result<Vec<Vec<String>>> {
    let (accounts, events, founder) = (options.shrunk(1_000), options.scaled(100_000), Founder::new(places).await?);
    eprintln!("replicas: writing {events} events");
    let (commands, cores) = (founder.fill(accounts, events).await?, std::thread::available_parallelism()?.get());
    let (mut bare, mut rates, mut trips) = (Vec::new(), Vec::new(), 0);
    for round in 1..=options.rounds {
        eprintln!("replicas: catching up, round {round}");
        bare.push(bare_rate(cores)?);
        let (member, peer, took) = founder.add_member(places).await?;
        rates.push(f64::from(events) / took.as_secs_f64());
        ensure!(total(&member, accounts).await? == i64::from(events - accounts), "the new member has wrong balances");

        let before = founder.requests.load(Ordering::Relaxed);
        member.sync_with(&peer).await?;
        trips = trips.max(founder.requests.load(Ordering::Relaxed) - before);
        member.runtime().shutdown().await;
    }
    founder.replica.runtime().shutdown().await;
    Ok(vec![
        row(format!("Signed commands/s, {CALLERS} in flight"), figure(commands)),
        row(format!("Bare signature checks/s, on {cores} cores"), spread(&bare)),
        row(format!("Catching up {} commands of one event, events/s", grouped(events.into())), spread(&rates)),
        judged("The one to the other", median(&rates) / median(&bare), "×", Target::AtLeast(0.5)),
        judged("Round trips of a sync with nothing new", trips.into(), "", Target::AtMost(1.0)),
    ])
}

/// Each time runs from the start of a sync until both sides have the merged state.
async fn merge_forks(options: &Options, places: &Places) -> Result<Vec<Vec<String>>> {
    let mut pairs = Vec::new();
    for history in [options.shrunk(1_000), options.scaled(100_000)] {
        eprintln!("replicas: writing a history of {history} events");
        let founder = Founder::new(places).await?;
        founder.fill(1, history).await?;
        let (member, peer, _) = founder.add_member(places).await?;
        let balance = total(&member, 1).await?;
        pairs.push((history, founder, member, peer, balance, Vec::new()));
    }
    for _ in 0..FORKS {
        for (_, founder, member, peer, balance, times) in &mut pairs {
            for _ in 0..FORK_LENGTH {
                deposit(&founder.replica, 0).await?;
                deposit(member, 0).await?;
            }
            *balance += i64::from(2 * FORK_LENGTH);
            let started = Instant::now();
            member.sync_with(peer).await?;
            let merged = [total(member, 1).await?, total(&founder.replica, 1).await?];
            times.push(started.elapsed().as_secs_f64() * 1e3);
            ensure!(merged == [*balance; 2], "a merge gave a wrong balance");
        }
    }
    let (mut rows, mut medians) = (Vec::new(), Vec::new());
    for (history, founder, member, .., times) in pairs {
        let history = grouped(history.into());
        rows.push(row(format!("Merging {FORK_LENGTH} commands a side on {history} events, ms"), spread(&times)));
        medians.push(median(&times));
        founder.replica.runtime().shutdown().await;
        member.runtime().shutdown().await;
    }
    rows.push(judged("The long history to the short", medians[1] / medians[0], "×", Target::AtMost(1.25)));
    Ok(rows)
}
