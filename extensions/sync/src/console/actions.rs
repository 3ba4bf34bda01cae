//! `replica`, and those of its subcommands that change something.

use std::path::PathBuf;

use ensue_console::{Failure, Session, Status, Subcommand, clap};
use futures_util::future::BoxFuture;
use serde_json::json;

use super::serve::Serve;
use super::{beside, reports};
use crate::gossip::{CaughtUp, catch_up};
use crate::{ErrorKind, HttpPeer, NodeId, Peer, Refusal, Replica, Role, SnapshotSchedule, Synced};

/// Found or join a community of replicas, and sync with its members
#[derive(clap::Args)]
pub(super) struct Manage {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show this node's public key, for an administrator to invite
    Key,
    /// Found a community, with this node as its administrator, and show its id
    Create,
    /// Let a node read the log and join
    Invite(Node),
    /// Become a member of the community that has invited this node
    Join {
        /// The community's id
        community: NodeId,
        /// A member that has heard of the invitation
        url: String,
    },
    /// Make a member an administrator
    Promote(Node),
    /// Make another administrator a plain member
    Demote(Node),
    /// Put a node out for good; whatever it wrote that has not reached this replica is void
    Revoke(Node),
    /// Leave the community for good, and hand this node's last entries to a member
    Retire {
        /// The member
        url: String,
    },
    /// Exchange entries with members, once
    Sync {
        /// The members
        #[arg(value_name = "URL", required = true)]
        urls: Vec<String>,
    },
    /// Answer other members, gossip with them, and write snapshots, until stopped
    Serve(Serve),
    /// Show the community, its members and how far this replica has each one's entries
    Status {
        /// Members to compare it with
        #[arg(value_name = "URL")]
        urls: Vec<String>,
    },
    /// List what merges did: forks, broken invariants and void events
    Conflicts {
        /// Start after the conflict with this number
        #[arg(long, value_name = "NUMBER", default_value_t = 0)]
        after: u64,
        /// Keep listing new ones
        #[arg(long)]
        follow: bool,
    },
    /// Write a signed snapshot, for new members to start from
    Snapshot {
        #[command(flatten)]
        folder: Folder,
        /// Leave out this many of the latest Lamport ticks
        #[arg(long, value_name = "TICKS", default_value_t = 0)]
        lag: u64,
    },
    /// Check every signature and link of the log, and that the stored events are the signed ones
    Verify,
}

#[derive(clap::Args)]
struct Node {
    /// The node's public key, as its `replica key` shows it
    node: NodeId,
}

#[derive(clap::Args)]
pub(super) struct Folder {
    /// The folder of snapshots [default: the SQLite file's path and .snapshots]
    #[arg(long, value_name = "PATH", env = "ENSUE_SNAPSHOTS")]
    snapshots: Option<PathBuf>,
    /// Keep this many snapshots
    #[arg(long, value_name = "COUNT", default_value_t = SnapshotSchedule::KEEP)]
    pub(super) keep: usize,
}

impl Folder {
    pub(super) fn path(&self, session: &Session) -> Result<Option<PathBuf>, Failure> {
        self.snapshots.clone().map_or_else(|| beside(session.store_url(), "snapshots"), |path| Ok(Some(path)))
    }

    pub(super) fn missing() -> Failure {
        Failure::usage("a replica that is not on SQLite needs `--snapshots PATH` or `ENSUE_SNAPSHOTS` for that")
    }
}

pub(super) fn peer(replica: &Replica, url: &str) -> Result<HttpPeer, Failure> {
    HttpPeer::new(replica, url).map_err(Failure::usage)
}

impl Subcommand for Manage {
    const NAME: &str = "replica";

    async fn run(self, session: &mut Session) -> Result<Status, Failure> {
        let replica = Replica::of(&session.runtime().await?)?;
        let (session, serves) = (&*session, matches!(self.action, Action::Serve(_)));
        match session.stop().or(self.action.run(&replica, session)).await {
            Err(_) if serves => Ok(Status::Success),
            ended => ended?,
        }
    }
}

