//! Replicas that each have a store, a key file and a server on loopback.
//!
//! With the feature `servers`, the second of every community is on PostgreSQL. The others are on SQLite.

pub mod model;
pub mod wire;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use ensue::{Builder, EventId, Runtime};
use ensue_sync::{ErrorKind, Finding, HttpPeer, Listening, NodeId, NodeKey, Replica, Replicate, Server, Synced};
use ensue_test_servers::Proxy;
use futures_util::TryStreamExt;
use futures_util::future::join_all;
use model::{Add, Basket, Change, Purse, actors};
use serde_json::{Value, json};
use tempfile::TempDir;

pub const ANY_PORT: (Ipv4Addr, u16) = (Ipv4Addr::LOCALHOST, 0);

pub struct Node {
    pub replica: Replica,
    pub folder: TempDir,
    pub store: String,
    server: Option<Listening>,
    pub address: SocketAddr,
}

impl Node {
    pub async fn new() -> Self {
        Self::with(actors(), None).await
    }

    /// Without a store's URL, it is on SQLite.
    pub async fn with(builder: Builder, store: Option<String>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let store = store.unwrap_or(format!("sqlite://{}/store.db?synchronous=normal", folder.path().display()));
        let replica = open(builder, &folder, &store).await;
        let mut node = Self { replica, folder, store, server: None, address: ANY_PORT.into() };
        node.listen().await;
        node
    }

    pub async fn listen(&mut self) {
        let server = Server::new(&self.replica).unwrap().snapshots(self.snapshots());
        self.address = self.server.insert(server.listen(ANY_PORT).await.unwrap()).address();
    }

    pub async fn stop(&mut self) {
        join_all(self.server.take().map(Listening::stop)).await;
        self.runtime().shutdown().await;
    }

    /// It gets a new port.
    pub async fn restart(&mut self, builder: Builder) {
        self.stop().await;
        self.replica = self.open_again(builder).await;
        self.listen().await;
    }

    /// What a second process on the same store would have.
    pub async fn open_again(&self, builder: Builder) -> Replica {
        open(builder, &self.folder, &self.store).await
    }

    /// The files of a SQLite store.
    pub fn store_files(&self) -> Vec<PathBuf> {
        ["store.db", "store.db-wal", "store.db-shm"].map(|name| self.folder.path().join(name)).to_vec()
    }

    /// A copy of a SQLite store. It gets a new port.
    pub async fn backup(&mut self) -> [Option<Vec<u8>>; 3] {
        self.stop().await;
        let files = self.store_files();
        let backup = std::array::from_fn(|place| std::fs::read(&files[place]).ok());
        self.restart(actors()).await;
        backup
    }

    pub async fn restore(&mut self, backup: [Option<Vec<u8>>; 3]) {
        self.stop().await;
        for (bytes, path) in backup.into_iter().zip(self.store_files()) {
            std::fs::remove_file(&path).ok();
            bytes.into_iter().for_each(|bytes| std::fs::write(&path, bytes).unwrap());
        }
        self.restart(actors()).await;
    }

    /// Deletes all that it holds, with the consent of every other member.
    pub async fn prune(&self, others: &[&Self]) {
        self.replica.write_snapshot(self.snapshots(), 0, 1).await.unwrap();
        self.replica.prune(self.snapshots(), Duration::ZERO).await.unwrap();
        for other in others {
            self.sync(other).await;
            self.sync(other).await;
        }
        let retention = self.replica.prune(self.snapshots(), Duration::ZERO).await.unwrap();
        assert!(matches!(retention, ensue_sync::Pruning::Pruned { .. }), "{retention:?}");
    }

    pub fn snapshots(&self) -> PathBuf {
        self.folder.path().join("snapshots")
    }

    pub fn runtime(&self) -> &Runtime {
        self.replica.runtime()
    }

    pub fn id(&self) -> NodeId {
        self.replica.id()
    }

    pub async fn community(&self) -> NodeId {
        self.replica.status().await.unwrap().community.unwrap()
    }

    pub async fn lamport(&self) -> u64 {
        self.replica.status().await.unwrap().lamport
    }

    pub fn peer(&self, address: SocketAddr) -> HttpPeer {
        HttpPeer::new(&self.replica, &format!("http://{address}")).unwrap()
    }

    pub async fn try_sync(&self, other: &Self) -> ensue_sync::Result<Synced> {
        self.replica.sync_with(&self.peer(other.address)).await
    }

    /// Returns how many entries were sent and received.
    pub async fn sync(&self, other: &Self) -> (u64, u64) {
        let Synced { sent, received, .. } = self.try_sync(other).await.unwrap();
        assert_eq!((sent.refused, received.refused), (vec![], vec![]));
        (sent.accepted, received.accepted)
    }

    pub async fn admit(&self, newcomer: &Self) -> ensue_sync::Joined {
        self.replica.invite(newcomer.id()).await.unwrap();
        newcomer.peer(self.address).join(self.community().await).await.unwrap()
    }

