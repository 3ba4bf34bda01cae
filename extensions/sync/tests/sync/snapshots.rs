//! Snapshots of a whole replica, and members that start from them.

use std::fs::File;
use std::time::{Duration, SystemTime};

use axum::response::Response;
use ensue_sync::{ErrorKind, NodeKey, Replicate, Server, snapshots_in};
use ensue_test_servers::Proxy;
use futures_util::FutureExt;
use serde_json::{Value, json};

use crate::support::model::{Change, actors};
use crate::support::wire::Signer;
use crate::support::{Node, assert_agree, assert_fails, community, serve};

#[tokio::test]
async fn snapshot_roundtrip() {
    let [a, b] = community().await;
    a.add("lunch", "figs").await;
    b.add("lunch", "rice").await;
    b.runtime().send("bo", Change { coins: 7 }).command_id("wage").await.unwrap().accepted().unwrap();
    b.sync(&a).await;
    let written = b.replica.write_snapshot(b.snapshots(), 0, 7).await.unwrap().unwrap();
    assert_eq!(snapshots_in(b.snapshots()).await.unwrap(), std::slice::from_ref(&written));
    assert_eq!(b.snapshots().read_dir().unwrap().count(), 1);

    let copy = Node::new().await;
    assert!(copy.replica.start_from_snapshot(a.community().await, &written.path).await.unwrap());
    assert_eq!((copy.items("lunch").await, copy.coins("bo").await), (b.items("lunch").await, 7));
    assert_eq!(copy.baskets_with("rice").await, ["lunch"]);
    assert_eq!(copy.replica.status().await.unwrap().clock, b.replica.status().await.unwrap().clock);
    assert!(copy.runtime().send("bo", Change { coins: 7 }).command_id("wage").await.is_err());
}

#[tokio::test]
async fn snapshot_assisted_join() {
    let [a, b] = community().await;
    a.pay_often("ada", 300).await;
    a.replica.write_snapshot(a.snapshots(), 0, 7).await.unwrap();
    a.pay_often("ada", 5).await;
    b.sync(&a).await;
    let (quick, slow) = (Node::new().await, Node::new().await);
    a.replica.invite(slow.id()).await.unwrap();
    let joined = a.admit(&quick).await;
    assert_eq!((joined.from_snapshot, joined.synced.received.accepted, quick.coins("ada").await), (true, 7, 305));

    b.sync(&a).await;
    let joined = slow.peer(b.address).join(a.community().await).await.unwrap();
    assert_eq!((joined.from_snapshot, joined.synced.received.accepted), (false, 311));

    quick.pay("ada", 1).await;
    assert!(quick.replica.status().await.unwrap().is_backfilling);
    assert!(quick.replica.backfill_from(&quick.peer(b.address)).await.unwrap());
    quick.sync(&slow).await;
    assert_eq!([quick.coins("ada").await, slow.coins("ada").await], [306, 306]);
    assert_agree(&[&quick, &slow]).await;
}

#[tokio::test]
async fn an_event_from_before_the_snapshot_that_comes_late_takes_its_place() {
    let [a, b] = community().await;
    a.write("replayed", "0").await;
    b.sync(&a).await;
    b.write("replayed", "x").await;
    a.pay_often("ada", 10).await;
    a.write("replayed", "a").await;
    a.replica.write_snapshot(a.snapshots(), 0, 7).await.unwrap();
    let late = Node::new().await;
    assert!(a.admit(&late).await.from_snapshot);
    b.sync(&a).await;
    late.sync(&a).await;
    assert!(late.replica.backfill_from(&late.peer(a.address)).await.unwrap());
    assert_eq!(late.state("replayed", "log").await["text"], "0xa");
}

