//! The connection to NATS. Its requests tell a message that surely went nowhere from one that got no answer.

use std::fmt::{self, Display};
use std::future::ready;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_nats::connection::State;
use async_nats::{Client, ConnectErrorKind, HeaderMap, Message, Request, RequestErrorKind};
use async_nats::{ConnectOptions, Event, ReconnectToServer, ServerAddr, ServerError, Subscriber};
use bytes::Bytes;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tokio::time::{Instant, sleep, timeout};

use crate::client::client_options;
use crate::failure::{Result, misconfigured, unavailable};
use crate::options::Login;
use crate::{NatsOptions, lock};

/// How long a request to JetStream waits before it is sent again.
pub(crate) const ONE_TRY: Duration = Duration::from_millis(1500);

/// Enough for a server that does not answer, and for the client to fall back on another.
const LONGEST_MOVE: Duration = Duration::from_secs(10);
const LARGEST_CHUNK: usize = 512 << 10;
const ROOM_FOR_HEADERS: usize = 2048;

pub(crate) struct Link {
    pub client: Client,
    /// What every stream's name and subject starts with.
    pub name: String,
    pub timeout: Duration,
    is_closed: AtomicBool,
    /// The server that the client tries first when it next connects.
    destination: Arc<Mutex<Option<ServerAddr>>>,
    /// What the server last forbade on this connection. It only drops such a message, so the request just times out.
    denial: Arc<Mutex<Option<String>>>,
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
        Self::open(client_options(options, login)?, &options.servers, options, true).await
    }

    /// Opens a connection whose loss stops nothing, and so is no warning.
    pub async fn connect_aside(client: ConnectOptions, servers: &[ServerAddr], options: &NatsOptions) -> Result<Self> {
        Self::open(client, servers, options, false).await
    }

    async fn open(client: ConnectOptions, servers: &[ServerAddr], options: &NatsOptions, warns: bool) -> Result<Self> {
        let (destination, denial) = (Arc::new(Mutex::new(None)), Arc::new(Mutex::new(None)));
        let (chosen, denied) = (Arc::clone(&destination), Arc::clone(&denial));
        let client = client
            .reconnect_to_server_callback(move |_, _| {
                ready(lock(&chosen).take().map(|addr| ReconnectToServer { addr, delay: None }))
            })
            .event_callback(move |event| {
                note(&event, &denied, warns);
                ready(())
            });
        let client = client.connect(servers).await.map_err(|error| {
            let servers: Vec<_> = servers.iter().map(ServerAddr::as_url_str).collect();
            let message = format!("cannot connect to `{}`: {error}", servers.join("`, `"));
            match error.kind() {
                ConnectErrorKind::Dns | ConnectErrorKind::Io | ConnectErrorKind::TimedOut => unavailable(message),
                _ => misconfigured(message),
            }
        })?;
        let (name, timeout) = (options.name.clone(), options.timeout);
        Ok(Self { client, name, timeout, is_closed: AtomicBool::new(false), destination, denial })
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

    /// Fails if the server has refused this user a subject, which would explain a request that got no answer.
    pub fn check_permitted(&self) -> Result<()> {
        let Some(denial) = lock(&self.denial).clone() else { return Ok(()) };
        Err(misconfigured(format!(
            "NATS says `{denial}`; let this user publish to `{name}.>`, `_INBOX.>`, `$JS.API.>` and `$JS.ACK.>`, and \
             subscribe to `{name}.>` and `_INBOX.>`",
            name = self.name
        )))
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
        self.patience().persist(attempt).await
    }

    pub fn patience(&self) -> Patience<'_> {
        self.patience_since(Instant::now())
    }

    pub fn patience_since(&self, start: Instant) -> Patience<'_> {
        Patience { link: self, deadline: start + self.timeout, pause: Duration::from_millis(1) }
    }

    /// The servers that the client knows of, listed or discovered.
    pub async fn servers(&self) -> Vec<ServerAddr> {
        let pool = timeout(ONE_TRY, self.client.server_pool()).await.ok().and_then(Result::ok);
        pool.into_iter().flatten().map(|server| server.addr).collect()
    }

    /// Connects to one of [`Link::servers`], and returns whether that worked. Replies on their way are lost.
    pub async fn move_to(&self, server: &ServerAddr) -> bool {
        let connections = || self.client.statistics().connects.load(Ordering::Relaxed);
        let before = connections();
        *lock(&self.destination) = Some(server.clone());
        let moved = async {
            self.client.force_reconnect().await.ok()?;
            while connections() == before {
                sleep(Duration::from_millis(10)).await;
            }
            self.client.server_pool().await.ok()?.into_iter().find(|known| known.addr == *server)
        };
        matches!(timeout(LONGEST_MOVE, moved).await, Ok(Some(known)) if known.failed_attempts == 0)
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

    /// Makes at least one attempt, even if the time is up.
    pub async fn persist<T, F>(mut self, attempt: impl Fn() -> F) -> Result<T, Trouble>
    where
        F: Future<Output = Result<T, Trouble>>,
    {
        loop {
            match attempt().await {
                Err(_) if self.pause().await => {}
                outcome => return outcome,
            }
        }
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

fn note(event: &Event, denial: &Mutex<Option<String>>, warns: bool) {
    match event {
        Event::Connected => *lock(denial) = None,
        Event::ServerError(ServerError::Other(text)) if text.to_lowercase().contains("permissions violation") => {
            *lock(denial) = Some(text.replace(char::is_control, " "));
        }
        _ => {}
    }
    if warns && matches!(event, Event::Disconnected | Event::ServerError(_) | Event::SlowConsumer(_)) {
        tracing::warn!("NATS: {event}");
    } else {
        tracing::debug!("NATS: {event}");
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
