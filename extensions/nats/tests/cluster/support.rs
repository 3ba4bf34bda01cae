//! Empty clusters, and ways to look at them from outside.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::{Client, ConnectOptions};
use ensue::adapter::contract::Author;
use ensue::adapter::{Batch, Commit, Name, Range, Store, StoreError};
use ensue::{Builder, Runtime};
use ensue_nats::__private::Cluster;
use ensue_nats::{Nats as _, NatsCluster};
use ensue_test_servers::Nats;
use serde_json::Value;
use tempfile::TempDir;

use crate::ledger::account::Account;

/// A name that nobody has used on some servers, and folders for its nodes.
pub struct Site {
    pub name: String,
    pub ports: Vec<u16>,
    /// Follows every URL. One partition unless a test says otherwise, and patience for a loaded machine.
    pub settings: String,
    login: String,
    password: String,
    folders: TempDir,
}

impl Site {
    pub fn new() -> Self {
        Self::on(Nats::shared())
    }

    pub fn on(nats: &Nats) -> Self {
        let (name, password, folders) = (nats.unused_name(), nats.password().to_owned(), TempDir::new().unwrap());
        let (login, settings) = (format!("ensue:{password}"), "partitions=1&timeout=40s".into());
        Self { name, ports: nats.ports(), settings, login, password, folders }
    }

    pub fn with(self, settings: &str) -> Self {
        Self { settings: format!("{}&{settings}", self.settings), ..self }
    }

    /// The URL of a node. One whose id starts with `guest` has no folder.
    pub fn url(&self, node: &str) -> String {
        self.url_through(node, &self.ports)
    }

    pub fn url_through(&self, node: &str, ports: &[u16]) -> String {
        let servers: Vec<_> = ports.iter().map(|port| format!("127.0.0.1:{port}")).collect();
        let (Self { login, name, settings, .. }, servers) = (self, servers.join(","));
        let url = format!("nats://{login}@{servers}/{name}?durability=assumed&discover=false&node={node}&{settings}");
        if node.starts_with("guest") { url } else { format!("{url}&data={}", self.folders.path().join(node).display()) }
    }

    /// The folder of a node's copy of the first partition.
    pub fn copy(&self, node: &str) -> PathBuf {
        self.folders.path().join(node).join(&self.name).join("partition-0")
    }

    pub fn log(&self) -> String {
        format!("{}-log-0", self.name)
    }

    /// A node's first partition.
    pub async fn store(&self, node: &str) -> Arc<dyn Store> {
        open(&self.url(node)).await.unwrap()
    }

    pub async fn runtime(&self, node: &str) -> Runtime {
        accounts().nats().connect(&self.url(node)).await.unwrap()
    }

    pub async fn client(&self) -> Client {
        let servers: Vec<_> = self.ports.iter().map(|port| format!("127.0.0.1:{port}")).collect();
        let options = ConnectOptions::with_user_and_password("ensue".into(), self.password.clone());
        options.request_timeout(Some(Duration::from_secs(3))).connect(servers).await.unwrap()
    }

    /// Publishes a message with any bytes for headers, which a client would refuse to.
    pub fn publish_raw(&self, subject: &str, headers: &[u8], body: &[u8]) {
        let mut socket = TcpStream::connect(("127.0.0.1", self.ports[0])).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        let login = serde_json::json!({ "user": "ensue", "pass": self.password, "headers": true, "verbose": false });
        let sizes = format!("{} {}", headers.len(), headers.len() + body.len());
        let start = format!("CONNECT {login}\r\nSUB stored 1\r\nHPUB {}.{subject} stored {sizes}\r\n", self.name);
        socket.write_all(&[start.as_bytes(), headers, body, b"\r\n"].concat()).unwrap();
        assert!(BufReader::new(socket).lines().any(|line| line.unwrap().contains(r#""seq":"#)));
    }

    /// Calls JetStream's API until it answers without an error.
    pub async fn api(&self, call: &str, body: Value) -> Value {
        let (client, body) = (self.client().await, if body.is_null() { String::new() } else { body.to_string() });
        until(call, async || {
            let reply = client.request(format!("$JS.API.{call}"), body.clone().into()).await.ok()?;
            serde_json::from_slice::<Value>(&reply.payload).ok().filter(|reply| reply["error"].is_null())
        })
        .await
    }

    /// The number of the server that leads a stream, once its other replicas have caught up.
    pub async fn leader(&self, stream: &str) -> usize {
        until("a stream with all its replicas", async || {
            let group = self.api(&format!("STREAM.INFO.{stream}"), Value::Null).await["cluster"].take();
            let is_whole = group["replicas"].as_array()?.iter().all(|replica| replica["current"] == true);
            group["leader"].as_str().filter(|_| is_whole)?.strip_prefix('n')?.parse().ok()
        })
        .await
    }
}

pub async fn open(url: &str) -> Result<Arc<dyn Store>, StoreError> {
    Ok(NatsCluster::connect(url).await?.partitions().remove(0))
}

pub async fn refusal(url: &str) -> String {
    open(url).await.map(drop).unwrap_err().to_string()
}

pub async fn assert_works(url: &str) {
    let store = open(url).await.unwrap();
    write(&*store, &mut Author::default(), [1]).await;
    assert_eq!(payloads(&*store).await, ["1"]);
}

pub async fn assert_refused(url: &str, words: &str) {
    let message = refusal(url).await;
    assert!(message.contains(words), "{message}");
}

pub fn accounts() -> Builder {
    Runtime::builder().actor::<Account>()
}

pub fn name(id: &str) -> Name {
    Author::name("bank.account", id)
}

pub async fn commit(store: &dyn Store, batch: Batch) {
    assert!(matches!(store.commit(&batch).await.unwrap(), Commit::Done { .. }));
}

/// Commits one batch for each payload.
pub async fn write(store: &dyn Store, author: &mut Author, payloads: impl IntoIterator<Item: ToString>) {
    for payload in payloads {
        commit(store, author.event(&name("A"), &payload.to_string()).batch()).await;
    }
}

pub async fn payloads(store: &dyn Store) -> Vec<String> {
    let log = store.read(&Range::after(0, usize::MAX)).await.unwrap();
    log.iter().map(|logged| logged.event.data.to_string()).collect()
}

/// The limit only ends a test that would hang.
pub async fn until<T>(what: &str, mut attempt: impl AsyncFnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = attempt().await {
            return found;
        }
        assert!(start.elapsed() < Duration::from_secs(120), "gave up waiting for {what}");
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}
