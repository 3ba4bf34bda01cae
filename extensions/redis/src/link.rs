//! The connection to Redis, made when needed and made again when lost.
//!
//! Once Redis has let a call time out, calls fail at once until a new connection gets an answer. Otherwise each would
//! wait as long, and a silent Redis would cost more than none.

use std::io;
use std::mem::take;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use ensue::__private::extension::lock;
use ensue::adapter::{StoreError, StoreErrorKind};
use futures_util::future::{BoxFuture, Shared};
use futures_util::{FutureExt, TryFutureExt};
use redis::{Client, ConnectionInfo, ErrorKind, FromRedisValue, Pipeline, RedisError};

use crate::connection::{Connection, redirect_in};

/// For this long after a failure to connect, calls fail at once.
const PAUSE: Duration = Duration::from_millis(250);

/// An attempt to connect. A failure has its time.
type Attempt = Shared<BoxFuture<'static, Result<Connection, (RedisError, Instant)>>>;

pub(crate) struct Link {
    client: Client,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    latest: Option<Attempt>,
    attempts: u64,
    /// The key of a call that timed out, until its server answers again. In a cluster, the others may never have stopped.
    silent_key: Option<String>,
    /// Where the URL's server has redirected a call, which shows that it is in a cluster.
    second_server: Option<ConnectionInfo>,
}

impl Link {
    pub fn new(url: &str) -> Result<Self, StoreError> {
        let bad_url =
            |cause| StoreError::new(StoreErrorKind::Configuration, format!("the Redis URL is not valid; {cause}"));
        if url.starts_with("rediss:") && !cfg!(feature = "tls") {
            return Err(bad_url("`rediss://` needs the `tls` feature of `ensue-redis`"));
        }
        // With two providers compiled in and none installed, the client's TLS would panic.
        #[cfg(feature = "tls")]
        #[allow(deprecated, reason = "a program that wants post-quantum key exchange installs another provider")]
        let _the_programs_own_stays =
            url.starts_with("rediss:").then(|| rustls::crypto::ring::default_provider().install_default());
        // The client's own message may quote a password.
        let client = Client::open(url).map_err(|_| bad_url("expected `redis://[:PASSWORD@]HOST[:PORT][/NUMBER]`"))?;
        Ok(Self { client, state: Mutex::default() })
    }

    pub fn address(&self) -> String {
        self.client.get_connection_info().addr().to_string()
    }

    /// Runs commands on one key that are safe to repeat.
    pub async fn run<T: FromRedisValue>(&self, key: &str, commands: &Pipeline) -> Result<T, StoreError> {
        let (mut may_retry, mut may_follow) = (true, true);
        loop {
            let (attempt, number) = self.attempt()?;
            let (error, was_connected) = match attempt.await {
                Ok(mut connection) => match connection.run(commands).await {
                    Ok(reply) => return Ok(reply),
                    Err(error) => (error, true),
                },
                Err((error, _)) => (error, false),
            };
            let redirect = redirect_in(&error, self.client.get_connection_info());
            let goes_on = match redirect {
                Some(_) => take(&mut may_follow),
                None => was_connected && error.is_connection_dropped() && take(&mut may_retry),
            };
            let mut state = lock(&self.state);
            if state.attempts == number {
                if error.is_timeout() {
                    state.silent_key = Some(key.to_owned());
                }
                // After a failover, the server at the other end may be a replica.
                let is_lost =
                    error.is_io_error() || error.is_unrecoverable_error() || error.to_string().contains("read only");
                if was_connected && (is_lost || redirect.is_some()) {
                    state.latest = None;
                }
                state.second_server = redirect.or(state.second_server.take());
            }
            if !goes_on {
                return Err(failure(&self.address(), error));
            }
        }
    }

    fn attempt(&self) -> Result<(Attempt, u64), StoreError> {
        let State { latest, attempts, silent_key, second_server } = &mut *lock(&self.state);
        let outcome = |attempt: &Attempt| attempt.clone().now_or_never();
        latest.take_if(|attempt| matches!(outcome(attempt), Some(Err((_, failed_at))) if failed_at.elapsed() > PAUSE));
        let attempt = latest.get_or_insert_with(|| {
            *attempts += 1;
            self.connect(second_server.clone(), silent_key.clone())
        });
        silent_key.take_if(|_| matches!(outcome(attempt), Some(Ok(_))));
        if silent_key.is_some() {
            let message = format!("cannot use Redis at `{}`: it has stopped answering", self.address());
            return Err(StoreError::new(StoreErrorKind::Unavailable, message));
        }
        Ok((attempt.clone(), *attempts))
    }

    /// In a task of its own, since a caller may have less patience than connecting takes.
    fn connect(&self, second_server: Option<ConnectionInfo>, silent_key: Option<String>) -> Attempt {
        let client = self.client.clone();
        let connecting = async move {
            let mut connection = Connection::open(&client, second_server).await?;
            if let Some(key) = silent_key {
                connection.probe(&key).await?;
            }
            Ok(connection)
        };
        let task = tokio::spawn(connecting.map_err(|error| (error, Instant::now())));
        let stopped = |error| Err((io::Error::other(error).into(), Instant::now()));
        task.map(move |outcome| outcome.unwrap_or_else(stopped)).boxed().shared()
    }
}

fn failure(address: &str, error: RedisError) -> StoreError {
    let kind = match error.kind() {
        ErrorKind::AuthenticationFailed | ErrorKind::InvalidClientConfig => StoreErrorKind::Configuration,
        _ => StoreErrorKind::Unavailable,
    };
    StoreError::new(kind, format!("cannot use Redis at `{address}`: {error}")).with_source(error)
}
