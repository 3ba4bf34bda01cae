//! What the subcommands of `replica` show.

use std::collections::BTreeMap;

use ensue_console::{Failure, Session};
use futures_util::TryStreamExt;
use futures_util::future::BoxFuture;
use serde_json::json;

use super::actions::Visit;
use crate::{Finding, HttpPeer, NodeId, Peer, Replica, Role, Verified};

pub(super) fn entries(count: u64) -> String {
    if count == 1 { "1 entry".to_owned() } else { format!("{count} entries") }
}

fn events(count: usize) -> String {
    if count == 1 { "1 event".to_owned() } else { format!("{count} events") }
}

fn standing(role: Role) -> &'static str {
    match role {
        Role::Invited => "invited",
        Role::Member => "a member",
        Role::Admin => "an administrator",
        Role::Retired => "retired",
        Role::Revoked => "revoked",
    }
}

pub(super) async fn role(replica: &Replica, session: &Session, node: NodeId) -> Result<(), Failure> {
    let role = replica.status().await?.members.get(&node).copied();
    session.print(
        &json!({ "node": node, "role": role }),
        format_args!("{node} is {}", role.map_or("a stranger", standing)),
    )
}

pub(super) async fn status(replica: &Replica, session: &Session) -> Result<(), Failure> {
    let status = replica.status().await?;
    let mut written = BTreeMap::<NodeId, u64>::new();
    for (chain, author) in &status.authors {
        *written.entry(*author).or_default() += status.clock.get(chain);
    }
    let mut lines = vec![format!("node       {}", status.node)];
    match status.community {
        Some(community) => lines.extend([format!("community  {community}"), format!("lamport    {}", status.lamport)]),
        None => lines.push("community  none yet; see `replica create` and `replica join`".to_owned()),
    }
    lines.extend(status.members.iter().map(|(node, role)| {
        let (count, whose) =
            (written.get(node).copied().unwrap_or(0), if *node == status.node { " (this node)" } else { "" });
        format!("  {node}  {:16}  {}{whose}", standing(*role), entries(count))
    }));
    lines.extend(
        status
            .is_backfilling
            .then(|| "it started from a snapshot; a sync with a member that has the whole log backfills it".to_owned()),
    );
    let pruned: u64 = status.authors.keys().map(|chain| status.pruned.get(chain)).sum();
    lines.extend((pruned > 0).then(|| format!("retention has deleted {}", entries(pruned))));
    session.print_lines(&status, lines)
}

/// Goes by the length of each chain, so a restored backup's fork may look shorter than it is.
pub(super) fn comparison<'a>(replica: &'a Replica, peer: &'a HttpPeer) -> BoxFuture<'a, crate::Result<Visit>> {
    Box::pin(async move {
        let (theirs, ours) = (peer.heads().await?, replica.heads().await?);
        replica.check_community(theirs.community_id).await?;
        let (theirs, ours) = (theirs.tips(), ours.tips());
        let lead = |ahead: &[crate::entry::Link], behind: &[crate::entry::Link]| {
            let reached =
                |chain| behind.iter().filter(|tip| tip.chain == chain).map(|tip| tip.sequence).max().unwrap_or(0);
            let unshared = ahead.iter().filter(|tip| !behind.contains(tip));
            unshared.map(|tip| tip.sequence.saturating_sub(reached(tip.chain))).fold(0, u64::saturating_add)
        };
        let (to_send, to_receive) = (lead(&ours, &theirs), lead(&theirs, &ours));
        let line = match (ours == theirs, to_send, to_receive) {
            (true, ..) => "in step".to_owned(),
            (_, 0, 0) => "a chain has forked".to_owned(),
            _ => format!("at least {} to send and {to_receive} to receive", entries(to_send)),
        };
        let json =
            json!({ "node": peer.node(), "in_step": ours == theirs, "to_send": to_send, "to_receive": to_receive });
        Ok((json, format!("{}: {line}", peer.url()), true))
    })
}

pub(super) async fn conflicts(replica: &Replica, session: &Session, after: u64, follow: bool) -> Result<(), Failure> {
    let mut conflicts = if follow { replica.subscribe_to_conflicts(after) } else { replica.conflicts(after) };
    while let Some(conflict) = conflicts.try_next().await? {
        let findings: Vec<_> = gathered(&conflict.findings).iter().map(finding).collect();
        let (number, actor, id) = (conflict.number, &conflict.actor, &conflict.id);
        session.print(&conflict, format_args!("{number:>4}  {actor} {id}: {}", findings.join("; ")))?;
    }
    Ok(())
}

/// A merge reports each entry that it voids or restores by itself.
fn gathered(findings: &[Finding]) -> Vec<Finding> {
    let mut gathered: Vec<Finding> = Vec::new();
    for finding in findings {
        let alike = gathered.iter_mut().find_map(|known| match (known, finding) {
            (Finding::Revoked { events, author }, Finding::Revoked { events: more, author: of }) => {
                (author == of).then_some((events, more))
            }
            (Finding::Repeated { events }, Finding::Repeated { events: more })
            | (Finding::Restored { events }, Finding::Restored { events: more }) => Some((events, more)),
            _ => None,
        });
        match alike {
            Some((events, more)) => events.extend(more),
            None => gathered.push(finding.clone()),
        }
    }
    gathered
}

fn finding(finding: &Finding) -> String {
    match finding {
        Finding::Concurrent { .. } => "changed apart, and merged".to_owned(),
        Finding::Disjoint { .. } => "created apart".to_owned(),
        Finding::InvariantBroken { invariant } => format!("breaks the invariant `{invariant}`"),
        Finding::LeftOut { events: ids } => format!("{} left out", events(ids.len())),
        Finding::Revoked { events: ids, author } => format!("{} void, since {author} had left", events(ids.len())),
        Finding::Repeated { events: ids } => format!("{} void, as a repeat of a command", events(ids.len())),
        Finding::Restored { events: ids } => format!("{} no longer void", events(ids.len())),
        Finding::RenameLost { id, .. } => format!("not renamed to `{id}`, which another has"),
        Finding::CreationLost { .. } => "created under an id that another has".to_owned(),
        Finding::BeforePruned { event } => {
            format!("{event} is from before what retention has deleted, so replicas that pruned less may differ")
        }
        Finding::Unreadable { problem } => format!("cannot be read: {problem}"),
    }
}

pub(super) fn verified(session: &Session, verified: &Verified) -> Result<(), Failure> {
    let mut line =
        format!("{} and {} are as they were signed", entries(verified.entries), events(verified.events as usize));
    if verified.unchecked_events > 0 {
        line += &format!("; {} more could not be checked, for lack of their entries", verified.unchecked_events);
    }
    session.print(verified, line)
}
