//! Snapshots: when they are taken, when they are distrusted, and how siblings heal.

use ensue::adapter::{Snapshot, SnapshotStore};
use ensue::stores::MemoryStore;
use ensue::{Builder, Runtime, SystemId, VectorClock};
use futures_util::TryStreamExt;

use crate::fleet::unit::Unit;
use crate::lab::counter::{AddEach, Counter, Rename, Take};
use crate::probe::Probe;
use crate::support::*;
use crate::warnings::warning_of;

fn node(id: &str, threshold: u64) -> impl FnOnce(Builder) -> Builder {
    move |builder| builder.node_id(id).event_threshold::<Counter>(threshold).event_threshold::<Unit>(threshold)
}

/// In order of position.
async fn stored(probe: &Probe, actor: &str, system_id: SystemId) -> Vec<Snapshot> {
    let mut snapshots = probe.snapshots(actor, system_id).await.unwrap();
    snapshots.sort_by_key(|snapshot| (snapshot.position, snapshot.vector.len()));
    snapshots
}

/// Bumps a unit `count` times, and waits for the snapshots.
async fn bump_and_stop(runtime: Runtime, count: usize) {
    for _ in 0..count {
        bump(&runtime, "u", 1).await;
    }
    runtime.shutdown().await;
}

async fn a_snapshot_every_fifty_leaves_the_count_exact_and_bounds_the_replay(place: Place) {
    let runtime = place.start(|builder| builder.node_id("n")).await;
    let mut vectors = Vec::new();
    for _ in 0..120 {
        vectors.push(add(&runtime, "c", 1).await.meta.vector().to_string());
    }
    assert_eq!([&vectors[48], &vectors[49], &vectors[98], &vectors[99]], ["", "n:1", "n:1", "n:2"]);
    assert_eq!(log(&runtime).await[119].provenance().created_by_vector.to_string(), "n:2");
    runtime.shutdown().await;

    let (restarted, probe) = place.probed(|builder| builder.node_id("n")).await;
    let counter = restarted.fetch::<Counter>("c").await.unwrap();
    assert_eq!((counter.state.total, counter.meta.events_applied(), probe.events_read()), (120, 120, 20));
    assert_eq!((counter.meta.vector().get("n"), counter.meta.ancestor().get("n")), (2, 1));
}

async fn a_fetch_takes_no_snapshot_but_a_rejected_command_does(place: Place) {
    accepted(place.start(node("n", 100)).await.send("c", AddEach { amounts: vec![1; 20] }).await);
    let runtime = place.start(node("n", 5)).await;
    assert_eq!(runtime.fetch::<Counter>("c").await.unwrap().meta.vector().version(), 0);
    assert!(!runtime.send("c", Take { amount: 21 }).await.unwrap().is_accepted());
    assert_eq!(runtime.fetch::<Counter>("c").await.unwrap().meta.vector().version(), 1);
}

async fn old_snapshots_thin_out_and_the_past_stays_exact(place: Place) {
    for _ in 0..20 {
        bump_and_stop(place.start(node("n", 2)).await, 2).await;
    }
    let (runtime, probe) = place.probed(node("n", 2)).await;
    let events = log(&runtime).await;
    let kept = stored(&probe, "fleet.unit", events[0].system_id()).await;
    assert_eq!(kept.iter().map(|kept| &kept.vector).collect::<Vec<_>>(), ["n:8", "n:16", "n:18", "n:19", "n:20"]);
    for (level, event) in (1..).zip(&events) {
        assert_eq!(runtime.fetch::<Unit>("u").as_of(event.id()).await.unwrap().state.level, level);
    }
    probe.events_read();
    assert_eq!(runtime.fetch::<Unit>("u").as_of(events[34].cursor()).await.unwrap().state.level, 35);
    assert_eq!(probe.events_read(), 3);
}

async fn a_long_replay_reads_payloads_alone_and_ends_where_the_commands_did(place: Place) {
    let clock = TestClock::new();
    let writer = place.start(|builder| node("n", u64::MAX)(builder).clock(clock.reader())).await;
    for (id, next, seconds) in [("a", "b", 0), ("b", "c", 100), ("c", "d", -50)] {
        clock.shift(seconds);
        accepted(writer.send(id, AddEach { amounts: (0..3_000).collect() }).await);
        accepted(writer.send(id, Rename { name: next.into() }).await);
    }
    let (runtime, probe) = place.probed(node("n", 1)).await;
    let (hot, cold) = (writer.fetch::<Counter>("d").await.unwrap(), runtime.fetch::<Counter>("d").await.unwrap());
    assert_eq!((to_json(&cold), cold.meta.events_applied()), (to_json(&hot), 9_003));
    assert!(probe.events_read() < 200);

    // The snapshot must know of the latest time, which is not the last event's.
    assert!(!runtime.send("d", Take { amount: i64::MAX }).await.unwrap().is_accepted());
    runtime.shutdown().await;
    let steps = place.runtime().await.history::<Counter>("d").since(clock.shift(1)).stream().try_next().await;
    assert_eq!(steps.unwrap().unwrap().meta.events_applied(), 3_001);
}

