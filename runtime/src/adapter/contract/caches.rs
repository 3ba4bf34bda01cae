//! What a cache returns while it is healthy and has room.

use std::sync::Arc;

use super::{AWKWARD, random_text};
use crate::adapter::{CachedEvent, EventCache, SnapshotCache};

pub async fn the_last_snapshot_put_is_returned(cache: Arc<dyn SnapshotCache>, other: Arc<dyn SnapshotCache>) {
    assert_eq!(cache.cached_snapshot(1.into()).await.unwrap(), None);
    cache.cache_snapshot(2.into(), "another's").await.unwrap();
    for text in AWKWARD.into_iter().chain(["", "a\0b", &random_text(1, 100_000)]) {
        cache.cache_snapshot(1.into(), text).await.unwrap();
        assert_eq!(other.cached_snapshot(1.into()).await.unwrap().as_deref(), Some(text));
    }
    assert_eq!(other.cached_snapshot(2.into()).await.unwrap().as_deref(), Some("another's"));
}

pub async fn events_come_back_in_order_of_version(cache: Arc<dyn EventCache>, other: Arc<dyn EventCache>) {
    assert_eq!(cache.cached_events(1.into(), 0).await.unwrap(), [""; 0]);
    let texts: Vec<_> = AWKWARD.into_iter().chain(["same", "same", "", "a\0b", "1:2"]).collect();
    let events: Vec<_> = (1..).zip(&texts).map(|(version, text)| CachedEvent::new(version, *text)).collect();
    for some in [&events[9..], &[], &events[..9]] {
        cache.cache_events(1.into(), some).await.unwrap();
    }
    cache.cache_events(2.into(), &[CachedEvent::new(3, "another's")]).await.unwrap();
    for after in 0..=texts.len() {
        assert_eq!(other.cached_events(1.into(), after as u64).await.unwrap(), texts[after..]);
    }
}

pub async fn an_event_replaces_the_one_with_its_version(cache: Arc<dyn EventCache>, other: Arc<dyn EventCache>) {
    let event = CachedEvent::new;
    cache.cache_events(1.into(), &[event(1, "a"), event(2, "b"), event(3, "c")]).await.unwrap();
    other.cache_events(1.into(), &[event(1, "A"), event(3, "C"), event(5, "E")]).await.unwrap();
    assert_eq!(cache.cached_events(1.into(), 0).await.unwrap(), ["A", "b", "C", "E"]);
}
