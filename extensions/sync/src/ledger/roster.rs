//! Who is a member: a function of the set of membership entries, whatever order they came in.
//!
//! Each entry names the grant that allows it. It is void if that grant is, or if a removal of its author that stands
//! had not seen it. Where removals would void each other, the administrator of longer standing prevails.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use serde::Serialize;

use crate::bytes::Digest;
use crate::entry::{Change, Entry, Removal};
use crate::{ErrorKind, NodeId, Result};

pub(crate) const FOUNDING: &str = "ensue community";

/// Where a node stands in its community.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Role {
    /// It may read the log, and join.
    Invited,
    /// It may read and write.
    Member,
    /// It may also invite, promote, demote and revoke.
    Admin,
    /// It has left of its own accord, for good.
    Retired,
    /// It has been put out, for good.
    Revoked,
}

impl Role {
    /// Whether it may sync.
    pub(crate) fn is_admitted(self) -> bool {
        self <= Self::Admin
    }
}

#[derive(Clone, Default)]
pub(crate) struct Roster {
    pub(crate) community: Option<NodeId>,
    /// The changes of membership, in order of arrival.
    pub(crate) acts: Vec<Arc<Entry>>,
    places: HashMap<Digest, usize>,
    void: HashSet<Digest>,
    pub(crate) roles: BTreeMap<NodeId, Role>,
    /// The removals that stand, by the member that they end.
    ends: HashMap<NodeId, Vec<Arc<Entry>>>,
    /// For each node, the grants that stand, with the role that each gives.
    grants: HashMap<NodeId, Vec<(Role, Digest)>>,
    /// Each member's latest proposal of a cut, and who has accepted it.
    pub(crate) cuts: BTreeMap<NodeId, (Arc<Entry>, BTreeSet<NodeId>)>,
}

/// The role that an entry's grant must give its author.
pub(crate) fn needed_role(change: Option<&Change>) -> Role {
    match change {
        Some(Change::Joined {}) => Role::Invited,
        Some(Change::Invited { .. } | Change::Promoted { .. } | Change::Demoted(_) | Change::Revoked(_)) => Role::Admin,
        _ => Role::Member,
    }
}

/// Whom an entry gives which roles.
fn granted(act: &Entry) -> (NodeId, &'static [Role]) {
    match act.change() {
        Some(Change::Created { .. }) => (act.body.author, &[Role::Member, Role::Admin]),
        Some(Change::Invited { member }) => (*member, &[Role::Invited]),
        Some(Change::Joined {}) => (act.body.author, &[Role::Member]),
        Some(Change::Promoted { member }) => (*member, &[Role::Admin]),
        _ => (act.body.author, &[]),
    }
}

pub(crate) fn removal(act: &Entry) -> Option<&Removal> {
    match act.change()? {
        Change::Demoted(removal) | Change::Revoked(removal) | Change::Retired(removal) => Some(removal),
        _ => None,
    }
}

/// Whether a removal of an act's author, if it stands, voids the act.
fn strikes(by: &Entry, act: &Entry) -> bool {
    let is_spared = |removal: &Removal| by.link == act.link || removal.seen.contains(&act.link.hash);
    match by.change() {
        Some(Change::Demoted(removal)) => {
            let rests_on_it = act.body.grant.is_some_and(|grant| removal.grants.contains(&grant));
            needed_role(act.change()) == Role::Admin && rests_on_it && !is_spared(removal)
        }
        _ => removal(by).is_some_and(|removal| !is_spared(removal)),
    }
}

impl Roster {
    fn act(&self, hash: Option<Digest>) -> Option<&Arc<Entry>> {
        self.places.get(&hash?).map(|place| &self.acts[*place])
    }

