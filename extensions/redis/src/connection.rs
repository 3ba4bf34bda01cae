//! One connection, to a single server or to a Redis Cluster. Every wait on it has a deadline.

use std::io;
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::{
    AsyncConnectionConfig, Client, ConnectionAddr, ConnectionInfo, FromRedisValue, Pipeline, RedisError, RedisResult,
    pipe,
};

const TIMEOUT: Duration = Duration::from_secs(2);
/// Enough to follow a key that moves, and too few to keep a command waiting for a cluster that is down.
const RETRIES: u32 = 3;
const PAUSE_BETWEEN_RETRIES_MS: u64 = 10;

#[derive(Clone)]
pub(crate) enum Connection {
    Single(MultiplexedConnection),
    Cluster(ClusterConnection),
}

impl Connection {
    /// With a second server, both are taken for members of a cluster, and either will do to find the rest.
    pub async fn open(client: &Client, second: Option<ConnectionInfo>) -> RedisResult<Self> {
        Ok(match second {
            None => {
                let config = AsyncConnectionConfig::new()
                    .set_connection_timeout(Some(TIMEOUT))
                    .set_response_timeout(Some(TIMEOUT));
                Self::Single(client.get_multiplexed_async_connection_with_config(&config).await?)
            }
            Some(second) => {
                let cluster = ClusterClient::builder([client.get_connection_info().clone(), second])
                    .connection_timeout(TIMEOUT)
                    .response_timeout(TIMEOUT)
                    .retries(RETRIES)
                    .min_retry_wait(1)
                    .max_retry_wait(PAUSE_BETWEEN_RETRIES_MS)
                    .build()?;
                Self::Cluster(within(5 * TIMEOUT, cluster.get_async_connection()).await?)
            }
        })
    }

    pub async fn run<T: FromRedisValue>(&mut self, commands: &Pipeline) -> RedisResult<T> {
        match self {
            Self::Single(connection) => commands.query_async(connection).await,
            Self::Cluster(connection) => within(TIMEOUT, commands.query_async(connection)).await,
        }
    }

    /// Fails unless the server that has a key answers. Any answer will do, even an error.
    pub async fn probe(&mut self, key: &str) -> RedisResult<()> {
        match self.run::<()>(pipe().exists(key)).await {
            Err(error) if error.code().is_none() => Err(error),
            _ => Ok(()),
        }
    }
}

/// The server that a member of a cluster has sent a command on to, with the settings of the URL.
pub(crate) fn redirect_in(error: &RedisError, from: &ConnectionInfo) -> Option<ConnectionInfo> {
    let replies = error.clone().into_server_errors()?;
    let (_, redirect) = replies.iter().find(|(_, reply)| matches!(reply.code(), "MOVED" | "ASK"))?;
    // It reads `SLOT HOST:PORT`, and an empty host means the same one.
    let (new_host, new_port) = redirect.details()?.split_once(' ')?.1.rsplit_once(':')?;
    let mut address = from.addr().clone();
    let (ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. }) = &mut address else {
        return None;
    };
    *port = new_port.parse().ok()?;
    if !new_host.is_empty() {
        new_host.clone_into(host);
    }
    Some(from.clone().set_addr(address))
}

async fn within<T>(time: Duration, work: impl Future<Output = RedisResult<T>>) -> RedisResult<T> {
    tokio::time::timeout(time, work).await.map_err(io::Error::from)?
}
