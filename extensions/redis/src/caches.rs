//! The two caches. A snapshot is a string, and an actor's events are a sorted set scored by version.

use ensue::SystemId;
use ensue::adapter::{CachedEvent, EventCache, SnapshotCache, StoreError, async_trait};
use redis::pipe;

use crate::{Redis, milliseconds};

impl Redis {
    fn key(&self, kind: &str, actor: SystemId) -> String {
        format!("{}{kind}:{actor}", self.prefix)
    }
}

#[async_trait]
impl SnapshotCache for Redis {
    async fn cached_snapshot(&self, actor: SystemId) -> Result<Option<String>, StoreError> {
        let key = self.key("snapshot", actor);
        self.link.run(&key, pipe().get(&key)).await.map(|(snapshot,)| snapshot)
    }

    async fn cache_snapshot(&self, actor: SystemId, snapshot: &str) -> Result<(), StoreError> {
        let key = self.key("snapshot", actor);
        self.link.run(&key, pipe().pset_ex(&key, snapshot, milliseconds(self.cache_expiry))).await
    }
}

#[async_trait]
impl EventCache for Redis {
    async fn cached_events(&self, actor: SystemId, after_version: u64) -> Result<Vec<String>, StoreError> {
        let (key, above) = (self.key("events", actor), format!("({after_version}"));
        let (members,): (Vec<String>,) = self.link.run(&key, pipe().zrangebyscore(&key, above, "+inf")).await?;
        Ok(members.iter().filter_map(|member| Some(member.split_once(':')?.1.to_owned())).collect())
    }

    async fn cache_events(&self, actor: SystemId, events: &[CachedEvent]) -> Result<(), StoreError> {
        let (key, kept) = (self.key("events", actor), self.events_per_actor);
        let mut events: Vec<_> = events.iter().collect();
        events.sort_by_key(|event| event.version);

        let mut commands = pipe();
        commands.atomic();
        for CachedEvent { version, text, .. } in &events[events.len().saturating_sub(kept.into())..] {
            // The version in front keeps equal texts apart, since a set would merge them.
            commands.zrembyscore(&key, version, version).zadd(&key, format!("{version}:{text}"), version);
        }
        commands
            .zremrangebyrank(&key, 0, -1 - kept as isize)
            .pexpire(&key, milliseconds(self.cache_expiry).cast_signed());
        self.link.run(&key, &commands).await
    }
}
