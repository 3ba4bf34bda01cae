//! The connection to NATS. Its requests tell a message that surely went nowhere from one that got no answer.

use std::fmt::{self, Display};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use async_nats::connection::State;
use async_nats::{Client, ConnectErrorKind, HeaderMap, Message, Request, RequestErrorKind};
use async_nats::{ConnectOptions, ServerAddr, Subscriber};
use bytes::Bytes;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tokio::time::{Instant, sleep, timeout};

use crate::NatsOptions;
use crate::client::client_options;
use crate::failure::{Result, misconfigured, unavailable};
use crate::options::Login;

/// How long a request to JetStream waits before it is sent again.
pub(crate) const ONE_TRY: Duration = Duration::from_millis(1500);

const MOST_MOVES: usize = 8;
const LARGEST_CHUNK: usize = 512 << 10;
const ROOM_FOR_HEADERS: usize = 2048;

pub(crate) struct Link {
    pub client: Client,
    /// What every stream's name and subject starts with.
    pub name: String,
    pub timeout: Duration,
    is_closed: AtomicBool,
}

/// Why a request failed.
#[derive(Clone, Debug)]
pub(crate) enum Trouble {
    /// It surely reached nobody.
    Undelivered(&'static str),
    Unanswered,
    Declined(ApiError),
}

#[derive(Clone, Debug, Deserialize)]
pub(crate) struct ApiError {
    #[serde(default)]
    pub err_code: u32,
    #[serde(default)]
    pub description: String,
}

impl Trouble {
    pub const NO_RESPONDERS: &str = "no server leads it";

    pub fn is(&self, code: u32) -> bool {
        matches!(self, Self::Declined(error) if error.err_code == code)
    }
}

impl Display for Trouble {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Undelivered(cause) => f.write_str(cause),
            Self::Unanswered => f.write_str("NATS did not answer"),
            Self::Declined(error) => write!(f, "NATS says `{}`", error.description.escape_debug()),
        }
    }
}

impl Link {
    pub async fn connect(options: &NatsOptions, login: &Login) -> Result<Self> {
        Self::open(client_options(options, login)?, &options.servers, options).await
    }

    /// Connects to one server only. Its loss stops nothing, and so is no warning.
    pub async fn connect_aside(server: &ServerAddr, options: &NatsOptions) -> Result<Self> {
        let client = client_options(options, &options.login)?.ignore_discovered_servers();
        let client = client.event_callback(|event| async move { tracing::debug!("a shortcut to NATS: {event}") });
        Self::open(client, std::slice::from_ref(server), options).await
    }

    async fn open(client: ConnectOptions, servers: &[ServerAddr], options: &NatsOptions) -> Result<Self> {
        let client = client.connect(servers).await.map_err(|error| {
            let servers: Vec<_> = servers.iter().map(ServerAddr::as_url_str).collect();
            let message = format!("cannot connect to `{}`: {error}", servers.join("`, `"));
            match error.kind() {
                ConnectErrorKind::Dns | ConnectErrorKind::Io | ConnectErrorKind::TimedOut => unavailable(message),
                _ => misconfigured(message),
            }
        })?;
        Ok(Self { client, name: options.name.clone(), timeout: options.timeout, is_closed: AtomicBool::new(false) })
    }

    pub fn subject(&self, rest: impl Display) -> String {
        format!("{}.{rest}", self.name)
    }

    pub fn stream(&self, rest: impl Display) -> String {
        format!("{}-{rest}", self.name)
    }

    pub fn largest_payload(&self) -> usize {
        self.client.max_payload().saturating_sub(ROOM_FOR_HEADERS)
    }

    /// The most bytes of a large value that go in one message.
    pub fn chunk_size(&self) -> usize {
        self.largest_payload().clamp(1, LARGEST_CHUNK)
    }

    /// The client would keep a message until it is connected again, and so leave its fate open.
    fn check_connected(&self) -> Result<(), Trouble> {
        match self.client.connection_state() {
            _ if self.is_closed() => Err(Trouble::Undelivered("this node has shut down")),
            State::Connected => Ok(()),
            _ => Err(Trouble::Undelivered("no NATS server can be reached")),
        }
    }

    pub fn is_connected(&self) -> bool {
        self.check_connected().is_ok()
    }

    /// Publishes a message that may get lost.
    pub async fn tell(&self, subject: impl Into<String>, payload: impl Into<Bytes>) {
        if self.is_connected() {
            let _lost = timeout(ONE_TRY, self.client.publish(subject.into(), payload.into())).await;
        }
    }

