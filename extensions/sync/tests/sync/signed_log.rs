//! The log's clock, signatures and replay, and the plainest syncs.

use ensue_sync::Peer;
use serde_json::{Value, json};

use crate::support::model::{Remove, actors};
use crate::support::wire::{HEADS, Signer, entries, reasons};
use crate::support::{Node, assert_agree, community};

#[tokio::test]
async fn lamport_send_increments() {
    let [a] = community().await;
    let start = a.lamport().await;
    for step in 1..=3 {
        let written = a.replica.authorship(a.add("lunch", "bread").await).await.unwrap().unwrap();
        assert_eq!((written.lamport, a.lamport().await), (start + step, start + step));
    }
}

#[tokio::test]
async fn lamport_observe_caps_above() {
    let [a, b] = community().await;
    a.pay_often("ada", 20).await;
    b.sync(&a).await;
    assert!(b.lamport().await > a.lamport().await);

    // An older time still moves the clock on.
    a.pay("ada", 1).await;
    b.pay_often("bo", 20).await;
    let before = b.lamport().await;
    b.sync(&a).await;
    assert_eq!(b.lamport().await, before + 1);
}

#[tokio::test]
async fn append_local_persists_and_signs() {
    let [a, mut b] = community().await;
    let event = b.add("lunch", "bread").await;
    b.restart(actors()).await;
    let [entry] = entries(&b, &a).await.try_into().unwrap();
    let (signed, signature) = entry.strip_prefix(r#"{"event":"#).unwrap().rsplit_once(r#","signature":"#).unwrap();
    assert_eq!(signature, format!("\"{}\"}}", Signer::of(&b).sign("ensue entry", signed)));

    let signed: Value = serde_json::from_str(signed).unwrap();
    assert_eq!([&signed["author"], &signed["event_id"]], [&json!(b.id()), &json!(event)]);
    assert_eq!(signed["data"]["events"][0]["data"], json!({ "item": "bread" }));
    assert_eq!(b.items("lunch").await, ["bread"]);
}

#[tokio::test]
async fn append_received_rejects_bad_signature() {
    let [a, b] = community().await;
    let event = a.add("lunch", "bread").await;
    let forged = Signer::stranger().edit(&entries(&a, &b).await[0], |_| {});
    let answer = Signer::of(&a).push(&b, &[forged]).await;
    assert_eq!(
        (reasons(&answer), &answer["rejected_reasons"][0]["event_id"]),
        (vec!["invalid_signature"], &json!(event))
    );
    assert_eq!((&answer["accepted"], &answer["rejected"], b.events().await), (&json!(0), &json!(1), vec![]));
}

#[tokio::test]
async fn duplicate_event_id_is_noop() {
    let [a, b] = community().await;
    a.pay("ada", 5).await;
    let (entry, signer) = (entries(&a, &b).await.remove(0), Signer::of(&a));
    let first = signer.push(&b, &[&entry, &entry]).await;
    let second = signer.push(&b, &[&entry]).await;
    assert_eq!([&first["accepted"], &second["accepted"], &second["duplicates"], &second["rejected"]], [1, 0, 1, 0]);
    assert_eq!((&second["new_head"], b.coins("ada").await), (&first["new_head"], 5));
}

#[tokio::test]
async fn replay_idempotent() {
    let [a, mut b] = community().await;
    for (node, word) in [(&a, "a"), (&b, "b"), (&a, "c"), (&b, "d")] {
        node.write("replayed", word).await;
    }
    b.sync(&a).await;
    let merged = a.state("replayed", "log").await;
    assert_eq!(merged["text"].as_str().unwrap().len(), 4);
    for _ in 0..2 {
        b.restart(actors()).await;
        assert_eq!(b.state("replayed", "log").await, merged);
    }
}

#[tokio::test]
async fn replay_order_independence() {
    let [hub, a, b] = community().await;
    let (mut random, diaries) = (fastrand::Rng::with_seed(9), ["replayed", "ranked", "resolved", "exclusive"]);
    for step in 0..36 {
        [&a, &b][random.usize(..2)].write(diaries[step % 4], &format!("{step} ")).await;
        if step % 12 == 11 {
            a.sync(&b).await;
        }
    }
    let mut written = entries(&a, &hub).await;
    for _ in 0..6 {
        let late = Node::with(actors(), Some("memory:".into())).await;
        hub.admit(&late).await;
        random.shuffle(&mut written);
        for some in written.chunks(3) {
            assert_eq!(Signer::of(&hub).push(&late, some).await["rejected"], 0);
            late.state(diaries[random.usize(..4)], "log").await;
        }
        for diary in diaries {
            assert_eq!(late.state(diary, "log").await, a.state(diary, "log").await);
        }
    }
}

#[tokio::test]
async fn two_node_sync_converges() {
    let [a, b] = community().await;
    a.pay_often("ada", 3).await;
    b.pay("ada", 10).await;
    assert_eq!(a.sync(&b).await, (3, 1));
    assert_eq!((a.sync(&b).await, b.sync(&a).await), ((0, 0), (0, 0)));
    assert_eq!((a.coins("ada").await, b.coins("ada").await), (13, 13));
    assert_agree(&[&a, &b]).await;
}

#[tokio::test]
async fn three_way_partition_then_heal() {
    let [alone, b, c] = community().await;
    alone.add("lunch", "figs").await;
    b.add("lunch", "bread").await;
    c.sync(&b).await;
    assert!(c.runtime().send("lunch", Remove { item: "bread".into() }).await.unwrap().is_accepted());
    c.add("lunch", "rice").await;

    // Only part of the larger side's work has reached `b`.
    alone.sync(&b).await;
    assert_eq!(alone.items("lunch").await, ["bread", "figs"]);
    c.sync(&b).await;
    alone.sync(&b).await;
    for node in [&alone, &b, &c] {
        assert_eq!(node.items("lunch").await, ["figs", "rice"]);
    }
    assert_agree(&[&alone, &b, &c]).await;
}

#[tokio::test]
async fn heads_tell_of_the_clock_each_type_and_each_author() {
    let [a, b] = community().await;
    a.add("lunch", "figs").await;
    let (heads, lamport) = (Signer::of(&b).call(&a, HEADS, "").await.json(), a.lamport().await);
    assert_eq!(heads, json!(a.replica.heads().await.unwrap()));
    assert_eq!([&heads["community_id"], &heads["head"]], [&json!(a.community().await), &json!(lamport)]);
    assert_eq!(heads["heads_by_type"]["basket.added"], lamport, "{heads}");
    assert_eq!([&a, &b].map(|node| &heads["heads_by_author"][node.id().to_string()][0]["sequence"]), [3, 1]);
}
