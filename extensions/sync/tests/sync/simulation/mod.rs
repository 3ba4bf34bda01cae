//! Five replicas and more, through partitions, bad links, skewed clocks, restarts, revocations, restored backups,
//! starts from a snapshot and retention. `ENSUE_SEEDS=FROM..TO` runs other seeds than the few of every run.
//!
//! A seed fixes every step. Keys and event ids are random, so ties between events may fall either way.

mod model;
mod network;
mod node;
mod oracle;
mod scenes;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use ensue::adapter::{CommandKey, Name};
use ensue::stores::MemoryStore;
use ensue::{EventId, SignedDuration};
use ensue_sync::{ErrorKind, Exchange, NodeId, NodeKey, Peer, Pruning, Replica, Role};
use fastrand::Rng;
use futures_util::TryStreamExt;
use futures_util::future::join_all;
use model::{IDS, TALLIES};
use network::BadLink;
use node::Node;
use oracle::{Acknowledged, Removal};
use serde_json::{Value, json};

const STEPS: usize = 70;
const MOST_NODES: usize = 7;

struct World {
    random: Rng,
    community: NodeId,
    nodes: Vec<Node>,
    /// Nodes reach each other only within one side.
    sides: Vec<bool>,
    delayed: Vec<(usize, Exchange)>,
    acknowledged: Vec<Acknowledged>,
    removals: Vec<Removal>,
    /// Of twenty commands, how many more than one are renames.
    extra_renames: u32,
    /// The policy that most commands go to.
    favourite: &'static str,
    /// Retention assumes that no old backup comes back, so a run has the one or the other.
    prunes: bool,
    folder: tempfile::TempDir,
    /// How often each thing happened, to show that the runs are not tame.
    tally: BTreeMap<String, u64>,
}

impl World {
    async fn new(seed: u64) -> Self {
        let founder = Node::start(MemoryStore::new(), NodeKey::generate().unwrap(), SignedDuration::ZERO, true).await;
        let mut world = Self {
            random: Rng::with_seed(seed),
            community: founder.replica.create_community().await.unwrap(),
            nodes: vec![founder],
            sides: vec![false; MOST_NODES],
            delayed: Vec::new(),
            acknowledged: Vec::new(),
            removals: Vec::new(),
            extra_renames: if seed % 4 == 1 { 6 } else { 0 },
            favourite: TALLIES[seed as usize % TALLIES.len()],
            prunes: seed.is_multiple_of(3),
            folder: tempfile::tempdir().unwrap(),
            tally: BTreeMap::new(),
        };
        for _ in 1..5 {
            world.add_member(None).await;
        }
        world.nodes[0].replica.promote(world.nodes[1].key.id()).await.unwrap();
        world.sync_all().await;
        world
    }

    fn count(&mut self, what: &str) {
        *self.tally.entry(what.to_owned()).or_default() += 1;
    }

    fn pick(&mut self) -> usize {
        self.random.usize(..self.nodes.len())
    }

    fn snapshots_of(&self, node: usize) -> std::path::PathBuf {
        self.folder.path().join(node.to_string())
    }

    async fn add_member(&mut self, snapshot_of: Option<usize>) {
        let skew = SignedDuration::from_hours([0, 0, 1, -30, 24 * 365][self.random.usize(..5)]);
        let node = Node::start(MemoryStore::new(), NodeKey::generate().unwrap(), skew, !self.prunes).await;
        if !is_allowed(self.nodes[0].replica.invite(node.key.id()).await) {
            return;
        }
        let host = self.nodes[snapshot_of.unwrap_or(0)].replica.clone();
        if let Some(place) = snapshot_of {
            let file = host.write_snapshot(self.snapshots_of(place), self.random.u64(..3) * 5, 2).await.unwrap();
            if let Some(file) = file.filter(|_| place != 0 || self.random.bool()) {
                // A revoked host's snapshot is refused.
                let is_started = is_allowed(node.replica.start_from_snapshot(self.community, file.path).await);
                self.count(if is_started { "started from a snapshot" } else { "refused a snapshot" });
            }
        }
        is_allowed(node.replica.join_through(self.community, &self.nodes[0].replica).await);
        self.nodes.push(node);
    }

