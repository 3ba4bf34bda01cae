//! Redis as Ensue's snapshot cache, event cache and locks.
//!
//! Nothing depends on Redis for correctness: while it is down, an application is only slower.
//!
//! ```
//! # async fn start() -> Result<(), Box<dyn std::error::Error>> {
//! let redis = ensue_redis::Redis::new("redis://127.0.0.1")?.prefix("bank:");
//! let builder = ensue::Runtime::builder().snapshot_cache(redis.clone()).event_cache(redis.clone()).locks(redis);
//! # Ok(())
//! # }
//! ```

mod caches;
mod connection;
mod link;
mod locks;

use std::fmt::{self, Debug};
use std::sync::Arc;
use std::time::Duration;

use ensue::adapter::StoreError;

use crate::link::Link;

/// Both caches and the locks, on one connection that clones share.
#[derive(Clone)]
#[must_use]
pub struct Redis {
    link: Arc<Link>,
    prefix: Arc<str>,
    cache_expiry: Duration,
    events_per_actor: u16,
    lock_expiry: Duration,
}

impl Redis {
    /// Takes a `redis://` URL, or with the feature `tls` a `rediss://` one.
    ///
    /// Only a bad URL is an error. It connects when first used, and again whenever the connection is lost. For a Redis
    /// Cluster, give any one of its servers.
    pub fn new(url: &str) -> Result<Self, StoreError> {
        Ok(Self {
            link: Arc::new(Link::new(url)?),
            prefix: "ensue:".into(),
            cache_expiry: Duration::from_secs(3600),
            events_per_actor: 256,
            lock_expiry: Duration::from_secs(5),
        })
    }

    /// What every key starts with. Give each store its own. The default is `ensue:`.
    pub fn prefix(self, prefix: &str) -> Self {
        Self { prefix: prefix.into(), ..self }
    }

    /// How long an actor's snapshot and events stay after their last write. The default is an hour.
    pub fn cache_expiry(self, expiry: Duration) -> Self {
        Self { cache_expiry: expiry, ..self }
    }

    /// How many of an actor's latest events to keep. The default is 256.
    pub fn events_per_actor(self, count: u16) -> Self {
        Self { events_per_actor: count, ..self }
    }

    /// How long a lock lasts if it is not released, as when its process dies. The default is 5 seconds.
    pub fn lock_expiry(self, expiry: Duration) -> Self {
        Self { lock_expiry: expiry, ..self }
    }
}

impl Debug for Redis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Redis")
            .field("address", &self.link.address())
            .field("prefix", &self.prefix)
            .finish_non_exhaustive()
    }
}

/// An expiry as Redis takes it: above zero, and small enough to add to the time.
fn milliseconds(expiry: Duration) -> u64 {
    expiry.as_millis().clamp(1, 1 << 52) as u64
}