    /// Refuses an entry that no grant allows. One whose grant is void passes, since others may have built on it.
    pub(crate) fn check(&self, entry: &Entry, community: NodeId) -> Result<()> {
        let (body, needed) = (&entry.body, needed_role(entry.change()));
        let is_allowed = match entry.change() {
            _ if body.community_id != community => false,
            Some(Change::Created { proof }) => {
                let is_first = self.acts.first().is_none_or(|first| first.link == entry.link);
                is_first && body.grant.is_none() && community.has_signed(FOUNDING, &body.author.0.0, proof)
            }
            Some(Change::Retired(removal)) if removal.member != body.author => false,
            _ => self.act(body.grant).is_some_and(|grant| {
                let (grantee, roles) = granted(grant);
                grantee == body.author && roles.contains(&needed) && grant.body.lamport < body.lamport
            }),
        };
        let role = if needed == Role::Admin { "an administrator" } else { "a member" };
        let stranger = || ErrorKind::UnknownAuthor.because(format!("{} is not {role} of {community}", body.author));
        if is_allowed { Ok(()) } else { Err(stranger()) }
    }

    /// Takes in entries that have passed [`Roster::check`].
    pub(crate) fn extend(&mut self, entries: impl IntoIterator<Item = Arc<Entry>>) {
        let known = self.acts.len();
        for entry in entries {
            let (author, hash) = (entry.body.author, entry.link.hash);
            self.community.get_or_insert(entry.body.community_id);
            match entry.change() {
                Some(Change::CutProposed {}) => {
                    if self.cuts.get(&author).is_none_or(|(latest, _)| latest.rank() < entry.rank()) {
                        self.cuts.insert(author, (entry, BTreeSet::from([author])));
                    }
                }
                Some(Change::CutAccepted { cut }) => {
                    let proposed = self.cuts.values_mut().filter(|(proposal, _)| proposal.link.hash == *cut);
                    proposed.for_each(|(_, accepted)| accepted.extend([author]));
                }
                _ if self.places.contains_key(&hash) => {}
                _ => {
                    self.places.insert(hash, self.acts.len());
                    self.acts.push(entry);
                }
            }
        }
        if self.acts.len() > known {
            self.void = self.find_void();
            self.assign_roles();
        }
    }

    fn find_void(&self) -> HashSet<Digest> {
        let mut removals: HashMap<NodeId, Vec<&Entry>> = HashMap::default();
        for act in &self.acts {
            removal(act).into_iter().for_each(|removal| removals.entry(removal.member).or_default().push(act));
        }
        let threats = |act: &Entry| -> Vec<Digest> {
            let of_author = removals.get(&act.body.author).into_iter().flatten();
            of_author.filter(|by| strikes(by, act)).map(|by| by.link.hash).collect()
        };
        let mut stands: HashMap<Digest, bool> = HashMap::default();
        let mut undecided: Vec<(&Entry, Vec<Digest>)> = self.acts.iter().map(|act| (&**act, threats(act))).collect();
        while !undecided.is_empty() {
            let count = undecided.len();
            undecided.retain(|(act, threats)| {
                let grant = act.body.grant.map_or(Some(true), |grant| stands.get(&grant).copied());
                let struck = || threats.iter().map(|threat| stands.get(threat).copied());
                if grant == Some(false) || struck().any(|threat| threat == Some(true)) {
                    stands.entry(act.link.hash).or_insert(false);
                } else if grant == Some(true) && struck().all(|threat| threat == Some(false)) {
                    stands.entry(act.link.hash).or_insert(true);
                }
                !stands.contains_key(&act.link.hash)
            });
            if undecided.len() == count {
                let is_granted = |act: &Entry| act.body.grant.is_some_and(|grant| stands.get(&grant) == Some(&true));
                let seniority =
                    |act: &Entry| (self.act(act.body.grant).map(|grant| grant.rank()), act.rank(), act.link);
                let contenders = undecided.iter().filter(|(act, _)| removal(act).is_some());
                // With no contender whose grant stands, a removal has struck at its own grant.
                let losers = match contenders.min_by_key(|(act, _)| (!is_granted(act), seniority(act))) {
                    Some((senior, threats)) if is_granted(senior) => threats.clone(),
                    Some((unfounded, _)) => vec![unfounded.link.hash],
                    None => undecided.iter().map(|(act, _)| act.link.hash).collect(),
                };
                stands.extend(losers.into_iter().map(|loser| (loser, false)));
            }
        }
        stands.into_iter().filter(|(_, stands)| !stands).map(|(hash, _)| hash).collect()
    }