    async fn step(&mut self) {
        let (place, other) = (self.pick(), self.pick());
        let replica = self.nodes[place].replica.clone();
        match self.random.u32(..100) {
            0..48 => self.command(place).await,
            48..52 => self.race(place, other).await,
            52..54 => self.nodes[place].switch().await,
            54..76 => self.sync_badly(place, other).await,
            76..80 if !self.delayed.is_empty() => {
                let (to, request) = self.delayed.swap_remove(self.random.usize(..self.delayed.len()));
                self.nodes[to].replica.exchange(request).await.unwrap();
            }
            80..83 => self.sides = self.sides.iter().map(|_| self.random.bool()).collect(),
            83..86 => self.nodes[place].restart().await,
            86..88 => drop(
                replica
                    .runtime()
                    .find_json(self.random.choice(["board", "mirror", self.favourite]).unwrap(), "{}")
                    .await
                    .unwrap(),
            ),
            88..90 => self.change_membership(place, other).await,
            90..92 if self.nodes.len() < MOST_NODES => self.add_member(Some(place)).await,
            92..94 => drop(is_allowed(
                replica.backfill_from(&BadLink::new(&self.nodes[other].replica, self.random.fork())).await,
            )),
            94..96 if self.prunes && place > 0 => self.prune(place).await,
            94..96 if !self.prunes && self.nodes.len() < MOST_NODES => {
                self.nodes.push(self.nodes[place].copy().await);
                self.count("restored a backup");
            }
            _ => {
                let (actor, id) = (self.random.choice(["board", "mirror", self.favourite]), self.random.choice(IDS));
                replica.runtime().fetch_json(actor.unwrap(), id.unwrap()).await.unwrap();
            }
        }
    }

    async fn command(&mut self, place: usize) {
        let random = &mut self.random;
        let [id, other] = [IDS[random.usize(..4).min(random.usize(..4))], IDS[random.usize(..4)]];
        let actor = if random.u32(..8) > 0 { self.favourite } else { random.choice(TALLIES).unwrap() };
        let (actor, verb, payload, command_id) = match random.u32(..20) {
            0..5 if actor == "watched" => {
                ("board", ["list", "list", "drop"][random.usize(..3)], json!({ "member": other }), None)
            }
            5..7 => (actor, "add", json!({ "n": 7 }), Some(format!("once-{}", random.u32(..3)))),
            7..9 => (actor, "give", json!({ "n": random.i64(1..4), "target": other }), None),
            9..11 => (actor, "split", json!({}), None),
            roll if (11..12 + self.extra_renames).contains(&roll) => {
                (actor, "rename", json!({ "target": other }), None)
            }
            _ => (actor, "add", json!({ "n": random.i64(-9..8) }), None),
        };
        let mut sending =
            self.nodes[place].replica.runtime().handle(id, &format!("{actor}.{verb}"), &payload.to_string());
        if let Some(command_id) = &command_id {
            sending = sending.command_id(command_id);
        }
        match sending.await {
            Ok(outcomes) if outcomes.results()[0].events().is_empty() => {}
            Ok(outcomes) if outcomes.is_repeat() => {
                let events: Vec<_> = outcomes.results()[0].events().iter().map(ensue::Recorded::id).collect();
                assert!(self.acknowledged.iter().any(|first| first.events == events));
                let authorship = self.nodes[place].replica.authorship(events[0]).await.unwrap();
                assert!(authorship.is_none_or(|it| !it.is_void), "a void command was given as a repeat's first");
            }
            Ok(outcomes) => {
                let name = Name { actor: format!("sim.{actor}").into(), id: id.into() };
                let command_id = command_id.map(|command_id| CommandKey { name, command_id: command_id.into() });
                let events = outcomes.results()[0].events().iter().map(ensue::Recorded::id).collect();
                self.acknowledged.push(Acknowledged { events, command_id });
            }
            Err(error) => {
                let is_expected = [
                    ensue::ErrorKind::HandlerFailed,
                    ensue::ErrorKind::InvariantBroken,
                    ensue::ErrorKind::Configuration,
                ]
                .contains(&error.kind());
                let status = self.nodes[place].replica.status().await.unwrap();
                let says = |words| error.to_string().contains(words);
                let is_repeat = command_id.is_some() && (says("was applied, but") || says("retention has deleted"));
                let lacks_events = status.is_backfilling || status.pruned.version() > 0;
                assert!(is_expected || (lacks_events && is_repeat), "{error:?}");
            }
        }
    }

