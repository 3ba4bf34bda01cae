//! Who is in the cluster, and from that, who hosts and coordinates each partition.
//!
//! Every node works this out alone, from heartbeats. Nodes that disagree for a moment only lose time.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::atomic::{AtomicBool, Ordering};

use ensue::{NodeStatus, Timestamp};
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

/// Silence is counted in this node's own heartbeats that came back through NATS. So a node that was paused or cut off
/// does not take everybody else for dead.
const BEATS_UNTIL_UNHEALTHY: u32 = 6;
const BEATS_UNTIL_REPLACED: u32 = 12;
const BEATS_UNTIL_FORGOTTEN: u32 = 600;

/// What a node says of itself.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Member {
    /// Tells this run of the node from any other.
    pub token: u64,
    pub id: String,
    pub started: Timestamp,
    pub has_folder: bool,
    pub takes_commands: bool,
    /// The partitions of which it has an up-to-date copy.
    pub copies: BTreeSet<usize>,
    /// Those whose streams it cannot reach.
    pub out_of_touch: BTreeSet<usize>,
    /// Those that it tried to host, and could not.
    pub failed: BTreeSet<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Duty {
    Host,
    /// Keep any copy, since those who should host the partition are not ready.
    StandIn,
    None,
}

pub(crate) struct Roster {
    pub token: u64,
    hosts_wanted: usize,
    pub peers: watch::Sender<HashMap<u64, Peer>>,
    coordinates: Vec<AtomicBool>,
}

pub(crate) struct Peer {
    member: Member,
    silent_beats: u32,
}

impl Peer {
    fn is_healthy(&self) -> bool {
        self.silent_beats < BEATS_UNTIL_UNHEALTHY
    }
}

impl Roster {
    pub fn new(me: Member, partitions: usize, hosts_wanted: usize) -> Self {
        let (token, coordinates) = (me.token, (0..partitions).map(|_| AtomicBool::new(false)).collect());
        let peers = watch::Sender::new(HashMap::from([(token, Peer { member: me, silent_beats: 0 })]));
        Self { token, hosts_wanted, peers, coordinates }
    }

    pub fn me(&self) -> Member {
        self.peers.borrow().get(&self.token).map(|peer| peer.member.clone()).unwrap_or_default()
    }

    pub fn change_me(&self, change: impl FnOnce(&mut Member)) {
        self.change(|peers| {
            peers.entry(self.token).and_modify(|me| change(&mut me.member));
        });
    }

    pub fn hear(&self, member: Member) {
        self.change(|peers| {
            if !peers.contains_key(&member.token) {
                // An earlier run of the same node is most likely over. If not, its next beat says so.
                let is_earlier = |old: &Member| old.id == member.id && old.started < member.started;
                peers.retain(|token, peer| *token == self.token || !is_earlier(&peer.member));
            }
            peers.insert(member.token, Peer { member, silent_beats: 0 });
        });
    }

    pub fn hear_own_beat(&self) {
        self.change(|peers| {
            peers.values_mut().filter(|peer| peer.member.token != self.token).for_each(|peer| peer.silent_beats += 1);
            peers.retain(|_, peer| peer.silent_beats < BEATS_UNTIL_FORGOTTEN);
        });
    }

    /// Takes a node that nobody listens for as unhealthy, until it is heard again.
    pub fn suspect(&self, token: u64) {
        self.change(|peers| {
            peers.entry(token).and_modify(|peer| peer.silent_beats = peer.silent_beats.max(BEATS_UNTIL_UNHEALTHY));
        });
    }

    pub fn forget(&self, token: u64) {
        self.change(|peers| drop(peers.remove(&token)));
    }

    fn change(&self, change: impl FnOnce(&mut HashMap<u64, Peer>)) {
        self.peers.send_modify(|peers| {
            change(peers);
            for (partition, coordinates) in self.coordinates.iter().enumerate() {
                let first = ranked(peers, partition).into_iter().find(|member| member.takes_commands);
                coordinates.store(first.is_some_and(|member| member.token == self.token), Ordering::Relaxed);
            }
        });
    }

    pub fn coordinates(&self, partition: usize) -> bool {
        self.coordinates.get(partition).is_some_and(|coordinates| coordinates.load(Ordering::Relaxed))
    }

    /// The tokens of the healthy hosts, best first.
    pub fn hosts(&self, partition: usize) -> Vec<u64> {
        self.select(partition, |member| Some(member.token))
    }

    /// What `pick` makes of each healthy host, best first. The first that takes commands is the coordinator.
    pub fn select<T>(&self, partition: usize, pick: impl Fn(&Member) -> Option<T>) -> Vec<T> {
        ranked(&self.peers.borrow(), partition).into_iter().filter_map(pick).collect()
    }

