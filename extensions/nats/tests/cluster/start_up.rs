//! What a node checks before it joins.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use ensue::adapter::contract::Author;
use ensue_test_servers::Nats;
use serde_json::{Value, json};

use crate::support::{Site, assert_refused, assert_works, payloads, write};

#[tokio::test(flavor = "multi_thread")]
async fn servers_that_do_not_flush_are_refused_when_that_can_be_seen() {
    let checked = |nats: &Nats, site: &Site, user: &str| {
        format!("{}&durability=checked&system_user={user}&system_password={}", site.url("a"), nats.password())
    };
    let (durable, careless) = (Nats::shared(), Nats::alone(""));
    let (site, development) = (Site::new(), Site::on(&careless));
    assert_refused(&checked(durable, &site, "ensue"), "not in the NATS servers' system account").await;
    assert_works(&checked(durable, &site, "system")).await;
    assert_refused(&checked(&careless, &development, "system"), "set `sync_interval: always`").await;
    assert_works(&format!("{}&durability=checked", development.url("a"))).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_old_server_or_one_without_jetstream_is_refused() {
    for (version, words) in [("2.9.10", "is version `2.9.10`, and Ensue needs 2.12"), ("2.15.1", "without JetStream")] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("nats://{}", listener.local_addr().unwrap());
        std::thread::spawn(move || {
            let (mut client, _) = listener.accept().unwrap();
            write!(client, "INFO {}\r\n", json!({ "version": version, "max_payload": 1 << 20 })).unwrap();
            let pings = BufReader::new(&client).lines().map_while(Result::ok).filter(|line| line == "PING");
            pings.for_each(|_| drop((&client).write_all(b"PONG\r\n")));
        });
        assert_refused(&url, words).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn streams_that_do_not_fit_are_refused() {
    let site = Site::new();
    let (node, log) = (site.store("a").await, site.log());
    assert_refused(&site.url("a"), "another node has it").await;
    node.close().await;
    assert_refused(&format!("{}&partitions=2", site.url("a")), "has 1 partitions, and cannot have 2").await;

    let mut config = site.api(&format!("STREAM.INFO.{log}"), Value::Null).await["config"].take();
    assert_eq!(
        (&config["num_replicas"], &config["deny_delete"], &config["deny_purge"]),
        (&json!(3), &json!(true), &json!(true))
    );
    config["max_age"] = json!(3_600_000_000_000_u64);
    site.api(&format!("STREAM.UPDATE.{log}"), config).await;
    assert_refused(&site.url("a"), "the `max_age` of the stream").await;
    site.api(&format!("STREAM.DELETE.{log}"), Value::Null).await;
    assert_refused(&format!("{}&timeout=3s", site.url("a")), "is missing; restore it").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn nodes_that_start_together_make_one_cluster() {
    let site = Site::new();
    let (a, b, c) = tokio::join!(site.store("a"), site.store("b"), site.store("guest"));
    write(&*a, &mut Author::default(), [1]).await;
    assert_eq!([payloads(&*b).await, payloads(&*c).await], [["1"], ["1"]]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cluster_that_has_lost_its_state_is_not_made_anew() {
    let site = Site::new();
    let state = format!("{}-state", site.name);
    let lose_state = async || site.api(&format!("STREAM.DELETE.{state}"), Value::Null).await;
    site.store("a").await.close().await;
    lose_state().await;
    assert_refused(&format!("{}&partitions=2", site.url("a")), "has 1 partitions, and cannot have 2").await;

    // With nothing in its logs, it is only a cluster whose making was cut short.
    assert_works(&site.url("b")).await;
    lose_state().await;
    assert_refused(&format!("{}&partitions=2&timeout=3s", site.url("a")), &format!("`{state}` is missing")).await;
    let streams = site.api("STREAM.NAMES", json!({ "subject": format!("{}.>", site.name) })).await;
    assert_eq!(streams["streams"], json!([site.log()]));
}

#[tokio::test(flavor = "multi_thread")]
async fn more_replicas_than_servers_are_refused_by_name() {
    assert_refused(&Site::new().with("replicas=5").url("a"), "`replicas` asks for 5 servers").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stray_message_in_a_log_stops_nobody() {
    let (site, mut author) = (Site::new(), Author::default());
    let (store, client) = (site.store("a").await, site.client().await);
    for (number, stray) in [(1, "hello"), (2, "")] {
        write(&*store, &mut author, [number]).await;
        client.request(format!("{}.log.0", site.name), stray.into()).await.unwrap();
    }
    assert_eq!(payloads(&*store).await, ["1", "2"]);
    store.close().await;
    write(&*site.store("a").await, &mut author, [3]).await;
    assert_eq!(payloads(&*site.store("b").await).await, ["1", "2", "3"]);
}