    /// Commands on both sides of a sync, which may be dropped at any point.
    async fn race(&mut self, place: usize, other: usize) {
        let (caller, callee) = (self.nodes[place].replica.clone(), self.nodes[other].replica.clone());
        let sync = tokio::spawn(async move { is_allowed(caller.sync_with(&callee).await) });
        for side in [place, other, place] {
            for _ in 0..self.random.u32(..3) {
                tokio::task::yield_now().await;
            }
            self.command(side).await;
        }
        if self.random.bool() {
            sync.abort();
        }
        assert!(!sync.await.is_err_and(|error| error.is_panic()));
        // A commit that was under way goes on by itself.
        for _ in 0..3 {
            tokio::task::yield_now().await;
        }
    }

    async fn change_membership(&mut self, place: usize, other: usize) {
        let (roll, target) = (self.random.u32(..6), self.nodes[other].key.id());
        let author = if roll == 3 { place } else { self.random.usize(..3) };
        let replica = self.nodes[author].replica.clone();
        let before = replica.status().await.unwrap();
        let (changed, member) = match roll {
            0..2 if target != self.nodes[0].key.id() => (replica.revoke(target).await, Some(target)),
            2 if target != self.nodes[0].key.id() => (replica.demote(target).await, None),
            3 if replica.id() != self.nodes[0].key.id() => (replica.retire().await, Some(replica.id())),
            _ => (replica.promote(target).await, None),
        };
        is_allowed(changed);
        let is_written = replica.status().await.unwrap().lamport > before.lamport;
        let Some(member) = member.filter(|_| is_written) else { return };
        let mut spared = BTreeSet::new();
        for event in self.acknowledged.iter().map(|command| command.events[0]) {
            spared.extend(self.holds(&replica, event).await.then_some(event));
        }
        self.removals.push(Removal { member, spared, is_the_founders: replica.id() == self.nodes[0].key.id() });
    }

    /// Where its entry may be pruned, the clocks tell. They would mislead on a forked chain, which such a run lacks.
    async fn holds(&self, replica: &Replica, event: EventId) -> bool {
        let status = replica.status().await.unwrap();
        if status.pruned.version() == 0 {
            return replica.authorship(event).await.unwrap().is_some();
        }
        for node in &self.nodes {
            if let Some(authorship) = node.replica.authorship(event).await.unwrap() {
                return authorship.clock <= status.clock;
            }
        }
        panic!("no replica has the entry of {event}");
    }

    async fn sync_badly(&mut self, place: usize, other: usize) {
        let (caller, callee) = (&self.nodes[place].replica, &self.nodes[other].replica);
        let is_admitted =
            callee.status().await.unwrap().members.get(&caller.id()).is_some_and(|role| *role <= Role::Admin);
        if place != other
            && self.sides[place] == self.sides[other]
            && is_admitted
            && caller.status().await.unwrap().community.is_some()
        {
            let link = BadLink::new(callee, self.random.fork());
            match caller.sync_with(&link).await {
                Ok(synced) => assert_honest(&synced),
                failed => drop(is_allowed(failed)),
            }
            self.delayed.extend(link.into_delayed().into_iter().map(|request| (other, request)));
        }
    }

    async fn prune(&mut self, place: usize) {
        let (replica, folder) = (self.nodes[place].replica.clone(), self.snapshots_of(place));
        replica.write_snapshot(&folder, 0, 2).await.unwrap();
        if !is_allowed(replica.prune(&folder, Duration::ZERO).await) {
            return;
        }
        for _ in 0..6 {
            let writer = self.pick();
            self.command(writer).await;
        }
        self.sync_all().await;
        if let Ok(Pruning::Pruned { .. }) = replica.prune(&folder, Duration::ZERO).await {
            self.count("pruned");
        }
    }

