//! What must hold once every replica has synced with every other.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use ensue::stores::MemoryStore;
use ensue::{EventId, Recorded, Runtime};
use ensue_sync::{Finding, NodeId, Replica, Replicate};
use futures_util::TryStreamExt;
use serde_json::{Value, json};

use super::model::{IDS, Journal, TALLIES, builder, stir};
use super::node::Node;

/// A command that a replica accepted.
pub struct Acknowledged {
    pub events: Vec<EventId>,
    pub command_id: Option<ensue::adapter::CommandKey>,
}

/// A revocation or a retirement.
pub struct Removal {
    pub member: NodeId,
    /// The acknowledged events that its author held.
    pub spared: BTreeSet<EventId>,
    /// Nobody removes the founder, so its removals stand.
    pub is_the_founders: bool,
}

fn actors() -> impl Iterator<Item = (&'static str, &'static str)> {
    TALLIES.into_iter().chain(["board", "mirror"]).flat_map(|actor| IDS.map(|id| (actor, id)))
}

async fn states(runtime: &Runtime) -> BTreeMap<(&'static str, &'static str), Value> {
    let mut states = BTreeMap::new();
    for (actor, id) in actors() {
        let fetched = runtime.fetch_json(actor, id).await.unwrap();
        let state: Value = serde_json::from_str(fetched.state.get()).unwrap();
        let system_id = fetched.meta.system_id().filter(|_| fetched.meta.last_event().is_some() && actor != "mirror");
        let applied = fetched.meta.events_applied();
        states.insert((actor, id), json!({ "state": state, "applied": applied, "system_id": system_id }));
    }
    states
}

async fn counted(runtime: &Runtime) -> Vec<Recorded> {
    runtime.events().by_lamport(0).stream().try_collect().await.unwrap()
}

/// The first node has never pruned.
pub async fn check(nodes: &[Node], acknowledged: &[Acknowledged], removals: &[Removal]) {
    let first = &nodes[0].replica;
    let (expected, events) = (states(first.runtime()).await, counted(first.runtime()).await);
    let (ids, status): (Vec<_>, _) =
        (events.iter().map(|it| it.id().to_string()).collect(), first.status().await.unwrap());
    check_acknowledged(first, &events, acknowledged, removals).await;
    check_reported(first, &events, acknowledged).await;
    check_naive_fold(first, &events, &expected).await;

    for (place, node) in nodes.iter().enumerate() {
        let (runtime, own) = (node.replica.runtime(), node.replica.status().await.unwrap());
        assert_eq!((&own.clock, &own.members, own.waiting), (&status.clock, &status.members, 0), "node {place}");
        assert!(!own.is_backfilling, "node {place}");
        assert_same(&states(runtime).await, &expected, &format!("node {place}"));
        check_searches(runtime, &expected, place).await;
        node.replica.verify().await.unwrap();
        node.replica.conflicts(0).try_collect::<Vec<_>>().await.unwrap();

        let held: Vec<_> = counted(runtime).await.iter().map(|event| event.id().to_string()).collect();
        if own.pruned.version() == 0 {
            assert_eq!(held, ids, "node {place}");
        }
        if node.has_view {
            runtime.wait_for("journal", &runtime.cursor().await.unwrap(), Duration::from_secs(60)).await.unwrap();
            assert_eq!(runtime.read_view(|journal: &Journal| journal.0.clone()).unwrap(), ids, "node {place}");
        }

        let cold = builder().store(node.store.clone()).snapshot_store(MemoryStore::new()).replica(node.key.clone());
        assert_same(&states(&cold.start().await.unwrap()).await, &expected, &format!("node {place}, with no snapshot"));
    }
}

fn assert_same<K: Ord + std::fmt::Debug>(states: &BTreeMap<K, Value>, expected: &BTreeMap<K, Value>, whose: &str) {
    states.iter().for_each(|(actor, state)| assert_eq!(state, &expected[actor], "{actor:?} on {whose}"));
}