#[tokio::test]
async fn a_damaged_or_foreign_snapshot_is_refused_and_the_log_serves() {
    let ([a], [other]) = (community().await, community().await);
    a.add("lunch", "apples").await;
    let path = a.replica.write_snapshot(a.snapshots(), 0, 7).await.unwrap().unwrap().path;
    let (text, empty, community) = (std::fs::read_to_string(&path).unwrap(), Node::new().await, a.community().await);
    assert_fails(
        empty.replica.start_from_snapshot(other.community().await, &path).await,
        ErrorKind::UnknownAuthor,
        "is not of",
    );
    for (damaged, code) in [
        (text[..text.len() / 2].to_owned(), ErrorKind::Malformed),
        (text.replacen(r#""schema_version":1"#, r#""schema_version":2"#, 1), ErrorKind::SchemaUnknown),
        (text.replace("apples", "onions"), ErrorKind::InvalidSignature),
    ] {
        std::fs::write(&path, damaged).unwrap();
        assert_fails(empty.replica.start_from_snapshot(community, &path).await, code, "the snapshot");
    }
    assert!(!a.admit(&empty).await.from_snapshot);
    assert_eq!(empty.items("lunch").await, ["apples"]);
}

#[tokio::test]
async fn a_signed_snapshot_whose_parts_do_not_fit_is_refused() {
    let [a] = community().await;
    a.pay("ada", 1).await;
    let (signer, empty, community) = (Signer::of(&a), Node::new().await, a.community().await);
    let path = a.snapshots().with_extension("edited");
    let written =
        async || std::fs::read_to_string(a.replica.write_snapshot(a.snapshots(), 0, 1).await.unwrap().unwrap().path);
    let with_a_state = written().await.unwrap();
    // Once something is pruned, a snapshot has rows.
    a.prune(&[]).await;
    a.pay("ada", 1).await;
    let with_rows = written().await.unwrap();

    type Spoil<'a> = &'a dyn Fn(&mut Vec<Value>, usize);
    let claim = |stream: &Value| {
        let by = json!({ "rename": [{ "lamport": 9, "id": stream }, "A".repeat(43)] });
        json!({ "fact": { "claim": { "name": { "actor": "camp.purse", "id": "bo" }, "stream": stream, "by": by } } })
    };
    let cases: [(&str, &str, Spoil<'_>); 11] = [
        (&with_a_state, "is another actor's", &|lines, last| lines[last]["base"]["name"]["id"] = "bo".into()),
        (&with_a_state, "cannot be stored", &|lines, last| lines[last]["base"]["name"]["actor"] = "$replica".into()),
        (&with_a_state, "is repeated", &|lines, last| lines.push(lines[last].clone())),
        (&with_a_state, "a fact follows", &|lines, _| lines.push(lines[1].clone())),
        (&with_rows, "is not of", &|lines, last| lines[last]["row"]["name"]["id"] = "bo".into()),
        (&with_rows, "twice", &|lines, last| lines.push(lines[last].clone())),
        (&with_rows, "out of order", &|lines, last| lines.swap(last - 1, last)),
        (&with_rows, "out of range", &|lines, last| lines[last]["row"]["version"] = u64::MAX.into()),
        (&with_a_state, "out of range", &|lines, last| lines[last]["base"]["base"]["covers"] = u64::MAX.into()),
        (&with_a_state, "out of range", &|lines, _| lines[0]["chains"]["lamport"] = u64::MAX.into()),
        (&with_rows, "never created", &|lines, last| lines.insert(1, claim(&lines[last]["row"]["stream"]))),
    ];
    for (file, words, spoil) in cases {
        let spoil = |lines: &mut Vec<Value>| spoil(lines, file.lines().count() - 2);
        std::fs::write(&path, signer.edit_snapshot(file, spoil)).unwrap();
        assert_fails(empty.replica.start_from_snapshot(community, &path).await, ErrorKind::Malformed, words);
    }
    std::fs::write(&path, signer.edit_snapshot(&with_rows, |_| {})).unwrap();
    assert!(empty.replica.start_from_snapshot(community, &path).await.unwrap());
    assert_eq!(empty.coins("ada").await, 2);
}

#[tokio::test]
async fn a_join_cut_at_any_point_can_be_run_again() {
    let [a] = community().await;
    a.pay_often("ada", 3).await;
    let (proxy, community) = (Proxy::to(a.address.port()), a.community().await);
    a.replica.write_snapshot(a.snapshots(), 0, 7).await.unwrap();
    let newcomer = Node::with(actors(), Some("memory:".into())).await;
    a.replica.invite(newcomer.id()).await.unwrap();
    for step in 0.. {
        proxy.hang_up_after(step * 211);
        match newcomer.peer(proxy.address()).join(community).await {
            Ok(_) => break,
            cut => assert_fails(cut, ErrorKind::Peer, ""),
        }
    }
    newcomer.pay("ada", 1).await;
    assert_eq!((newcomer.sync(&a).await, a.coins("ada").await), ((1, 0), 4));
}

#[tokio::test]
async fn what_a_dead_process_left_unfinished_is_cleared_away() {
    let [a] = community().await;
    std::fs::create_dir(a.snapshots()).unwrap();
    let files =
        [(".unfinished-snapshot-dead", 2), (".unfinished-snapshot-busy", 0), ("notes.txt", 2)].map(|(name, hours)| {
            let path = a.snapshots().join(name);
            File::create(&path).unwrap().set_modified(SystemTime::now() - Duration::from_hours(hours)).unwrap();
            path
        });
    a.replica.write_snapshot(a.snapshots(), 0, 1).await.unwrap();
    assert_eq!(files.map(|path| path.exists()), [false, true, true]);
}

#[tokio::test]
async fn a_snapshot_that_is_not_the_server_s_own_is_passed_over() {
    let [a, rogue] = community().await;
    a.replica.revoke(rogue.id()).await.unwrap();
    rogue.pay("ada", 1000).await;
    let forged = std::fs::read(rogue.replica.write_snapshot(rogue.snapshots(), 0, 1).await.unwrap().unwrap().path);
    let forged = forged.unwrap();
    a.pay("ada", 1).await;
    let own = a.replica.write_snapshot(a.snapshots(), 0, 1).await.unwrap().unwrap();
    assert!(own.path.metadata().unwrap().len() >= forged.len() as u64);
    let swap = axum::middleware::map_response(move |response: Response| {
        let is_snapshot = response.headers().contains_key("ensue-length");
        std::future::ready(response.map(|body| if is_snapshot { forged.clone().into() } else { body }))
    });
    let address = serve(Server::new(&a.replica).unwrap().snapshots(a.snapshots()).router().layer(swap)).await;

    let late = Node::new().await;
    a.replica.invite(late.id()).await.unwrap();
    assert!(!late.peer(address).join(a.community().await).await.unwrap().from_snapshot);
    assert_eq!(late.coins("ada").await, 1);
}

#[tokio::test]
async fn another_replica_s_snapshot_in_the_folder_displaces_none() {
    let ([a], [other]) = (community().await, community().await);
    other.pay_often("bo", 9).await;
    let foreign = other.replica.write_snapshot(a.snapshots(), 0, 1).await.unwrap().unwrap();
    let mut written = Vec::new();
    for _ in 0..3 {
        a.pay("ada", 1).await;
        written.extend(a.replica.write_snapshot(a.snapshots(), 0, 2).await.unwrap());
    }
    assert_eq!(snapshots_in(a.snapshots()).await.unwrap(), [&written[1..], &[foreign]].concat());
    assert!(a.admit(&Node::new().await).await.from_snapshot);
}

#[tokio::test]
async fn a_pruned_peer_with_no_snapshot_says_what_to_do() {
    let [a] = community().await;
    a.pay("ada", 1).await;
    a.prune(&[]).await;
    std::fs::remove_dir_all(a.snapshots()).unwrap();
    let (late, community) = (Node::new().await, a.community().await);
    a.replica.invite(late.id()).await.unwrap();
    assert_fails(late.peer(a.address).join(community).await, ErrorKind::Pruned, "run `replica snapshot` there");
    a.replica.write_snapshot(a.snapshots(), 0, 1).await.unwrap();
    assert!(late.peer(a.address).join(community).await.unwrap().from_snapshot);
}

#[tokio::test]
async fn a_store_with_part_of_a_snapshot_is_refused() {
    let (a, mut late) = (Node::with(actors(), Some("memory:".into())).await, Node::new().await);
    let community = a.replica.create_community().await.unwrap();
    for purse in 0..1001 {
        a.pay(&purse.to_string(), 1).await;
    }
    let path = a.replica.write_snapshot(a.snapshots(), 0, 1).await.unwrap().unwrap().path;
    let mut install = Box::pin(late.replica.start_from_snapshot(community, path));
    while !matches!(tokio::time::timeout(Duration::from_secs(1), late.replica.status()).await, Ok(Err(_))) {
        assert!(install.as_mut().now_or_never().is_none());
        tokio::task::yield_now().await;
    }
    drop(install);

    let advice = "delete its store and join again";
    assert_fails(late.replica.status().await, ErrorKind::NotAllowed, advice);
    assert_fails(late.replica.create_community().await, ErrorKind::NotAllowed, advice);
    late.stop().await;
    let store = format!("sqlite://{}", late.store_files()[0].display());
    let refusal = actors().replica(NodeKey::generate().unwrap()).connect(&store).await.map(drop).unwrap_err();
    assert!(refusal.to_string().contains(advice), "{refusal}");
}