    pub async fn add(&self, basket: &str, item: &str) -> EventId {
        self.runtime().send(basket, Add { item: item.into() }).await.unwrap().accepted().unwrap().events[0].id()
    }

    pub async fn items(&self, basket: &str) -> Vec<String> {
        self.runtime().fetch::<Basket>(basket).await.unwrap().state.items.iter().cloned().collect()
    }

    pub async fn baskets_with(&self, item: &str) -> Vec<String> {
        self.runtime().find_json("basket", &format!(r#"{{"items":{item:?}}}"#)).await.unwrap()
    }

    pub async fn pay(&self, purse: &str, coins: i64) {
        assert!(self.runtime().send(purse, Change { coins }).await.unwrap().is_accepted());
    }

    /// So many entries, of one coin each.
    pub async fn pay_often(&self, purse: &str, times: usize) {
        join_all((0..times).map(|_| self.pay(purse, 1))).await;
    }

    pub async fn coins(&self, purse: &str) -> i64 {
        self.runtime().fetch::<Purse>(purse).await.unwrap().state.coins
    }

    pub async fn write(&self, diary: &str, word: &str) {
        let sent = self.runtime().handle("log", &format!("{diary}.write"), &json!({ "word": word }).to_string());
        assert!(sent.await.unwrap().results()[0].is_accepted());
    }

    pub async fn state(&self, actor: &str, id: &str) -> Value {
        serde_json::from_str(self.runtime().fetch_json(actor, id).await.unwrap().state.get()).unwrap()
    }

    /// The ids of its events, sorted.
    pub async fn events(&self) -> Vec<EventId> {
        let mut ids: Vec<_> = self.runtime().events().stream().map_ok(|it| it.id()).try_collect().await.unwrap();
        ids.sort();
        ids
    }

    pub async fn findings(&self) -> Vec<Finding> {
        self.replica.conflicts(0).map_ok(|conflict| conflict.findings).try_concat().await.unwrap()
    }
}

async fn open(builder: Builder, folder: &TempDir, store: &str) -> Replica {
    let key = NodeKey::load_or_create(folder.path().join("key")).unwrap();
    Replica::of(&builder.replica(key).connect(store).await.unwrap()).unwrap()
}

pub async fn serve(router: axum::Router) -> SocketAddr {
    let listener = tokio::net::TcpListener::bind(ANY_PORT).await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum::serve(listener, router).into_future());
    address
}

pub async fn community<const N: usize>() -> [Node; N] {
    community_of([(); N].map(|()| actors())).await
}

/// The first is the founder, and all know each other.
pub async fn community_of<const N: usize>(builders: [Builder; N]) -> [Node; N] {
    let nodes =
        builders.into_iter().enumerate().map(|(place, it)| Node::with(it, (place == 1).then(postgres).flatten()));
    let nodes = join_all(nodes).await;
    nodes[0].replica.create_community().await.unwrap();
    for node in &nodes[1..] {
        nodes[0].admit(node).await;
    }
    for node in &nodes[1..] {
        node.sync(&nodes[0]).await;
    }
    nodes.try_into().ok().unwrap()
}

fn postgres() -> Option<String> {
    #[cfg(feature = "__servers")]
    return Some(ensue_test_servers::Postgres::shared().empty_store() + "&pool_size=2");
    #[cfg(not(feature = "__servers"))]
    None
}

/// They hold the same entries and events, and each one's log is sound.
pub async fn assert_agree(nodes: &[&Node]) {
    let (events, clock) = (nodes[0].events().await, nodes[0].replica.status().await.unwrap().clock);
    for node in nodes {
        assert_eq!((node.events().await, node.replica.status().await.unwrap().clock), (events.clone(), clock.clone()));
        node.replica.verify().await.unwrap();
    }
}

#[track_caller]
pub fn assert_fails<T>(result: ensue_sync::Result<T>, code: ErrorKind, words: &str) {
    let error = result.map(drop).unwrap_err();
    assert!(error.kind() == code && error.to_string().contains(words), "{error:?}");
}

/// The limit only keeps a failure from hanging.
pub async fn eventually(holds: impl AsyncFn() -> bool) {
    let wait = async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(120), wait).await.unwrap();
}

/// The whole text of each request that a recording proxy has carried since the last call.
pub fn requests_through(proxy: &Proxy) -> Vec<String> {
    let sent = String::from_utf8(proxy.take_recording()).unwrap();
    sent.replace("GET /", "\0GET /").replace("POST /", "\0POST /").split('\0').skip(1).map(Into::into).collect()
}

/// Replaces text with other text of its length.
pub fn swap(bytes: &mut [u8], old: &str, new: &str) {
    for start in 0..bytes.len() {
        if bytes[start..].starts_with(old.as_bytes()) {
            bytes[start..start + old.len()].copy_from_slice(new.as_bytes());
        }
    }
}