    pub async fn subscribe(&self, subject: String) -> Result<Subscriber> {
        self.client.subscribe(subject).await.map_err(|error| unavailable(format!("cannot subscribe to NATS: {error}")))
    }

    pub async fn request(&self, subject: &str, request: Request, wait: Duration) -> Result<Message, Trouble> {
        self.check_connected()?;
        match timeout(wait, self.client.send_request(subject.to_owned(), request.timeout(None))).await {
            Ok(Ok(reply)) => Ok(reply),
            Ok(Err(error)) => Err(match error.kind() {
                RequestErrorKind::NoResponders => Trouble::Undelivered(Trouble::NO_RESPONDERS),
                RequestErrorKind::MaxPayloadExceeded => Trouble::Undelivered("a message is over the `max_payload`"),
                _ => Trouble::Unanswered,
            }),
            Err(_) => Err(Trouble::Unanswered),
        }
    }

    /// Calls JetStream's API, as in `STREAM.INFO.x`.
    pub async fn api<T: DeserializeOwned>(&self, call: &str, body: &serde_json::Value) -> Result<T, Trouble> {
        let payload = if body.is_null() { Bytes::new() } else { body.to_string().into() };
        parse(&self.request(&format!("$JS.API.{call}"), Request::new().payload(payload), ONE_TRY).await?)
    }

    /// Publishes to a stream, once.
    pub async fn store(&self, subject: &str, headers: HeaderMap, payload: Bytes) -> Result<Stored, Trouble> {
        parse(&self.request(subject, Request::new().headers(headers).payload(payload), ONE_TRY).await?)
    }

    /// Repeats what is safe to repeat, until it works or the timeout has passed.
    pub async fn persist<T, F>(&self, attempt: impl Fn() -> F) -> Result<T, Trouble>
    where
        F: Future<Output = Result<T, Trouble>>,
    {
        let mut patience = self.patience();
        loop {
            match attempt().await {
                Err(_) if patience.pause().await => {}
                outcome => return outcome,
            }
        }
    }

    pub fn patience(&self) -> Patience<'_> {
        Patience { link: self, deadline: Instant::now() + self.timeout, pause: Duration::from_millis(1) }
    }

    /// Moves to another server, if there is one. The client picks at random, and may pick the same again.
    pub async fn reconnect(&self) {
        let connection = || {
            let server = self.client.server_info();
            (server.server_id, server.client_id)
        };
        for _ in 0..if self.client.server_info().cluster.is_some() { MOST_MOVES } else { 1 } {
            let old = connection();
            let reconnected = async {
                let _closed = self.client.force_reconnect().await;
                while connection() == old {
                    sleep(Duration::from_millis(10)).await;
                }
            };
            if !self.is_connected() || timeout(ONE_TRY, reconnected).await.is_err() || connection().0 != old.0 {
                return;
            }
        }
    }

    pub fn is_closed(&self) -> bool {
        self.is_closed.load(Ordering::Relaxed)
    }

    /// Makes every request fail at once, from now on.
    pub fn abandon(&self) {
        self.is_closed.store(true, Ordering::Relaxed);
    }

    pub async fn close(&self) {
        self.abandon();
        let _ = timeout(ONE_TRY, self.client.flush()).await;
        let _ = timeout(ONE_TRY, self.client.drain()).await;
    }
}

/// A stream's word that a quorum holds a message.
#[derive(Deserialize)]
pub(crate) struct Stored {
    #[serde(rename = "seq")]
    pub sequence: u64,
    #[serde(default)]
    pub duplicate: bool,
}

/// Growing pauses between attempts, until the timeout.
pub(crate) struct Patience<'a> {
    link: &'a Link,
    deadline: Instant,
    pause: Duration,
}

impl Patience<'_> {
    /// Servers that have just started need time to find each other, besides an election.
    pub fn doubled(self) -> Self {
        Self { deadline: self.deadline + self.link.timeout, ..self }
    }

    /// Returns false when it is time to give up.
    pub async fn pause(&mut self) -> bool {
        if Instant::now() >= self.deadline || self.link.is_closed() {
            return false;
        }
        sleep(self.pause.mul_f32(0.5 + fastrand::f32())).await;
        self.pause = (self.pause * 2).min(Duration::from_millis(100));
        true
    }
}

fn parse<T: DeserializeOwned>(reply: &Message) -> Result<T, Trouble> {
    #[derive(Deserialize)]
    struct Failed {
        error: ApiError,
    }

    match serde_json::from_slice(&reply.payload) {
        Ok(Failed { error }) => Err(Trouble::Declined(error)),
        Err(_) => serde_json::from_slice(&reply.payload).map_err(|_| Trouble::Unanswered),
    }
}