    /// Hosts are chosen by rendezvous hashing, so a node that comes or goes moves only its own share. Nodes without a
    /// folder host only when no other can.
    pub fn duty(&self, partition: usize) -> Duty {
        let peers = self.peers.borrow();
        let is_able = |peer: &&Peer| !peer.member.failed.contains(&partition) || peer.member.token == self.token;
        let mut chosen: Vec<_> =
            peers.values().filter(|peer| peer.silent_beats < BEATS_UNTIL_REPLACED).filter(is_able).collect();
        if chosen.iter().any(|peer| peer.member.has_folder) {
            chosen.retain(|peer| peer.member.has_folder);
        }
        let weight = |id: &str| xxhash_rust::xxh3::xxh3_64_with_seed(id.as_bytes(), partition as u64);
        chosen.sort_by_key(|peer| (weight(&peer.member.id), peer.member.started, peer.member.token));
        chosen.truncate(self.hosts_wanted);
        if chosen.iter().any(|peer| peer.member.token == self.token) {
            Duty::Host
        } else if chosen.iter().all(|peer| peer.is_healthy() && peer.member.copies.contains(&partition)) {
            Duty::None
        } else {
            Duty::StandIn
        }
    }

    /// Every node, by id.
    pub fn nodes(&self) -> Vec<NodeStatus> {
        let peers = self.peers.borrow();
        let sorted: BTreeMap<_, _> = peers.values().map(|peer| ((&peer.member.id, peer.member.token), peer)).collect();
        let status = |peer: &Peer| NodeStatus::new(peer.member.id.clone(), peer.member.started, peer.is_healthy());
        sorted.into_values().map(status).collect()
    }
}

/// Oldest first, and by id among equals. A host that cannot reach the stream comes after all that can.
fn ranked(peers: &HashMap<u64, Peer>, partition: usize) -> Vec<&Member> {
    let healthy = peers.values().filter(|peer| peer.is_healthy()).map(|peer| &peer.member);
    let mut hosts: Vec<_> = healthy.filter(|member| member.copies.contains(&partition)).collect();
    hosts.sort_by_key(|&member| (member.out_of_touch.contains(&partition), member.started, &member.id, member.token));
    hosts
}

#[cfg(test)]
mod tests {
    use super::*;

    fn host(token: u64, id: &str, started: i64) -> Member {
        let started = Timestamp::from_second(started).unwrap();
        let copies = BTreeSet::from([0]);
        Member { token, id: id.into(), started, has_folder: true, takes_commands: true, copies, ..Member::default() }
    }

    #[test]
    fn the_oldest_healthy_host_coordinates_and_ids_break_ties() {
        let roster = Roster::new(host(1, "c", 20), 1, 3);
        for member in [host(2, "b", 10), host(3, "a", 10), Member { copies: BTreeSet::new(), ..host(4, "d", 0) }] {
            roster.hear(member);
        }
        assert_eq!(roster.hosts(0), [3, 2, 1]);
        roster.hear(Member { out_of_touch: BTreeSet::from([0]), ..host(3, "a", 10) });
        assert_eq!(roster.hosts(0), [2, 1, 3]);
        for _ in 0..BEATS_UNTIL_UNHEALTHY {
            assert!(!roster.coordinates(0));
            roster.hear_own_beat();
        }
        assert!(roster.coordinates(0));
        roster.hear(host(2, "b", 10));
        assert!(!roster.coordinates(0));
    }

    #[test]
    fn a_node_that_restarts_counts_once() {
        let roster = Roster::new(host(1, "a", 0), 1, 3);
        for member in [host(2, "b", 1), host(3, "b", 2)] {
            roster.hear(member);
        }
        assert_eq!(roster.hosts(0), [1, 3]);
        roster.hear(host(2, "b", 1));
        assert_eq!(roster.hosts(0), [1, 2, 3], "two running nodes may share an id");
    }

    #[test]
    fn a_node_without_a_folder_stands_in_until_one_with_a_folder_is_ready() {
        let roster = Roster::new(Member { has_folder: false, ..host(1, "a", 0) }, 1, 3);
        assert_eq!(roster.duty(0), Duty::Host);
        roster.hear(Member { copies: BTreeSet::new(), ..host(2, "b", 1) });
        assert_eq!(roster.duty(0), Duty::StandIn);
        roster.hear(host(2, "b", 1));
        assert_eq!(roster.duty(0), Duty::None);
        (0..BEATS_UNTIL_REPLACED).for_each(|_| roster.hear_own_beat());
        assert_eq!(roster.duty(0), Duty::Host);
    }
}