async fn a_damaged_snapshot_is_replaced_by_a_good_one(place: Place) {
    bump_and_stop(place.start(node("n", 5)).await, 7).await;
    let damages: [fn(&mut Snapshot); 5] = [
        |snapshot| snapshot.state = "garbage".into(),
        |snapshot| snapshot.state = snapshot.state.replace(r#""level":"#, r#""level":1"#),
        |snapshot| snapshot.meta = "{}".into(),
        |snapshot| snapshot.meta = snapshot.meta.replace(r#""fingerprint":""#, r#""fingerprint":"0"#),
        |snapshot| snapshot.vector = "not a vector".into(),
    ];
    for damage in damages {
        let (runtime, probe) = place.probed(node("n", 5)).await;
        let system_id = runtime.system_id::<Unit>("u", None).await.unwrap().unwrap();
        let mut snapshots = stored(&probe, "fleet.unit", system_id).await;
        snapshots.iter_mut().for_each(damage);
        probe.save_snapshots(&snapshots).await.unwrap();
        let unit = warning_of("a snapshot cannot be used", runtime.fetch::<Unit>("u")).await.unwrap();
        assert_eq!((unit.state.level, probe.events_read() >= 7), (7, true));
        runtime.shutdown().await;

        let (restarted, probe) = place.probed(node("n", 5)).await;
        assert_eq!((restarted.fetch::<Unit>("u").await.unwrap().state.level, probe.events_read()), (7, 0));
        assert_eq!(stored(&probe, "fleet.unit", system_id).await.len(), 1);
    }
}

async fn a_snapshot_ahead_of_the_log_is_replaced(place: Place) {
    let (lost, (runtime, probe)) = (MemoryStore::default(), place.probed(node("n", 5)).await);
    bump_and_stop(runtime, 3).await;
    // The same actor goes on in a copy of the log, which is then lost.
    probe.copy_to(&lost).await;
    bump_and_stop(node("n", 5)(lab().store(lost).snapshot_store(probe.clone())).start().await.unwrap(), 7).await;

    let runtime = place.start(node("n", 5)).await;
    let unit = warning_of("ahead of the log", runtime.fetch::<Unit>("u")).await.unwrap();
    assert_eq!(unit.state.level, 3);
    runtime.shutdown().await;
    let left = stored(&probe, "fleet.unit", unit.meta.system_id().unwrap()).await;
    assert_eq!(left.iter().map(|snapshot| snapshot.position).collect::<Vec<_>>(), [3]);
}

async fn siblings_heal_from_their_ancestor_through_every_pack(place: Place) {
    bump_and_stop(place.start(node("a", 3)).await, 3).await;
    let (a, b) = (place.start(node("a", 3)).await, place.start(node("b", 3)).await);
    // Both hold the actor in memory and catch up from the log, so neither sees the other's snapshots.
    for runtime in [&a, &b].repeat(6) {
        assert!(a.fetch::<Unit>("u").await.is_ok() && b.fetch::<Unit>("u").await.is_ok());
        bump(runtime, "u", 1).await;
    }
    let mut siblings = Vec::new();
    for runtime in [a, b] {
        siblings.push(runtime.fetch::<Unit>("u").await.unwrap().meta.vector().clone());
        runtime.shutdown().await;
    }
    assert_eq!(siblings[0].partial_cmp(&siblings[1]), None, "{siblings:?}");

    let (healer, probe) = place.probed(node("c", 3)).await;
    let healed = healer.fetch::<Unit>("u").await.unwrap();
    let mut expected = VectorClock::new();
    siblings.iter().for_each(|sibling| expected.merge(sibling));
    expected.increment("c");
    assert_eq!((healed.state.level, healed.meta.vector()), (15, &expected));
    let read_from_the_log = probe.events_read();
    assert!(read_from_the_log < 3, "{read_from_the_log} events were in no pack");
    healer.shutdown().await;

    let (restarted, probe) = place.probed(node("d", 3)).await;
    let unit = restarted.fetch::<Unit>("u").await.unwrap();
    assert_eq!((unit.state.mix, unit.meta.vector(), probe.events_read()), (healed.state.mix, &expected, 0));
}

async fn siblings_with_no_ancestor_or_a_cycle_heal_from_the_start(place: Place) {
    let apart = [MemoryStore::default(), MemoryStore::default()];
    for (id, snapshots) in ["a", "b"].into_iter().zip(&apart) {
        let runtime = place.start(|builder| node(id, 2)(builder).snapshot_store(snapshots.clone())).await;
        accepted(runtime.send("c", AddEach { amounts: vec![1, 2] }).await);
        runtime.shutdown().await;
    }
    for is_cyclic in [false, true] {
        let joined = MemoryStore::default();
        let runtime = place.start(|builder| node("c", 2)(builder).snapshot_store(joined.clone())).await;
        let system_id = runtime.system_id::<Counter>("c", None).await.unwrap().unwrap();
        for snapshots in &apart {
            let mut snapshots = snapshots.snapshots("lab.counter", system_id).await.unwrap();
            snapshots.iter_mut().filter(|_| is_cyclic).for_each(|own| own.ancestor = own.vector.clone());
            joined.save_snapshots(&snapshots).await.unwrap();
        }
        let healed = runtime.fetch::<Counter>("c").await.unwrap();
        assert_eq!((healed.state.total, healed.meta.vector().to_string().as_str()), (6, "a:1;b:1;c:1"));
    }
}

in_every_place!(
    a_snapshot_every_fifty_leaves_the_count_exact_and_bounds_the_replay,
    a_fetch_takes_no_snapshot_but_a_rejected_command_does,
    old_snapshots_thin_out_and_the_past_stays_exact,
    a_long_replay_reads_payloads_alone_and_ends_where_the_commands_did,
    a_damaged_snapshot_is_replaced_by_a_good_one,
    a_snapshot_ahead_of_the_log_is_replaced,
    siblings_heal_from_their_ancestor_through_every_pack,
    siblings_with_no_ancestor_or_a_cycle_heal_from_the_start,
);