    /// After one sync, with no third to help, each has all that the other had, unless one cannot send it.
    async fn sync_pairs(&mut self) {
        for _ in 0..3 {
            let [caller, callee] = [self.pick(), self.pick()].map(|place| &self.nodes[place].replica);
            let before = [caller.status().await.unwrap(), callee.status().await.unwrap()];
            if is_allowed(caller.sync_with(callee).await) && !before.iter().any(|status| status.is_backfilling) {
                assert!(caller.status().await.unwrap().clock >= before[1].clock);
                assert!(callee.status().await.unwrap().clock >= before[0].clock);
            }
        }
    }

    /// Everybody with the first, until nobody has anything new. A sync may itself write, to accept a cut.
    async fn sync_all(&self) {
        let first = &self.nodes[0].replica;
        for _ in 0..10 {
            let (before, mut is_settled) = (first.heads().await.unwrap(), true);
            for Node { replica, .. } in &self.nodes[1..] {
                assert!(replica.backfill_from(first).await.unwrap());
                let clock = replica.status().await.unwrap().clock;
                assert_honest(&replica.sync_with(first).await.unwrap());
                is_settled &= replica.status().await.unwrap().clock == clock;
            }
            if is_settled && first.heads().await.unwrap() == before {
                return;
            }
        }
        panic!("the replicas keep finding something new");
    }

    async fn count_findings(&mut self) {
        let conflicts: Vec<_> = self.nodes[0].replica.conflicts(0).try_collect().await.unwrap();
        for finding in conflicts.iter().flat_map(|conflict| &conflict.findings) {
            self.count(json!(finding).get("kind").and_then(Value::as_str).unwrap());
        }
    }
}

/// Whether a call went through. It may fail only as an honest one can.
#[track_caller]
fn is_allowed<T>(result: ensue_sync::Result<T>) -> bool {
    let expected =
        [ErrorKind::NotAllowed, ErrorKind::UnknownAuthor, ErrorKind::RevokedAuthor, ErrorKind::Peer, ErrorKind::Pruned];
    result.inspect_err(|error| assert!(expected.contains(&error.kind()), "{error:?}")).is_ok()
}

#[track_caller]
fn assert_honest(synced: &ensue_sync::Synced) {
    let mut refused = synced.sent.refused.iter().chain(&synced.received.refused);
    assert!(refused.all(|refusal| refusal.reason == ErrorKind::RevokedAuthor), "{synced:?}");
}

async fn run(seed: u64) -> BTreeMap<String, u64> {
    let mut world = World::new(seed).await;
    for _ in 0..STEPS {
        world.step().await;
    }
    world.sync_pairs().await;
    join_all(world.nodes.iter().map(Node::verify_store)).await;
    world.sync_all().await;
    oracle::check(&world.nodes, &world.acknowledged, &world.removals).await;
    join_all(world.nodes.iter().map(Node::verify_store)).await;
    let (last, moved) = (&world.nodes[world.nodes.len() - 1], world.nodes[world.nodes.len() - 1].copy().await);
    assert_eq!(moved.replica.verify().await.unwrap(), last.replica.verify().await.unwrap());
    world.count_findings().await;
    world.tally
}

#[test]
fn replicas_converge_under_every_policy() {
    let seeds = std::env::var("ENSUE_SEEDS").unwrap_or_else(|_| "0..40".to_owned());
    let (from, to) = seeds.split_once("..").unwrap();
    let (mut tally, mut failed) = (BTreeMap::<String, u64>::new(), Vec::new());
    for seed in from.parse().unwrap()..to.parse().unwrap() {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        match runtime.block_on(runtime.spawn(run(seed))) {
            Ok(counts) => counts.into_iter().for_each(|(what, count)| *tally.entry(what).or_default() += count),
            Err(_) => failed.push(seed),
        }
        assert!(failed.len() < 5, "seeds {failed:?} failed");
    }
    println!("{tally:#?}");
    assert!(failed.is_empty(), "seeds {failed:?} failed");
    let findings = ["concurrent", "disjoint", "invariant_broken", "left_out", "revoked", "repeated", "rename_lost"];
    for what in findings.into_iter().chain(["started from a snapshot", "restored a backup", "pruned"]) {
        assert!(tally.contains_key(what), "no run had `{what}`");
    }
}
