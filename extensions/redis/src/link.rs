//! The connection to Redis, made when needed and made again when lost.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use ensue::__private::extension::lock;
use ensue::adapter::{StoreError, StoreErrorKind};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Client, ErrorKind, FromRedisValue, Pipeline, RedisError};

const TIMEOUT: Duration = Duration::from_secs(2);

/// For this long after a failure to connect, calls fail at once.
const PAUSE: Duration = Duration::from_millis(250);

/// An attempt to connect. A failure has its time.
type Attempt = Shared<BoxFuture<'static, Result<MultiplexedConnection, (StoreError, Instant)>>>;

pub(crate) struct Link {
    client: Client,
    /// The latest attempt, and how many there have been.
    latest: Mutex<(Option<Attempt>, u64)>,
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
        Ok(Self { client, latest: Mutex::default() })
    }

    pub fn address(&self) -> String {
        self.client.get_connection_info().addr().to_string()
    }

    /// Runs commands that are safe to repeat.
    pub async fn run<T: FromRedisValue>(&self, commands: &Pipeline) -> Result<T, StoreError> {
        let mut may_retry = true;
        loop {
            let (attempt, number) = self.attempt();
            let mut connection = attempt.await.map_err(|(error, _)| error)?;
            let error = match commands.query_async(&mut connection).await {
                Ok(reply) => return Ok(reply),
                Err(error) => error,
            };
            // After a failover, the server at the other end may be a replica.
            if error.is_io_error() || error.is_unrecoverable_error() || error.to_string().contains("read only") {
                let mut latest = lock(&self.latest);
                if latest.1 == number {
                    latest.0 = None;
                }
            }
            if !error.is_connection_dropped() || !std::mem::take(&mut may_retry) {
                return Err(failure(&self.address(), error));
            }
        }
    }

    fn attempt(&self) -> (Attempt, u64) {
        let (attempt, number) = &mut *lock(&self.latest);
        let is_stale = |attempt: &mut Attempt| matches!(attempt.clone().now_or_never(), Some(Err((_, failed_at))) if failed_at.elapsed() > PAUSE);
        attempt.take_if(is_stale);
        let attempt = attempt.get_or_insert_with(|| {
            *number += 1;
            self.connect()
        });
        (attempt.clone(), *number)
    }

    /// In a task of its own, since a caller may have less patience than connecting takes.
    fn connect(&self) -> Attempt {
        let (client, address) = (self.client.clone(), self.address());
        let config =
            AsyncConnectionConfig::new().set_connection_timeout(Some(TIMEOUT)).set_response_timeout(Some(TIMEOUT));
        let task = tokio::spawn(async move {
            let connection = client.get_multiplexed_async_connection_with_config(&config).await;
            connection.map_err(|error| (failure(&address, error), Instant::now()))
        });
        let stopped = |error| {
            let error = StoreError::new(StoreErrorKind::Unavailable, format!("cannot connect to Redis: {error}"));
            Err((error, Instant::now()))
        };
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
