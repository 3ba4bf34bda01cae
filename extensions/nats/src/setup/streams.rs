//! Finds and creates streams, waiting out an election if one is under way.

use std::collections::HashMap;
use std::time::Duration;

use ensue::adapter::StoreErrorKind;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::time::Instant;

use crate::NatsOptions;
use crate::failure::{Result, misconfigured, no_quorum};
use crate::link::{Link, Trouble};

const NAME_IN_USE: u32 = 10058;
const NO_STREAM: u32 = 10059;
const MAX_BYTES_REQUIRED: u32 = 10113;
const NO_ROOM: u32 = 10047;
const TOO_FEW_SERVERS: u32 = 10005;
/// Too few servers are up, or they have no leader yet.
const PASSING: [u32; 3] = [10004, TOO_FEW_SERVERS, 10008];
/// More than the usual three replicas are more likely a mistake than a server that is late.
const WAIT_FOR_MORE_SERVERS: Duration = Duration::from_secs(3);

#[derive(Deserialize)]
struct Info {
    config: Config,
    state: State,
}

#[derive(Deserialize)]
struct State {
    last_seq: u64,
}

#[derive(Deserialize)]
struct Names {
    streams: Option<Vec<String>>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct Config {
    pub name: String,
    pub num_replicas: usize,
    pub metadata: HashMap<String, String>,
    /// Whether it has ever had any.
    #[serde(skip)]
    pub has_messages: bool,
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
    max_bytes: Option<i64>,
}

impl<'a> Streams<'a> {
    pub fn new(link: &'a Link, options: &NatsOptions) -> Self {
        let is_clustered = link.client.server_info().cluster.is_some();
        let replicas = options.replicas.unwrap_or(if is_clustered { 3 } else { 1 });
        Self { link, replicas, max_bytes: options.max_bytes }
    }

    pub async fn find(self, name: &str) -> Result<Option<Config>> {
        self.call("INFO", name, &Value::Null, NO_STREAM).await
    }

    /// The streams that take any of some subjects.
    pub async fn names(self, subjects: String) -> Result<Vec<String>> {
        let (what, which) = (format!("look for the streams of `{subjects}`"), json!({ "subject": subjects }));
        let names: Option<Names> = self.ask("STREAM.NAMES", &what, &which, NO_STREAM).await?;
        Ok(names.and_then(|names| names.streams).unwrap_or_default())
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
        if let Some(bytes) = self.max_bytes {
            (config["max_bytes"], config["discard"]) = (json!(bytes), json!("new"));
        }
        let mut patience = self.link.patience();
        loop {
            match self.call("CREATE", &name, &config, NAME_IN_USE).await {
                Ok(Some(config)) => return Ok(config),
                Ok(None) => {}
                // The server holds these settings against the account's limits before it looks for the stream.
                Err(error) if error.kind() == StoreErrorKind::Configuration => {
                    return self.find(&name).await.ok().flatten().ok_or(error);
                }
                Err(error) => return Err(error),
            }
            if let Some(config) = self.find(&name).await? {
                return Ok(config);
            }
            if !patience.pause().await {
                return Err(no_quorum(format!("the stream `{name}` can be neither created nor found")));
            }
        }
    }

    async fn call(self, verb: &str, name: &str, body: &Value, expected: u32) -> Result<Option<Config>> {
        let (call, what) = (format!("STREAM.{verb}.{name}"), format!("set up the stream `{name}`"));
        let info = self.ask(&call, &what, body, expected).await?;
        Ok(info.map(|Info { config, state }| Config { has_messages: state.last_seq > 0, ..config }))
    }

    /// Returns `None` for the expected error.
    async fn ask<T: DeserializeOwned>(self, call: &str, what: &str, body: &Value, expected: u32) -> Result<Option<T>> {
        let (start, mut patience) = (Instant::now(), self.link.patience().doubled());
        loop {
            let trouble = match self.link.api(call, body).await {
                Ok(answer) => return Ok(Some(answer)),
                Err(trouble) if trouble.is(expected) => return Ok(None),
                Err(trouble) => trouble,
            };
            self.link.check_permitted()?;
            let mut message = format!("cannot {what}: {trouble}");
            if trouble.is(MAX_BYTES_REQUIRED) {
                message += "; add `max_bytes` to the URL, as in `max_bytes=10GB`";
            }
            if trouble.is(NO_ROOM) && self.max_bytes.is_some() {
                message += "; each stream reserves the URL's `max_bytes`, so lower that or raise the account's limit";
            }
            if trouble.is(TOO_FEW_SERVERS) {
                message += &format!("; `replicas` asks for {} servers", self.replicas);
                if self.replicas > 3 && start.elapsed() > WAIT_FOR_MORE_SERVERS {
                    return Err(misconfigured(message));
                }
            }
            match trouble {
                Trouble::Declined(error) if !PASSING.contains(&error.err_code) => return Err(misconfigured(message)),
                _ if !patience.pause().await => return Err(no_quorum(message)),
                _ => {}
            }
        }
    }
}