    fn assign_roles(&mut self) {
        (self.roles, self.ends, self.grants) = Default::default();
        let standing = || self.acts.iter().filter(|act| !self.void.contains(&act.link.hash));
        for act in standing() {
            let (grantee, roles) = granted(act);
            self.grants.entry(grantee).or_default().extend(roles.iter().map(|role| (*role, act.link.hash)));
        }
        for act in standing() {
            let (role, member) = match act.change() {
                Some(Change::Demoted(Removal { member, grants, .. })) => {
                    let held = self.grants.entry(*member).or_default();
                    held.retain(|(role, grant)| *role != Role::Admin || !grants.contains(grant));
                    continue;
                }
                Some(Change::Revoked(removal)) => (Role::Revoked, removal.member),
                Some(Change::Retired(removal)) => (Role::Retired, removal.member),
                _ => continue,
            };
            self.ends.entry(member).or_default().push(Arc::clone(act));
            self.roles.entry(member).and_modify(|known| *known = role.max(*known)).or_insert(role);
        }
        for (node, grants) in &self.grants {
            let has = |wanted| grants.iter().any(|(role, _)| *role == wanted);
            let roles = grants.iter().map(|(role, _)| *role).filter(|role| *role != Role::Admin || has(Role::Member));
            roles.max().map(|role| self.roles.entry(*node).or_insert(role));
        }
    }

    /// The grants by which a node has a role now.
    pub(crate) fn grants(&self, node: NodeId, role: Role) -> impl Iterator<Item = Digest> {
        let is_admitted = self.roles.get(&node).is_some_and(|held| held.is_admitted() && *held >= role);
        let grants = self.grants.get(&node).into_iter().flatten();
        grants.filter(move |(given, _)| is_admitted && *given == role).map(|(_, grant)| *grant)
    }

    /// The entries that let a node in, with all the grants that they rest on, in order of arrival.
    pub(crate) fn credentials(&self, node: NodeId) -> impl Iterator<Item = &Arc<Entry>> {
        let own = self.grants(node, Role::Member).chain(self.grants(node, Role::Invited));
        let ancestry = |grant| std::iter::successors(Some(grant), |grant| self.act(Some(*grant))?.body.grant);
        let needed: HashSet<Digest> = own.flat_map(ancestry).collect();
        self.acts.iter().filter(move |act| needed.contains(&act.link.hash))
    }

    /// The hashes of a node's changes of membership.
    pub(crate) fn acts_of(&self, node: NodeId) -> Vec<Digest> {
        self.acts.iter().filter(|act| act.body.author == node).map(|act| act.link.hash).collect()
    }

    pub(crate) fn is_void(&self, act: Option<Digest>) -> bool {
        act.is_some_and(|act| self.void.contains(&act))
    }

    /// The revocations and retirements of a node that stand.
    pub(crate) fn ends(&self, node: NodeId) -> &[Arc<Entry>] {
        self.ends.get(&node).map_or(&[], Vec::as_slice)
    }

    /// The authors whose own entry into the community stands in only one of two rosters.
    pub(crate) fn regranted(&self, earlier: &Self) -> HashSet<NodeId> {
        let flipped = self.void.symmetric_difference(&earlier.void).filter_map(|hash| self.act(Some(*hash)));
        flipped.filter(|act| granted(act).1.contains(&Role::Member)).map(|act| act.body.author).collect()
    }
}