impl Action {
    async fn run(self, replica: &Replica, session: &Session) -> Result<Status, Failure> {
        let show_role = async |change: crate::Result<()>, node| {
            change?;
            reports::role(replica, session, node).await
        };
        match self {
            Self::Key => session.print(&json!({ "node": replica.id() }), replica.id())?,
            Self::Create => {
                let community = replica.create_community().await?;
                session.print(&json!({ "community": community }), community)?;
            }
            Self::Invite(Node { node }) => show_role(replica.invite(node).await, node).await?,
            Self::Promote(Node { node }) => show_role(replica.promote(node).await, node).await?,
            Self::Demote(Node { node }) => show_role(replica.demote(node).await, node).await?,
            Self::Revoke(Node { node }) => show_role(replica.revoke(node).await, node).await?,
            Self::Retire { url } => show_role(retire(replica, &peer(replica, &url)?).await, replica.id()).await?,
            Self::Join { community, url } => {
                let joined = peer(replica, &url)?.join(community).await?;
                let (from_snapshot, received) = (joined.from_snapshot, joined.synced.received.accepted);
                let json = json!({ "community": community, "from_snapshot": from_snapshot, "received": received });
                let start = if from_snapshot { "a snapshot and " } else { "" };
                session.print(&json, format_args!("joined {community}, with {start}{}", reports::entries(received)))?;
            }
            Self::Sync { urls } => return each(replica, session, &urls, sync).await,
            Self::Serve(serve) => serve.run(replica, session).await?,
            Self::Status { urls } => {
                reports::status(replica, session).await?;
                return each(replica, session, &urls, reports::comparison).await;
            }
            Self::Conflicts { after, follow } => reports::conflicts(replica, session, after, follow).await?,
            Self::Snapshot { folder, lag } => {
                let path = folder.path(session)?.ok_or_else(Folder::missing)?;
                let message = "there is nothing to cover: the log is shorter than the lag, or is being backfilled";
                let written = replica.write_snapshot(path, lag, folder.keep).await?;
                let written = written.ok_or_else(|| ErrorKind::NotAllowed.because(message))?;
                session.print(&written, written.path.display())?;
            }
            Self::Verify => reports::verified(session, &replica.verify().await?)?,
        }
        Ok(Status::Success)
    }
}

/// What a visit to a peer found: as JSON, as a line, and whether all was well.
pub(super) type Visit = (serde_json::Value, String, bool);

/// Visits every peer, whatever becomes of the others.
async fn each(
    replica: &Replica,
    session: &Session,
    urls: &[String],
    visit: for<'a> fn(&'a Replica, &'a HttpPeer) -> BoxFuture<'a, crate::Result<Visit>>,
) -> Result<Status, Failure> {
    let mut status = Status::Success;
    for peer in urls.iter().map(|url| peer(replica, url)).collect::<Result<Vec<_>, _>>()? {
        let (mut json, line, is_well) = visit(replica, &peer).await.unwrap_or_else(|error| {
            (
                json!({ "error": { "code": error.kind(), "message": error.to_string() } }),
                format!("failed: {error}"),
                false,
            )
        });
        json["peer"] = peer.url().into();
        session.print(&json, line)?;
        status = if is_well { status } else { Status::Failed };
    }
    Ok(status)
}

fn sync<'a>(replica: &'a Replica, peer: &'a HttpPeer) -> BoxFuture<'a, crate::Result<Visit>> {
    Box::pin(async move {
        let CaughtUp { synced, backfilled, cannot_backfill } = catch_up(replica, peer).await?;
        let Synced { sent, received, .. } = &synced;
        let mut line =
            format!("{}: sent {}, received {}", peer.url(), reports::entries(sent.accepted), received.accepted);
        if backfilled > 0 {
            line += &format!(", backfilled {backfilled}");
        }
        if cannot_backfill {
            line += "; it lacks entries that the backfill needs, so sync with a member that has the whole log";
        }
        let refused: Vec<_> = sent.refused.iter().chain(&received.refused).collect();
        if let Some(first) = refused.first() {
            line += &format!("; {} refused, the first as {}: {}", refused.len(), first.reason, first.message);
        }
        let json =
            json!({ "sent": sent, "received": received, "backfilled": backfilled, "cannot_backfill": cannot_backfill });
        Ok((json, line, unstored(&synced).is_none()))
    })
}

/// A revoked author's entries are stored all the same, so nothing is left to do about them.
fn unstored(synced: &Synced) -> Option<&Refusal> {
    synced
        .sent
        .refused
        .iter()
        .chain(&synced.received.refused)
        .find(|refusal| refusal.reason != ErrorKind::RevokedAuthor)
}

/// A sync that leaves nothing behind.
async fn hand_over(replica: &Replica, peer: &HttpPeer) -> crate::Result<()> {
    let synced = replica.sync_with(peer).await?;
    let problem = match (unstored(&synced), synced.sent.waiting) {
        (Some(refusal), _) => format!("an entry was refused as {}: {}", refusal.reason, refusal.message),
        (None, 0) => return Ok(()),
        (None, waiting) => format!("it has {} waiting for others", reports::entries(waiting)),
    };
    Err(ErrorKind::NotAllowed.because(format!("cannot hand over to `{}`, since {problem}", peer.url())))
}

/// The first sync shows that the peer takes everything while there is still a way back. It can be run again.
async fn retire(replica: &Replica, peer: &HttpPeer) -> crate::Result<()> {
    let reached = peer.heads().await;
    if peer.node() == Some(replica.id()) {
        return Err(ErrorKind::NotAllowed.because(format!("`{}` is this node; name another member", peer.url())));
    }
    if replica.status().await?.members.get(&replica.id()) != Some(&Role::Retired) {
        reached?;
        hand_over(replica, peer).await?;
        replica.retire().await?;
    }
    let Err(error) = hand_over(replica, peer).await else { return Ok(()) };
    // A member that has heard of it answers this node no more.
    let has_heard = match peer.node() {
        Some(node) if error.kind() == ErrorKind::RevokedAuthor => replica.admit(node).await.is_ok(),
        _ => false,
    };
    if has_heard { Ok(()) } else { Err(error) }
}
