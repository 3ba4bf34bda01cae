//! Plain publishes to JetStream: one small message a command, with no condition, no id and no reader.

use std::time::Instant;

use anyhow::{Context, Result, ensure};
use async_nats::{Client, ConnectOptions, Message};
use ensue_test_servers::Nats;
use futures_util::future::try_join_all;
use serde_json::{Value, json};
use tokio::task::JoinSet;
use xxhash_rust::xxh3::xxh3_64;

use crate::banks::model::number;
use crate::load::{Load, Run};

/// A connection to each server.
pub struct Raw(Vec<Client>);

/// How publishes reach their streams.
#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    /// Each to its account's stream, on one connection. A client picks its server at random, so each has an equal time.
    Plain,
    /// The same, but each on a connection to its stream's leader.
    ToLeaders,
    /// Like `Plain`, but each caller keeps to one stream, whatever the account.
    Pinned,
}

impl Raw {
    pub async fn start(nats: &Nats, streams: u32) -> Result<Self> {
        let mut clients = Vec::new();
        for port in nats.ports() {
            let login = ConnectOptions::with_user_and_password("ensue".into(), nats.password().into());
            clients.push(login.connect(format!("127.0.0.1:{port}")).await?);
        }
        for stream in 0..streams {
            let config = json!({ "name": format!("raw{stream}"), "num_replicas": 3 });
            request(&clients[0], format!("$JS.API.STREAM.CREATE.raw{stream}"), &config).await?;
        }
        Ok(Self(clients))
    }

    pub fn version(&self) -> String {
        self.0[0].server_info().version
    }

    pub async fn run(&self, load: Load, way: Way, streams: u32) -> Result<Run> {
        // For each part of the time, the connection to each stream.
        let parts: Vec<Vec<Client>> = match way {
            Way::ToLeaders => vec![try_join_all((0..streams).map(|stream| self.leader_of(stream))).await?],
            _ => self.0.iter().map(|client| vec![client.clone(); streams as usize]).collect(),
        };
        let load = Load { time_limit: load.time_limit / parts.len() as u32, ..load };
        let (start, mut run) = (Instant::now(), Run::default());
        for clients in parts {
            let callers = (0..load.callers).map(|caller| publish(clients.clone(), load, caller, way));
            for latencies in JoinSet::from_iter(callers).join_all().await {
                run.latencies.extend(latencies?);
            }
        }
        Ok(Run { seconds: start.elapsed().as_secs_f64(), ..run })
    }

    async fn leader_of(&self, stream: u32) -> Result<Client> {
        let info = request(&self.0[0], format!("$JS.API.STREAM.INFO.raw{stream}"), &json!({})).await?;
        let leader = serde_json::from_slice::<Value>(&info.payload)?["cluster"]["leader"].take();
        self.0.iter().find(|client| leader == client.server_info().server_name).cloned().context("no leader")
    }
}

/// Waits for the quorum's answer to each message, and returns how long each took.
async fn publish(clients: Vec<Client>, load: Load, caller: u32, way: Way) -> Result<Vec<f64>> {
    let (start, mut latencies) = (Instant::now(), Vec::new());
    for (account, order) in load.orders(caller).take_while(|_| start.elapsed() < load.time_limit) {
        let key = if way == Way::Pinned { caller.into() } else { xxh3_64(number(account).as_bytes()) };
        let (sent, stream) = (Instant::now(), (key % clients.len() as u64) as usize);
        let message = json!({ "account": account, "change": order.change() });
        request(&clients[stream], format!("raw{stream}"), &message).await?;
        latencies.push(sent.elapsed().as_secs_f64());
    }
    Ok(latencies)
}

async fn request(client: &Client, subject: String, body: &Value) -> Result<Message> {
    let reply = client.request(subject, body.to_string().into()).await.context("NATS did not answer")?;
    let text = str::from_utf8(&reply.payload)?;
    ensure!(!text.contains(r#""error""#), "NATS says {text}");
    Ok(reply)
}
