//! Finds and creates streams, waiting out an election if one is under way.

use std::collections::HashMap;

use serde::Deserialize;
use serde_json::{Value, json};

use crate::NatsOptions;
use crate::failure::{Result, misconfigured, no_quorum};
use crate::link::{Link, Trouble};

const NAME_IN_USE: u32 = 10058;
const NO_STREAM: u32 = 10059;
/// Too few servers are up, or they have no leader yet.
const PASSING: [u32; 3] = [10004, 10005, 10008];

#[derive(Deserialize)]
struct Info {
    config: Config,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct Config {
    pub name: String,
    pub num_replicas: usize,
    pub metadata: HashMap<String, String>,
    storage: String,
    retention: String,
    persist_mode: String,
    max_age: i64,
    max_bytes: i64,
    max_msgs: i64,
    max_msgs_per_subject: i64,
    discard: String,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kept {
    All,
    LastOfEachSubject,
}

impl Config {
    /// Refuses settings under which NATS would drop what it has acknowledged.
    pub fn check_keeps(&self, kept: Kept) -> Result<()> {
        let drops_old = self.discard != "new";
        let harmful = [
            ("storage", self.storage != "file"),
            ("retention", self.retention != "limits"),
            ("persist_mode", self.persist_mode == "async"),
            ("max_age", self.max_age > 0),
            ("max_bytes", self.max_bytes > 0 && drops_old),
            ("max_msgs", self.max_msgs > 0 && drops_old),
            ("max_msgs_per_subject", self.max_msgs_per_subject > 0 && kept == Kept::All),
        ];
        let losing =
            |setting| misconfigured(format!("the `{setting}` of the stream `{}` would lose events", self.name));
        harmful.into_iter().find(|(_, is_so)| *is_so).map_or(Ok(()), |(setting, _)| Err(losing(setting)))
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Streams<'a> {
    link: &'a Link,
    replicas: usize,
}

impl<'a> Streams<'a> {
    pub fn new(link: &'a Link, options: &NatsOptions) -> Self {
        let is_clustered = link.client.server_info().cluster.is_some();
        Self { link, replicas: options.replicas.unwrap_or(if is_clustered { 3 } else { 1 }) }
    }

    pub async fn find(self, name: &str) -> Result<Option<Config>> {
        self.call("INFO", name, &Value::Null, NO_STREAM).await
    }

    /// Looks for a stream that should exist. Just after a restart, servers may deny one that they have.
    pub async fn find_known(self, name: &str) -> Result<Option<Config>> {
        let mut patience = self.link.patience();
        loop {
            match self.find(name).await? {
                None if patience.pause().await => {}
                found => return Ok(found),
            }
        }
    }

    /// Returns a stream as it is, or else creates it with some more settings.
    pub async fn ensure(self, name: String, subject: String, mut config: Value) -> Result<Config> {
        (config["name"], config["subjects"]) = (json!(name), json!([subject]));
        (config["storage"], config["num_replicas"]) = (json!("file"), json!(self.replicas));
        let mut patience = self.link.patience();
        loop {
            if let Some(config) = self.call("CREATE", &name, &config, NAME_IN_USE).await? {
                return Ok(config);
            }
            if let Some(config) = self.find(&name).await? {
                return Ok(config);
            }
            if !patience.pause().await {
                return Err(no_quorum(format!("the stream `{name}` can be neither created nor found")));
            }
        }
    }

    /// Returns `None` for the expected error.
    async fn call(self, verb: &str, name: &str, body: &Value, expected: u32) -> Result<Option<Config>> {
        let (call, mut patience) = (format!("STREAM.{verb}.{name}"), self.link.patience().doubled());
        loop {
            let trouble = match self.link.api(&call, body).await {
                Ok(Info { config }) => return Ok(Some(config)),
                Err(trouble) if trouble.is(expected) => return Ok(None),
                Err(trouble) => trouble,
            };
            let message = format!("cannot set up the stream `{name}`: {trouble}");
            match trouble {
                Trouble::Declined(error) if !PASSING.contains(&error.err_code) => return Err(misconfigured(message)),
                _ if !patience.pause().await => return Err(no_quorum(message)),
                _ => {}
            }
        }
    }
}
