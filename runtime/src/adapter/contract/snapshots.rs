//! What a snapshot store keeps.

use std::sync::Arc;

use super::{AWKWARD, random_text};
use crate::adapter::{EventPack, Snapshot, SnapshotStore};

type Store = Arc<dyn SnapshotStore>;

fn snapshot(actor: &str, system_id: u128, slot: &str, position: u64) -> Snapshot {
    Snapshot {
        actor: actor.into(),
        system_id: system_id.into(),
        slot: slot.into(),
        vector: format!("a:{position}"),
        ancestor: format!("b:{position}"),
        position,
        state: format!(r#"{{ "z": {position}.0, "a": "\u0000" }}"#),
        meta: format!("[{position}]"),
    }
}

async fn held(store: &Store, actor: &str, system_id: u128) -> Vec<Snapshot> {
    let mut snapshots = store.snapshots(actor, system_id.into()).await.unwrap();
    snapshots.sort_by_key(|snapshot| snapshot.position);
    snapshots
}

pub async fn snapshots_read_back_exactly(store: Store, other: Store) {
    assert_eq!(held(&store, "a", 1).await, []);
    let mut saved: Vec<_> = (0..).zip(AWKWARD).map(|(position, slot)| snapshot("a", 1, slot, position)).collect();
    saved.push(Snapshot { state: "not JSON".into(), ancestor: String::new(), ..snapshot("a", 1, "garbage", 100) });
    let (state, vector) = (random_text(1, 1 << 20), random_text(2, 10_000));
    saved.push(Snapshot { state, vector, ..snapshot("a", 1, "large", i64::MAX.unsigned_abs()) });
    store.save_snapshots(&[]).await.unwrap();
    store.save_snapshots(&saved).await.unwrap();
    assert!(held(&other, "a", 1).await == saved, "the snapshots differ");
}

pub async fn a_snapshot_replaces_the_one_in_its_slot(store: Store, other: Store) {
    let kept = [snapshot("a", 1, "y", 2), snapshot("a", 2, "x", 3), snapshot("b", 1, "x", 4)];
    store.save_snapshots(&[snapshot("a", 1, "x", 9)]).await.unwrap();
    store.save_snapshots(&kept).await.unwrap();
    other.save_snapshots(&[snapshot("a", 1, "x", 1)]).await.unwrap();
    assert_eq!(held(&store, "a", 1).await, [snapshot("a", 1, "x", 1), kept[0].clone()]);
    assert_eq!(held(&store, "a", 2).await, kept[1..2]);
    assert_eq!(held(&store, "b", 1).await, kept[2..]);
}

pub async fn removal_takes_only_the_named_slots(store: Store, other: Store) {
    let kept = [snapshot("a", 1, "z", 1), snapshot("a", 2, "x", 2), snapshot("b", 1, "x", 3)];
    store.save_snapshots(&[&kept[..], &[snapshot("a", 1, "x", 4), snapshot("a", 1, "y", 5)]].concat()).await.unwrap();
    other.remove_snapshots("a", 1.into(), &[]).await.unwrap();
    other.remove_snapshots("a", 1.into(), &["x", "y", "absent", "%"].map(String::from)).await.unwrap();
    other.remove_snapshots("a", 3.into(), &["x".into()]).await.unwrap();
    assert_eq!([held(&store, "a", 1).await, held(&store, "a", 2).await, held(&store, "b", 1).await].concat(), kept);
}

pub async fn packs_are_kept_by_vector_and_chosen_by_version(store: Store, other: Store) {
    let pack = |system_id: u128, vector: &str, last_version| EventPack {
        system_id: system_id.into(),
        vector: vector.into(),
        last_version,
        events: format!(r#"[ {last_version}.0, "\u0000" ]"#),
    };
    let kept = [pack(1, "a:1", 10), pack(1, "a:2", 20), pack(1, &random_text(1, 10_000), 30)];
    for pack in [pack(1, "a:2", 99), pack(2, "a:1", 40)].iter().chain(&kept) {
        store.save_pack(pack).await.unwrap();
    }
    for (after_version, skipped) in [(0, 0), (9, 0), (10, 1), (29, 2), (30, 3), (u64::MAX, 3)] {
        let mut packs = other.packs(1.into(), after_version).await.unwrap();
        packs.sort_by_key(|pack| pack.last_version);
        assert_eq!(packs, kept[skipped..]);
    }
}
