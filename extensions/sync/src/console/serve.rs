//! `replica serve`: the server, the gossip and the snapshots of a replica, in one process.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use ensue::SignedDuration;
use ensue_console::{Failure, Session, clap};
use serde_json::json;

use super::actions::{Folder, peer};
use crate::{Gossip, Replica, Server, SnapshotSchedule};

#[derive(clap::Args)]
pub(super) struct Serve {
    /// Answer other members on a port of loopback, or at IP:PORT; without it, only call them
    #[arg(long, value_name = "ADDRESS", value_parser = socket)]
    listen: Option<SocketAddr>,
    /// A member to gossip with; may be repeated
    #[arg(long = "peer", value_name = "URL", env = "ENSUE_PEERS", value_delimiter = ',')]
    peers: Vec<String>,
    /// Sync at least this often; new entries are pushed at once
    #[arg(long, value_name = "TIME", default_value = "5m", value_parser = time)]
    every: Duration,
    #[command(flatten)]
    folder: Folder,
    /// Write a snapshot this often
    #[arg(long, value_name = "TIME", default_value = "1d", value_parser = time)]
    snapshot_every: Duration,
    /// Leave this many of the latest Lamport ticks out of a snapshot
    #[arg(long, value_name = "TICKS", default_value_t = SnapshotSchedule::LAG)]
    lag: u64,
    /// Delete entries of this age, for good, once a snapshot covers them and every member has them
    #[arg(long, value_name = "TIME", value_parser = time)]
    retention: Option<Duration>,
}

fn socket(text: &str) -> Result<SocketAddr, &'static str> {
    match text.trim_start_matches("localhost:").parse() {
        Ok(port) => Ok(SocketAddr::new(Ipv4Addr::LOCALHOST.into(), port)),
        Err(_) => text.parse().map_err(|_| "expected a port, or an address such as 0.0.0.0:7070"),
    }
}

fn time(text: &str) -> Result<Duration, &'static str> {
    let days = text.strip_suffix('d').and_then(|days| days.parse::<u32>().ok());
    let time = days.map(|days| SignedDuration::from_hours(i64::from(days) * 24)).or_else(|| text.parse().ok());
    time.and_then(|time| time.try_into().ok()).ok_or("expected a time such as 500ms, 30s, 5m, 12h or 30d")
}

impl Serve {
    /// Ends only with a failure, or by being dropped.
    pub(super) async fn run(self, replica: &Replica, session: &Session) -> Result<(), Failure> {
        if self.listen.is_none() && self.peers.is_empty() {
            return Err(Failure::usage("nobody could sync with this replica; pass `--listen`, `--peer` or both"));
        }
        if replica.log.roster().await?.community.is_none() {
            replica.log.current().await?.community()?;
        }
        let (mut server, mut gossip) = (Server::new(replica)?, Gossip::new(replica).every(self.every));
        for url in &self.peers {
            gossip = gossip.peer(peer(replica, url)?);
        }
        match self.folder.path(session)? {
            Some(path) => {
                let snapshots =
                    SnapshotSchedule::new(&path).every(self.snapshot_every).lag(self.lag).keep(self.folder.keep);
                gossip = gossip
                    .snapshots(self.retention.into_iter().fold(snapshots, SnapshotSchedule::prune_entries_older_than));
                server = server.snapshots(path);
            }
            None if self.retention.is_some() => return Err(Folder::missing()),
            None => {}
        }
        let listening = match self.listen {
            Some(address) => Some(server.listen(address).await?),
            None => None,
        };
        let url = listening.as_ref().map(|listening| format!("http://{}", listening.address()));
        let line = url.as_ref().map_or("gossiping".to_owned(), |url| format!("listening on {url}"));
        let _nobody_need_read = session.print(&json!({ "url": url }), line);
        let _gossiping = gossip.start();
        std::future::pending().await
    }
}
