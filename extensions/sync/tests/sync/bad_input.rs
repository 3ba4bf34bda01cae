//! What a member's request may carry that is not in order, and what a failing link or disk does to a sync.

use ensue_sync::limits::{ENTRY_BYTES, MESSAGE_BYTES, PAGE_ENTRIES, WAITING_BYTES, WAITING_ENTRIES};
use ensue_sync::{ErrorKind, Finding};
use ensue_test_servers::Proxy;
use serde_json::{Value, json};

use crate::support::model::actors;
use crate::support::wire::{EVENTS, Signer, entries, reasons, send};
use crate::support::{Node, assert_agree, assert_fails, community, swap};

#[tokio::test]
async fn each_bad_entry_is_refused_with_its_code_and_its_neighbours_are_kept() {
    let [a, b] = community().await;
    let (signer, stranger) = (Signer::of(&a), Signer::stranger());
    type Spoil<'a> = &'a dyn Fn(&str) -> String;
    let cases: [(&str, Spoil<'_>); 13] = [
        ("invalid_signature", &|entry| stranger.edit(entry, |_| {})),
        ("invalid_signature", &|entry| entry.replace(r#""coins":1"#, r#""coins":9"#)),
        ("invalid_signature", &|entry| entry.replace(r#""coins":1"#, r#""coins": 1"#)),
        ("unknown_author", &|entry| stranger.edit(entry, |event| stranger.start_chain(event))),
        ("unknown_author", &|entry| signer.edit(entry, |event| event["community_id"] = stranger.id().into())),
        ("out_of_order", &|entry| signer.edit(entry, |event| event["lamport"] = 1.into())),
        ("out_of_order", &|entry| signer.edit(entry, |event| event["lamport"] = (1_u64 << 60).into())),
        ("schema_unknown", &|entry| signer.edit(entry, |event| *event = json!({ "schema_version": 2 }))),
        ("malformed", &|_| "42".to_owned()),
        ("malformed", &|_| format!("{}{}", "[".repeat(5000), "]".repeat(5000))),
        ("malformed", &|entry| signer.edit(entry, |event| event["data"]["events"] = json!([]))),
        ("malformed", &|entry| signer.edit(entry, |event| event["data"]["events"][0]["actor_id"] = "a\0".into())),
        ("too_large", &|_| format!("\"{}\"", "x".repeat(ENTRY_BYTES))),
    ];
    for (code, spoil) in cases {
        a.pay_often("ada", 2).await;
        let good = entries(&a, &b).await;
        let answer = signer.push(&b, &[&good[0], &spoil(&good[1]), &good[1]]).await;
        assert_eq!((reasons(&answer), &answer["accepted"]), (vec![code], &json!(2)), "{answer}");
    }
    assert_eq!(b.coins("ada").await, 26);
    assert_agree(&[&a, &b]).await;
}

#[tokio::test]
async fn an_event_id_is_taken_in_once() {
    let [a, b] = community().await;
    let signer = Signer::of(&a);
    for (is_stored, purse) in [(false, "ada"), (false, "bo"), (true, "ada"), (true, "cy")] {
        a.pay("ada", 1).await;
        a.pay(purse, 1).await;
        let good = entries(&a, &b).await;
        let id = serde_json::from_str::<Value>(&good[0]).unwrap()["event"]["event_id"].take();
        let reuse =
            |event: &mut Value| (event["event_id"], event["data"]["events"][0]["id"]) = (id.clone(), id.clone());
        if is_stored {
            signer.push(&b, &good[..1]).await;
        }
        let answer = signer.push(&b, &[&good[0], &signer.edit(&good[1], reuse), &good[1]]).await;
        assert_eq!(reasons(&answer), ["malformed"]);
        let message = answer["rejected_reasons"][0]["message"].as_str().unwrap();
        assert!(message.ends_with(&format!("the id {}, which another event has", id.as_str().unwrap())), "{message}");
    }
    assert_eq!([b.coins("ada").await, b.coins("bo").await, b.coins("cy").await], [6, 1, 1]);
    assert_eq!(b.replica.verify().await.unwrap().events, 8);
    assert_agree(&[&a, &b]).await;
}

#[tokio::test]
async fn a_revoked_author_s_later_entry_is_void_and_what_was_built_on_it_is_kept() {
    let [a, b, rogue] = community().await;
    rogue.pay("ada", 1).await;
    rogue.sync(&a).await;
    a.replica.revoke(rogue.id()).await.unwrap();
    rogue.pay("ada", 10).await;
    rogue.sync(&b).await;
    b.pay("ada", 100).await;

    let answer = Signer::of(&b).push(&a, &entries(&b, &a).await).await;
    assert_eq!((reasons(&answer), &answer["accepted"]), (vec!["revoked_author"], &json!(1)));
    b.sync(&a).await;
    assert_eq!([a.coins("ada").await, b.coins("ada").await], [101, 101]);
    assert!(b.findings().await.iter().any(|it| matches!(it, Finding::Revoked { author, .. } if *author == rogue.id())));
}

#[tokio::test]
async fn a_bad_message_is_refused_whole_with_its_code() {
    let [a, b] = community().await;
    let (signer, community) = (Signer::of(&b), a.community().await);
    for (body, status, code) in [
        (String::new(), 400, "malformed"),
        ("{\"community_id\":".into(), 400, "malformed"),
        (json!({ "events": [] }).to_string(), 400, "malformed"),
        (json!({ "community_id": community, "events": 7 }).to_string(), 400, "malformed"),
        (json!({ "community_id": b.id(), "events": [] }).to_string(), 403, "unknown_author"),
        (json!({ "community_id": community, "events": vec![0; PAGE_ENTRIES + 1] }).to_string(), 413, "too_large"),
    ] {
        signer.call(&a, EVENTS, &body).await.is_refused(status, code);
    }

    // It is refused for its announced length, before any of it is sent.
    let endless = signer.request(&a, EVENTS, "").await.replace("length: 0", &format!("length: {}", MESSAGE_BYTES + 1));
    send(a.address, endless).await.is_refused(413, "too_large");
    assert_eq!(b.sync(&a).await, (0, 0));
}

#[tokio::test]
async fn a_damaged_store_is_found_out_and_infects_nobody() {
    let [mut a, b] = community().await;
    a.add("lunch", "apples").await;
    a.replica.write_snapshot(a.snapshots(), 0, 1).await.unwrap();
    let damage = async |a: &mut Node, old, new| {
        a.stop().await;
        // As format 1 has them, so that only the signatures can show the damage.
        crate::damage::update(a, "checksum = 0", "TRUE").await;
        for (path, mut bytes) in
            a.store_files().into_iter().filter_map(|it| Some((it.clone(), std::fs::read(it).ok()?)))
        {
            swap(&mut bytes, old, new);
            std::fs::write(path, bytes).unwrap();
        }
        a.restart(actors()).await;
    };

    damage(&mut a, "apples", "onions").await;
    assert_fails(a.replica.verify().await, ErrorKind::DbCorrupt, "did not sign");
    assert_eq!(b.try_sync(&a).await.unwrap().received.refused[0].reason, ErrorKind::InvalidSignature);

    damage(&mut a, "\"onions\"", "!onions!").await;
    assert_fails(b.try_sync(&a).await, ErrorKind::DbCorrupt, "damaged");
    assert_eq!(b.events().await, []);
}

#[tokio::test]
async fn a_sync_cut_at_any_point_loses_nothing() {
    let [a, b] = community().await;
    let proxy = Proxy::to(b.address.port());
    let (peer, mut rounds) = (a.peer(proxy.address()), 0);
    loop {
        a.pay("ada", 1).await;
        b.pay("ada", 1).await;
        proxy.hang_up_after(rounds * 97);
        let cut = a.replica.sync_with(&peer).await;
        proxy.mend();
        a.replica.sync_with(&peer).await.unwrap();
        rounds += 1;
        assert_eq!([a.coins("ada").await, b.coins("ada").await], [2 * rounds as i64; 2]);
        match cut {
            Ok(_) => break,
            cut => assert_fails(cut, ErrorKind::Peer, &proxy.address().to_string()),
        }
    }
    assert!(rounds > 40, "a whole sync took only {rounds} steps");
    assert_agree(&[&a, &b]).await;
}

#[tokio::test]
async fn a_long_sync_resumes_after_its_last_whole_page() {
    let [a, b] = community().await;
    a.pay_often("ada", PAGE_ENTRIES + 200).await;
    let proxy = Proxy::to(a.address.port());
    proxy.hang_up_after(entries(&a, &b).await.concat().len() - 50_000);
    assert_fails(b.replica.sync_with(&b.peer(proxy.address())).await, ErrorKind::Peer, "broke off");
    assert_eq!(b.coins("ada").await, PAGE_ENTRIES as i64);
    assert_eq!(b.sync(&a).await, (0, 200));
}

#[tokio::test]
async fn entries_that_wait_are_bounded_in_number_and_come_again() {
    let in_memory = || Node::with(actors(), Some("memory:".into()));
    let (a, b) = (in_memory().await, in_memory().await);
    a.replica.create_community().await.unwrap();
    a.admit(&b).await;
    a.pay_often("ada", WAITING_ENTRIES + 50).await;
    for page in entries(&a, &b).await[1..].chunks(PAGE_ENTRIES) {
        assert_eq!(Signer::of(&a).push(&b, page).await["accepted"], 0);
    }
    assert_eq!((b.replica.status().await.unwrap().waiting, b.coins("ada").await), (WAITING_ENTRIES, 0));
    b.sync(&a).await;
    assert_eq!((b.replica.status().await.unwrap().waiting, b.coins("ada").await), (0, WAITING_ENTRIES as i64 + 50));
}

#[tokio::test]
async fn entries_that_wait_are_bounded_in_size() {
    let [a, b] = community().await;
    a.pay_often("ada", 4).await;
    let (signer, mut waiting) = (Signer::of(&a), Vec::new());
    for entry in &entries(&a, &b).await[1..] {
        let large = signer.edit(entry, |event| event["padding"] = "x".repeat(WAITING_BYTES / 3).into());
        waiting.push(signer.push(&b, &[large]).await["waiting"].take());
    }
    assert_eq!(waiting, [1, 2, 2]);
}