async fn check_searches(runtime: &Runtime, states: &BTreeMap<(&str, &str), Value>, place: usize) {
    for ((actor, id), held) in states {
        let field = if TALLIES.contains(actor) { "total" } else { "trail" };
        let value = &held["state"][field];
        let is_match = |other: &&str| {
            states[&(*actor, *other)]["state"][field] == *value && states[&(*actor, *other)]["applied"] != 0
        };
        let found = runtime.find_json(actor, &json!({ field: value }).to_string()).await.unwrap();
        assert_eq!(found, IDS.into_iter().filter(is_match).collect::<Vec<_>>(), "{actor} like {id} on node {place}");
    }
}

/// Each is held. It counts unless a removal of its author had not seen it, or an earlier one with its command id counts.
async fn check_acknowledged(
    replica: &Replica,
    counted: &[Recorded],
    acknowledged: &[Acknowledged],
    removals: &[Removal],
) {
    let counted: BTreeSet<_> = counted.iter().map(Recorded::id).collect();
    let counts = |command: &&Acknowledged| counted.contains(&command.events[0]);
    for command in acknowledged {
        let (event, authorship) = (command.events[0], replica.authorship(command.events[0]).await.unwrap().unwrap());
        assert!(command.events.iter().all(|event| counted.contains(event) != authorship.is_void));

        let mut is_beaten = false;
        let is_rival = |other: &&Acknowledged| other.command_id.is_some() && other.command_id == command.command_id;
        for winner in acknowledged.iter().filter(is_rival).filter(counts).map(|winner| winner.events[0]) {
            is_beaten |=
                (replica.authorship(winner).await.unwrap().unwrap().lamport, winner) < (authorship.lamport, event);
        }
        let threats = || removals.iter().filter(|it| it.member == authorship.author && !it.spared.contains(&event));
        if is_beaten || threats().any(|removal| removal.is_the_founders) {
            assert!(authorship.is_void, "{event} should be void");
        } else if threats().next().is_none() {
            assert!(!authorship.is_void, "{event} should count");
        }
    }
    assert_eq!(counted.len(), acknowledged.iter().filter(counts).map(|command| command.events.len()).sum::<usize>());
}

/// No acknowledged event is void without a word.
async fn check_reported(replica: &Replica, counted: &[Recorded], acknowledged: &[Acknowledged]) {
    let conflicts: Vec<_> = replica.conflicts(0).try_collect().await.unwrap();
    let mut accounted: BTreeSet<_> = counted.iter().map(Recorded::id).collect();
    for finding in conflicts.into_iter().flat_map(|conflict| conflict.findings) {
        if let Finding::Revoked { events, .. } | Finding::Repeated { events, .. } = finding {
            accounted.extend(events);
        }
    }
    assert!(acknowledged.iter().flat_map(|command| &command.events).all(|event| accounted.contains(event)));
}

/// Folds the tallies whose order is a plain sort, with nothing of the runtime's.
async fn check_naive_fold(replica: &Replica, events: &[Recorded], states: &BTreeMap<(&str, &str), Value>) {
    for ((actor, id), held) in states.iter().filter(|((actor, _), _)| ["replayed", "ranked", "watched"].contains(actor))
    {
        let mut own = Vec::new();
        for event in events.iter().filter(|event| json!(event.system_id()) == held["system_id"]) {
            let order = match *actor {
                "ranked" => depth(replica, event.id()).await,
                _ => replica.authorship(event.id()).await.unwrap().unwrap().lamport,
            };
            own.push((order, event.id(), event));
        }
        own.sort_by_key(|(order, id, _)| (*order, *id));
        let (mut total, mut trail) = (0, 0);
        for (.., event) in own {
            match serde_json::from_str::<Value>(event.data()).unwrap()["n"].as_i64() {
                Some(n) => (total, trail) = (total + n, stir(trail, n)),
                None if event.event_type().ends_with("divided") && total % 3 != 0 => trail += 1 + 1000 / (total % 3),
                None => {}
            }
        }
        assert_eq!(held["state"], json!({ "name": id, "total": total, "trail": trail }), "{actor} {id}");
    }
}

async fn depth(replica: &Replica, event: EventId) -> u64 {
    let (mut depth, mut level) = (0, BTreeSet::from([event]));
    while !level.is_empty() {
        depth += 1;
        for event in std::mem::take(&mut level) {
            level.extend(replica.authorship(event).await.unwrap().unwrap().parents);
        }
    }
    depth
}
