//! Plain publishes to JetStream: one small message a command, with no condition, no id and no reader.

use std::time::Instant;

use anyhow::{Context, Result, ensure};
use async_nats::{Client, ConnectOptions};
use ensue_test_servers::Nats;
use serde_json::{Value, json};
use tokio::task::JoinSet;

use crate::load::{Load, Run};

/// A connection to each server.
pub struct Raw(Vec<Client>);

/// Gives a number from a caller and an account, of which the remainder picks the stream.
type Route = fn(u32, u32) -> u64;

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

    /// A client picks its server at random, and is quicker on a stream's leader. So each server gets an equal time.
    pub async fn run(&self, load: Load, route: Route, streams: u32) -> Result<Run> {
        let (load, mut run) = (Load { time_limit: load.time_limit / self.0.len() as u32, ..load }, Run::default());
        let began = Instant::now();
        for client in &self.0 {
            let callers = (0..load.callers).map(|caller| publish(client.clone(), load, caller, route, streams));
            for latencies in JoinSet::from_iter(callers).join_all().await {
                run.latencies.extend(latencies?);
            }
        }
        Ok(Run { seconds: began.elapsed().as_secs_f64(), ..run })
    }
}

/// Waits for the quorum's answer to each message, and returns how long each took.
async fn publish(client: Client, load: Load, caller: u32, route: Route, streams: u32) -> Result<Vec<f64>> {
    let (start, mut latencies) = (Instant::now(), Vec::new());
    for (account, order) in load.orders(caller).take_while(|_| start.elapsed() < load.time_limit) {
        let (sent, stream) = (Instant::now(), route(caller, account) % u64::from(streams));
        request(&client, format!("raw{stream}"), &json!({ "account": account, "change": order.change() })).await?;
        latencies.push(sent.elapsed().as_secs_f64());
    }
    Ok(latencies)
}

async fn request(client: &Client, subject: String, body: &Value) -> Result<()> {
    let reply = client.request(subject, body.to_string().into()).await.context("NATS did not answer")?;
    let reply = str::from_utf8(&reply.payload)?;
    ensure!(!reply.contains(r#""error""#), "NATS says {reply}");
    Ok(())
}
