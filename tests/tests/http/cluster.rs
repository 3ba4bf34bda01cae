//! The API over several partitions, where a cursor is more than a number.

use serde_json::{Value, json};

use crate::server::{Server, each, program};
use crate::streams::frames;

fn node() -> Server {
    Server::of(&mut program("simulated:", "serve"))
}

#[test]
fn pages_and_streams_cross_partitions() {
    let server = node();
    let opened: Value =
        (0..12).map(|n| server.open_account(&n.to_string(), 0)["results"][0]["events"][0]["id"].take()).collect();
    let log = server.walk("/events", "?limit=5");
    assert_eq!(each(&log, "/id"), opened);
    assert!(log.iter().any(|event| event["_partition"] != log[0]["_partition"]));
    let mut backwards = server.walk("/events", "?limit=5&newestFirst=true");
    let newest = backwards[0]["_cursor"].as_str().unwrap().to_owned();
    backwards.reverse();
    assert_eq!(each(&backwards, "/id"), opened);

    let resumed = frames(&server, "", &[("Last-Event-ID", log[8]["_cursor"].as_str().unwrap())]).skip(1);
    assert_eq!(
        resumed.take(3).map(|(_, event)| event["id"].clone()).collect::<Vec<_>>(),
        opened.as_array().unwrap()[9..]
    );
    let mut live = frames(&server, &format!("?since={newest}"), &[]).skip(1);
    for amount in 1..=7 {
        server.send("account.deposit/3", json!({ "amount": amount }));
    }
    assert_eq!(live.next().unwrap().1["data"]["amount"], 1);
    server.get("/events/stream?since=0.99").problem(404, "unknown_event");
    let of_another_history = newest.replace(log[11]["id"].as_str().unwrap(), "01KDWPVNG0X51Y8QZCREK78XDM");
    server.get(&format!("/events/stream?since={of_another_history}")).problem(410, "log_went_back");
    server.get(&format!("/events?since={of_another_history}")).problem(410, "log_went_back");

    let balances = |query| each(&server.walk("/actors/account/3/history", query), "/state/balance");
    assert_eq!(balances("?limit=3"), json!([0, 1, 3, 6, 10, 15, 21, 28]));
    assert_eq!(balances("?limit=3&newestFirst=true"), json!([28, 21, 15, 10, 6, 3, 1, 0]));
}

#[test]
fn the_status_and_an_expected_sequence_are_served() {
    let server = node();
    let event = server.open_account("A", 5)["results"][0]["events"][1].take();
    let partitions = server.get("/cluster").ok()["partitions"].take();
    let home = &partitions[event["_partition"].as_u64().unwrap() as usize];
    assert_eq!((&home["sequence"], &event["_partitionSequence"]), (&json!(2), &json!(2)));

    let deposit = |at| {
        server.post("/commands/account.deposit/A", &[("Expected-Partition-Sequence", at)], &json!({ "amount": 1 }))
    };
    deposit("2").ok();
    deposit("2").problem(412, "sequence_mismatch");
    deposit("-1").problem(400, "invalid_request");
    Server::start("").get("/cluster").problem(404, "no_cluster");
}

#[cfg(feature = "servers")]
#[test]
fn lost_servers_show_in_health_status_and_metrics() {
    let mut nats = ensue_test_servers::Nats::cluster();
    let server = Server::of(&mut program(&format!("{}&partitions=1&timeout=40s", nats.url("bank")), "serve"));
    let shows = |path: &str, status: u16, text: &str| {
        crate::server::eventually(|| match server.get(path) {
            reply if reply.status == status && reply.text.contains(text) => Ok(()),
            reply => Err(reply.text),
        });
    };
    shows("/health", 200, r#"{"status":"ok"}"#);
    shows("/metrics", 200, "ensue_cluster_missing_replicas{partition=\"0\"} 0\n");

    nats.kill(2);
    shows("/health", 200, r#""degraded":true"#);
    shows("/cluster", 200, r#""missing_replicas":["n2"]"#);
    shows("/metrics", 200, "ensue_cluster_missing_replicas{partition=\"0\"} 1\n");
    nats.kill(1);
    shows("/health", 503, "unavailable");
}
