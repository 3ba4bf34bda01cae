//! The bus, beside a store that is not a cluster.

use async_nats::{Client, HeaderMap};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ensue::Recorded;
use ensue::adapter::{Bus, Settlement, StoreErrorKind};
use ensue_nats::NatsBus;
use futures_util::{StreamExt, TryStreamExt};
use serde_json::{Value, json};

use crate::ledger::account::{Account, Change, ChangeOften};
use crate::support::{Site, accounts, until};

async fn enqueue(site: &Site, client: &Client, reply_to: &str, body: &[u8]) {
    let mut headers = HeaderMap::new();
    headers.insert("Ensue-Reply-To", reply_to);
    client.request_with_headers(format!("{}.commands", site.name), headers, body.to_vec().into()).await.unwrap();
}

async fn wait_for_count(site: &Site, stream: &str, count: u64) {
    let info = format!("STREAM.INFO.{}-{stream}", site.name);
    until(&info, async || (site.api(&info, Value::Null).await["state"]["messages"] == count).then_some(())).await;
}

/// The subject, headers and body of a stored message.
async fn message(site: &Site, stream: &str, sequence: u64) -> (String, String, Vec<u8>) {
    let found =
        &site.api(&format!("STREAM.MSG.GET.{}-{stream}", site.name), json!({ "seq": sequence })).await["message"];
    let decoded = |key: &str| BASE64_STANDARD.decode(found[key].as_str().unwrap_or_default()).unwrap();
    (found["subject"].as_str().unwrap().into(), String::from_utf8(decoded("hdrs")).unwrap(), decoded("data"))
}

