//! Locks with an expiry. Each holds a random token, so that a holder that was too slow cannot free its successor's.

use std::sync::Arc;
use std::time::Duration;

use ensue::adapter::{Lock, Locks, Name, StoreError, async_trait};
use redis::{Pipeline, pipe};
use tokio::runtime::Handle;

use crate::link::Link;
use crate::{Redis, milliseconds};

/// It also answers 1 to its own holder, so that it is safe to repeat.
const ACQUIRE: &str = "redis.call('SET', KEYS[1], ARGV[1], 'NX', 'PX', ARGV[2]) \
    return redis.call('GET', KEYS[1]) == ARGV[1] and 1 or 0";
const RELEASE: &str = "return redis.call('GET', KEYS[1]) == ARGV[1] and redis.call('DEL', KEYS[1]) or 0";

const LONGEST_PAUSE_MS: u64 = 16;

/// A lock that is held, or may be: it exists before the request goes out, so that a dropped wait frees it too.
struct Claim {
    link: Arc<Link>,
    key: String,
    release: Option<Pipeline>,
}

#[async_trait]
impl Locks for Redis {
    async fn lock(&self, name: &Name) -> Result<Box<dyn Lock>, StoreError> {
        let key = format!("{}lock:{}:{}:{}", self.prefix, name.actor.len(), name.actor, name.id);
        let token = format!("{}-{:x}", std::process::id(), fastrand::u128(..));
        let script = |source| {
            let mut commands = pipe();
            commands.cmd("EVAL").arg(source).arg(1).arg(&key).arg(&token).arg(milliseconds(self.lock_expiry));
            commands
        };
        let (acquire, release) = (script(ACQUIRE), Some(script(RELEASE)));
        let claim = Claim { link: self.link.clone(), key, release };
        let mut pause_ms = 1;
        while let (false,) = self.link.run(&claim.key, &acquire).await? {
            tokio::time::sleep(Duration::from_millis(fastrand::u64(1..=pause_ms))).await;
            pause_ms = LONGEST_PAUSE_MS.min(pause_ms * 2);
        }
        Ok(Box::new(claim))
    }
}

// A release that fails leaves the lock to expire.
#[async_trait]
impl Lock for Claim {
    async fn release(mut self: Box<Self>) {
        if let Some(release) = &self.release {
            let _ = self.link.run::<()>(&self.key, release).await;
        }
        self.release = None;
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if let (Some(release), Ok(runtime)) = (self.release.take(), Handle::try_current()) {
            let (link, key) = (self.link.clone(), std::mem::take(&mut self.key));
            runtime.spawn(async move { link.run::<()>(&key, &release).await });
        }
    }
}
