//! Which actor has which business id, where renames make that a question.
//!
//! An actor's system id is a hash of the name that it was created under, so replicas that create one name apart write
//! to one actor. Only renames, and the names that they touch, are listed here.

use std::collections::{BTreeMap, BTreeSet};

use ensue::__private::replica::Rank;
use ensue::SystemId;
use ensue::adapter::Name;
use foldhash::{HashMap, HashSet};
use serde::{Deserialize, Serialize};

use crate::bytes::{Bytes, Digest};

/// The system id of an actor created under a name. Generation 0 is for a name that has never been given up.
pub(crate) fn stream_of(name: &Name, generation: u64) -> SystemId {
    let hash = Bytes::hash(&[b"ensue actor", name.actor.as_bytes(), name.id.as_bytes(), &generation.to_be_bytes()]);
    u128::from_be_bytes(hash.0).into()
}

/// An actor wants a name.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Claim {
    pub(crate) name: Name,
    pub(crate) stream: SystemId,
    pub(crate) by: Means,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Means {
    /// It was created as generation 0. That beats any rename, since a rename that loses costs no event.
    First,
    /// It was created under a name that another had given up.
    Creation(Rank),
    /// The digest is of the rename's entry.
    Rename(Rank, Digest),
}

/// A claim's rank, and whether it is a rename, since an actor's first event may also rename it.
pub(crate) type Turn = (Rank, bool);

impl Means {
    fn turn(self) -> Option<Turn> {
        match self {
            Self::First => None,
            Self::Creation(rank) => Some((rank, false)),
            Self::Rename(rank, _) => Some((rank, true)),
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Naming {
    firsts: HashMap<Name, SystemId>,
    later: BTreeMap<Turn, Claim>,
    pub(crate) by_name: HashMap<Name, BTreeSet<SystemId>>,
    pub(crate) by_stream: HashMap<SystemId, BTreeSet<Name>>,
}

#[derive(Default)]
pub(crate) struct Outcome {
    pub(crate) holders: HashMap<Name, SystemId>,
    /// The names that have had a holder.
    pub(crate) used: HashSet<Name>,
    /// The claims that found their name taken.
    pub(crate) lost: BTreeSet<Turn>,
}

impl Naming {
    pub(crate) fn add(&mut self, claim: Claim) {
        self.by_name.entry(claim.name.clone()).or_default().insert(claim.stream);
        self.by_stream.entry(claim.stream).or_default().insert(claim.name.clone());
        match claim.by.turn() {
            None => drop(self.firsts.insert(claim.name, claim.stream)),
            Some(turn) => drop(self.later.insert(turn, claim)),
        }
    }

    pub(crate) fn has(&self, claim: &Claim) -> bool {
        claim.by.turn().map_or_else(|| self.firsts.contains_key(&claim.name), |turn| self.later.contains_key(&turn))
    }

    pub(crate) fn claim(&self, turn: &Turn) -> Option<&Claim> {
        self.later.get(turn)
    }

    /// The system ids of the actors created under a name after it was given up, and then that of the next.
    pub(crate) fn rebirths(&self, name: &Name) -> impl Iterator<Item = SystemId> {
        let created = (1..).take_while(|generation| self.by_stream.contains_key(&stream_of(name, *generation))).count();
        (1..=created as u64 + 1).map(|generation| stream_of(name, generation))
    }

    /// A name that is claimed by an actor whose own creation is not listed, which no log leads to.
    pub(crate) fn uncreated(&self) -> Option<&Name> {
        let firsts = self.firsts.iter().filter(|(name, stream)| **stream == stream_of(name, 0));
        let creations = self.later.values().filter(|claim| matches!(claim.by, Means::Creation(_)));
        let reused: HashSet<&Name> = creations.map(|claim| &claim.name).collect();
        let reborn = reused.into_iter().flat_map(|name| self.rebirths(name));
        let created: HashSet<SystemId> = firsts.map(|(_, stream)| *stream).chain(reborn).collect();
        self.by_stream.iter().find(|(stream, _)| !created.contains(*stream)).and_then(|(_, names)| names.first())
    }

    /// Grants the claims in order of rank.
    pub(crate) fn outcome(&self, is_void: impl Fn(&Digest) -> bool) -> Outcome {
        let mut outcome = Outcome {
            holders: self.firsts.clone(),
            used: self.firsts.keys().cloned().collect(),
            lost: BTreeSet::new(),
        };
        let mut names: HashMap<SystemId, &Name> = self.firsts.iter().map(|(name, stream)| (*stream, name)).collect();
        let mut created: HashSet<SystemId> = HashSet::default();
        for (turn, Claim { name, stream, by }) in &self.later {
            let is_moot = match by {
                Means::Rename(_, entry) => is_void(entry),
                _ => !created.insert(*stream),
            };
            if is_moot {
                continue;
            }
            if outcome.holders.get(name).is_some_and(|holder| holder != stream) {
                outcome.lost.insert(*turn);
                continue;
            }
            names.insert(*stream, name).map(|former| outcome.holders.remove(former));
            outcome.holders.insert(name.clone(), *stream);
            outcome.used.insert(name.clone());
        }
        outcome
    }
}