#[tokio::test(flavor = "multi_thread")]
async fn commands_come_in_and_their_events_go_out() {
    let site = Site::new();
    let (bus, client) = (NatsBus::connect(&site.url("guest")).await.unwrap(), site.client().await);
    let inbox = client.new_inbox();
    let mut replies = client.subscribe(inbox.clone()).await.unwrap();
    let command =
        |amount: i64| json!({ "id": "A", "topic": "account.change", "command": { "amount": amount } }).to_string();
    for body in [command(5), command(-9), command(2)] {
        enqueue(&site, &client, &inbox, body.as_bytes()).await;
    }

    let runtime = accounts().commands_from(bus.clone()).events_to("out", bus).connect("memory:").await.unwrap();
    for outcome in ["accepted", "rejected", "accepted"] {
        let reply: Value = serde_json::from_slice(&replies.next().await.unwrap().payload).unwrap();
        assert_eq!(reply["results"][0]["outcome"], outcome, "{reply}");
    }
    assert_eq!(runtime.fetch::<Account>("A").await.unwrap().state.balance, 7);
    wait_for_count(&site, "commands", 0).await;
    wait_for_count(&site, "events", 2).await;
    let (subject, headers, body) = message(&site, "events", 2).await;
    let event: Value = serde_json::from_slice(&body).unwrap();
    assert_eq!((subject, &event["data"]["amount"]), (format!("{}.events.account.changed", site.name), &json!(2)));
    assert!(headers.contains(&format!("Nats-Msg-Id: {}", event["id"].as_str().unwrap())), "{headers}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_malformed_message_is_answered_and_set_aside() {
    let site = Site::new();
    let (bus, client) = (NatsBus::connect(&site.url("guest")).await.unwrap(), site.client().await);
    let _runtime = accounts().commands_from(bus).connect("memory:").await.unwrap();
    let inbox = format!("{}.replies.mine", site.name);
    let mut replies = client.subscribe(inbox.clone()).await.unwrap();
    let largest = vec![b'x'; (1 << 20) - 100];
    let bodies = [&b""[..], b"\xff\x00", br#"{"id":"A","topic":"no\r\nsuch"}"#, &largest];
    for (sequence, body) in (1..).zip(bodies) {
        enqueue(&site, &client, &inbox, body).await;
        let reply: Value = serde_json::from_slice(&replies.next().await.unwrap().payload).unwrap();
        let (_, headers, kept) = message(&site, "refused", sequence).await;
        assert!(headers.contains(reply["error"]["code"].as_str().unwrap()), "{headers}");
        assert!(body.starts_with(&kept) && kept.len() >= body.len().min(1_000_000));
    }

    // A reply to this subject would be stored as an event.
    enqueue(&site, &client, &format!("{}.events.forged", site.name), b"{").await;
    wait_for_count(&site, "refused", 5).await;
    wait_for_count(&site, "commands", 0).await;
    wait_for_count(&site, "events", 0).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_message_that_fails_for_now_comes_again_with_its_id() {
    let site = Site::new();
    let (bus, client) = (NatsBus::connect(&site.url("guest")).await.unwrap(), site.client().await);
    for body in [b"same", b"same"] {
        enqueue(&site, &client, "", body).await;
    }
    let (first, second) = (bus.receive().await.unwrap(), bus.receive().await.unwrap());
    let id = first.id().to_owned();
    assert_ne!(id, second.id());
    first.settle(Settlement::Again).await.unwrap();
    let again = until("the message", async || bus.receive().await.ok()).await;
    assert_eq!((again.id(), again.body()), (&*id, &b"same"[..]));

    // The second has been in hand for longer, and must not come again while it is.
    drop(again);
    assert_eq!(until("the dropped message", async || bus.receive().await.ok()).await.id(), id);
    second.settle(Settlement::Answered("{}".into())).await.unwrap();
    wait_for_count(&site, "commands", 1).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn events_that_are_published_again_are_stored_once_and_in_order() {
    let (site, runtime) = (Site::new(), accounts().connect("memory:").await.unwrap());
    assert!(runtime.send("A", ChangeOften { amounts: vec![1; 300] }).await.unwrap().is_accepted());
    assert!(runtime.send("A", Change { amount: 1, tag: "x".repeat(1 << 20) }).await.unwrap().is_accepted());
    let events: Vec<Recorded> = runtime.events().stream().try_collect().await.unwrap();

    let bus = NatsBus::new(&site.url("guest")).unwrap();
    for count in [20, 300] {
        until("the events", async || bus.publish(&events[..count]).await.ok()).await;
    }
    wait_for_count(&site, "events", 300).await;
    for sequence in [1, 20, 21, 150, 151, 300] {
        let event: Value = serde_json::from_slice(&message(&site, "events", sequence).await.2).unwrap();
        assert_eq!(event["_sequence"], sequence);
    }
    let error = bus.publish(&events[300..]).await.unwrap_err();
    assert!(error.kind() == StoreErrorKind::Refused && error.to_string().contains("`max_payload`"), "{error}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_message_whose_headers_the_client_cannot_parse_is_set_aside() {
    let site = Site::new();
    let (bus, client) = (NatsBus::connect(&site.url("guest")).await.unwrap(), site.client().await);
    let mut replies = client.subscribe("_INBOX.garbled").await.unwrap();
    enqueue(&site, &client, "", b"older").await;
    let older = until("a message", async || bus.receive().await.ok()).await;

    let garbled =
        [&b"NATS/1.0\r\nEnsue-Reply-To: _INBOX.garbled\r\nA: \xff"[..], b"NATS/1.0\r\na b: c", b"NATS/1.0\r\na"];
    for headers in garbled {
        site.publish_raw("commands", &[headers, b"\r\n\r\n"].concat(), b"garbled");
    }
    site.publish_raw("commands", b"NATS/1.0 408\r\nA: b\r\n c\r\n\r\n", b"unusual");
    let unusual =
        until("the sound message", async || bus.receive().await.ok().filter(|next| next.id() != older.id())).await;
    assert_eq!(unusual.body(), b"unusual");
    let asking = async {
        loop {
            drop(bus.receive().await);
        }
    };
    tokio::select! {
        () = wait_for_count(&site, "commands", 2) => {}
        () = asking => {}
    }
    wait_for_count(&site, "refused", 3).await;
    let (_, headers, body) = message(&site, "refused", 1).await;
    assert!(headers.contains("headers are not UTF-8") && body == b"garbled", "{headers}");
    assert!(headers.contains(str::from_utf8(&replies.next().await.unwrap().payload).unwrap()));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_prefetched_message_is_kept_only_while_its_process_is_at_work() {
    let site = Site::new();
    let (bus, client) = (NatsBus::connect(&site.url("guest")).await.unwrap(), site.client().await);
    for body in ["first", "second", "third"] {
        enqueue(&site, &client, "", body.as_bytes()).await;
    }
    let first = until("a message", async || bus.receive().await.ok()).await;
    // Longer than NATS waits for word of a message.
    tokio::time::sleep(std::time::Duration::from_secs(12)).await;
    let consumer = site.api(&format!("CONSUMER.INFO.{}-commands.ensue", site.name), Value::Null).await;
    assert_eq!(consumer["delivered"]["consumer_seq"], 3);
    for delivery in [first, bus.receive().await.unwrap()] {
        delivery.settle(Settlement::Answered("{}".into())).await.unwrap();
    }

    let other = NatsBus::connect(&site.url("guest")).await.unwrap();
    let left = until("the message that was left", async || {
        tokio::time::timeout(std::time::Duration::from_secs(30), other.receive()).await.ok()?.ok()
    });
    assert_eq!(left.await.body(), b"third");
}
