//! The streams of a cluster as format 1 wrote them, which every later release must read. The files never change.
//!
//! `ENSUE_FREEZE=FILE` keeps what today's code writes, for the fixture of a new format.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ensue::Runtime;
use ensue::follow::{BoxError, Reaction};
use ensue_nats::Nats;
use frozen::jar::{Fill, Filled, Jar};
use frozen::member::{Member, Rename, Settle};
use futures_util::TryStreamExt;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use xxhash_rust::xxh3::xxh3_64;

use crate::support::{Site, until};

ensue::actors!("tests/cluster/frozen/format-1.actor");

const FORMAT_1: &str = include_str!("format-1.json");
const JARS: [&str; 6] = ["a", "b", "c", "d", "é", "f.*"];
const SETTINGS: [&str; 5] = ["deny_delete", "deny_purge", "allow_direct", "max_msgs_per_subject", "metadata"];

/// Names and subjects are without the cluster's name.
#[derive(Serialize, Deserialize)]
struct Stream {
    name: String,
    subject: String,
    settings: Map<String, Value>,
    /// Each one's subject, and its payload in Base64.
    messages: Vec<(String, String)>,
}

/// A node, and the coins that its reaction has been told of.
struct Node(Runtime, Arc<Mutex<Vec<i64>>>);

impl Node {
    async fn start(site: &Site) -> Self {
        let told = Arc::<Mutex<Vec<i64>>>::default();
        let list = Arc::clone(&told);
        let note = move |filled: Filled, _: Reaction| {
            list.lock().unwrap().push(filled.coins);
            async { Ok::<_, BoxError>(()) }
        };
        let builder = Runtime::builder().actor::<Jar>().actor::<Member>().reaction("note", note);
        Self(builder.nats().connect(&site.url("a")).await.unwrap(), told)
    }

    async fn finish(self) -> Vec<i64> {
        self.0.wait_for("note", &self.0.cursor().await.unwrap(), Duration::from_secs(120)).await.unwrap();
        self.0.shutdown().await;
        self.1.lock().unwrap().clone()
    }
}

fn site() -> Site {
    Site::new().with("partitions=3")
}

async fn write_the_story(site: &Site) {
    let node = Node::start(site).await;
    for (coins, label) in (1..).zip(JARS) {
        assert!(node.0.send(label, Fill { coins }).command_id("first").await.unwrap().is_accepted());
    }
    assert!(node.0.send("ann", Settle { town: "Åre".into() }).await.unwrap().is_accepted());
    assert!(node.0.send("ann", Rename { handle: "anna".into() }).await.unwrap().is_accepted());
    assert_eq!(node.finish().await.len(), JARS.len());
}

async fn check_the_story(site: &Site) -> Vec<ensue::Recorded> {
    let node = Node::start(site).await;
    let runtime = &node.0;
    for (coins, label) in (1..).zip(JARS) {
        assert_eq!(runtime.fetch::<Jar>(label).await.unwrap().state.coins, coins);
    }
    assert_eq!(runtime.find(Jar::COINS.gt(4)).await.unwrap(), ["f.*", "é"]);
    assert_eq!(runtime.find_json("member", r#"{"town":"Åre"}"#).await.unwrap(), ["anna"]);

    let events: Vec<_> = runtime.events().stream().try_collect().await.unwrap();
    let settled = events.iter().find(|event| event.actor_id() == "ann").unwrap().id();
    assert_eq!(events.len(), 8);
    assert_eq!(runtime.fetch::<Member>("anna").await.unwrap().state.town, "Åre");
    assert_eq!(runtime.fetch::<Member>("ann").await.unwrap().state.town, "");
    assert_eq!(runtime.fetch::<Member>("ann").as_of(settled).await.unwrap().state.town, "Åre");

    let fill = async |coins, id| runtime.send("b", Fill { coins }).command_id(id).await.unwrap().accepted().unwrap();
    assert_eq!([fill(2, "first").await.state.coins, fill(40, "second").await.state.coins], [2, 42]);
    assert_eq!(node.finish().await, [40]);
    events
}

async fn dump(site: &Site) -> Vec<Stream> {
    let (mut streams, relative) = (Vec::new(), |text: &Value| text.as_str().unwrap()[site.name.len() + 1..].to_owned());
    for name in ["log-0", "log-1", "log-2", "state"] {
        let info = site.api(&format!("STREAM.INFO.{}-{name}", site.name), Value::Null).await;
        let (config, mut messages, mut next) = (&info["config"], Vec::new(), 1);
        while next <= info["state"]["last_seq"].as_u64().unwrap() {
            let which = json!({ "seq": next, "next_by_subj": config["subjects"][0] });
            let found = site.api(&format!("STREAM.MSG.GET.{}-{name}", site.name), which).await["message"].take();
            messages.push((relative(&found["subject"]), found["data"].as_str().unwrap().to_owned()));
            next = found["seq"].as_u64().unwrap() + 1;
        }
        let mut settings: Map<_, _> = SETTINGS.iter().map(|&key| (key.to_owned(), config[key].clone())).collect();
        settings["metadata"].as_object_mut().unwrap().retain(|key, _| key.starts_with("ensue."));
        streams.push(Stream { name: name.into(), subject: relative(&config["subjects"][0]), settings, messages });
    }
    streams
}

async fn restore(streams: &str) -> Site {
    let site = site();
    let client = site.client().await;
    for Stream { name, subject, settings, messages } in serde_json::from_str::<Vec<_>>(streams).unwrap() {
        let (name, mut config) = (format!("{}-{name}", site.name), Value::Object(settings));
        (config["name"], config["subjects"]) = (json!(name), json!([format!("{}.{subject}", site.name)]));
        config["num_replicas"] = 3.into();
        site.api(&format!("STREAM.CREATE.{name}"), config).await;
        for (place, (subject, payload)) in messages.into_iter().enumerate() {
            let (mut headers, payload) = (async_nats::HeaderMap::new(), BASE64_STANDARD.decode(payload).unwrap());
            headers.insert("Nats-Msg-Id", place.to_string());
            until("a stored message", async || {
                let subject = format!("{}.{subject}", site.name);
                let reply = client.request_with_headers(subject, headers.clone(), payload.clone().into()).await.ok()?;
                serde_json::from_slice::<Value>(&reply.payload).ok().filter(|reply| reply["error"].is_null())
            })
            .await;
        }
    }
    site
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cluster_of_format_1_opens_whole() {
    assert_eq!(
        [FORMAT_1, include_str!("format-1.actor")].map(|file| xxh3_64(file.as_bytes())),
        [18_017_323_030_936_841_703, 2_872_311_614_619_144_580]
    );
    let first = check_the_story(&restore(FORMAT_1).await).await.remove(0);
    assert_eq!(
        [first.id().to_string(), first.created_on().to_string()],
        ["01MABB3DWD1WH2447T082TBJ9B", "2026-12-21T03:42:38.989378Z"]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cluster_is_made_again_from_its_streams_alone() {
    let site = site();
    write_the_story(&site).await;
    let streams = serde_json::to_string_pretty(&dump(&site).await).unwrap() + "\n";
    check_the_story(&restore(&streams).await).await;
    if let Some(file) = std::env::var_os("ENSUE_FREEZE") {
        std::fs::write(file, streams).unwrap();
    }
}
