//! What is particular to Redis.

use std::time::Duration;

use ensue::adapter::{CachedEvent, EventCache, Locks, SnapshotCache, StoreErrorKind};
use ensue_redis::Redis;
use tokio::time::timeout;

use crate::support::{account, assert_error, eventually};

fn unused() -> Redis {
    let server = ensue_test_servers::Redis::shared();
    Redis::new(&server.url()).unwrap().prefix(&server.unused_prefix())
}

fn events(versions: std::ops::Range<u64>) -> Vec<CachedEvent> {
    versions.map(|version| CachedEvent::new(version, version.to_string())).collect()
}

#[tokio::test]
async fn a_bad_url_or_password_is_named_but_not_quoted() {
    for url in ["", "http://:secret@127.0.0.1", "redis://:secret@127.0.0.1/one", "redis://:secret/@127.0.0.1"] {
        let error = Redis::new(url).unwrap_err();
        assert_error(&error, StoreErrorKind::Configuration, "the Redis URL is not valid");
        assert!(!format!("{error:?}").contains("secret"));
    }
    let redis = Redis::new(&ensue_test_servers::Redis::shared().url().replace("//:", "//:secret")).unwrap();
    let error = redis.cached_snapshot(1.into()).await.unwrap_err();
    assert_error(&error, StoreErrorKind::Configuration, "127.0.0.1");
    assert!(!format!("{error:?} {redis:?}").contains("secret"));
}

#[tokio::test]
async fn it_starts_without_a_server_and_follows_one_that_comes_and_goes() {
    let mut server = ensue_test_servers::Redis::start();
    server.stop();
    let redis = Redis::new(&server.url()).unwrap();
    assert_error(&redis.cached_snapshot(1.into()).await.unwrap_err(), StoreErrorKind::Unavailable, "refused");
    assert_eq!(redis.lock(&account("A")).await.map(drop).unwrap_err().kind(), StoreErrorKind::Unavailable);

    server.resume();
    eventually(async || redis.cache_snapshot(1.into(), "state").await.is_ok()).await;
    server.stop();
    server.resume();
    assert_eq!(redis.cached_snapshot(1.into()).await.unwrap(), None);
}

#[tokio::test]
async fn only_the_latest_events_are_kept() {
    let redis = unused().events_per_actor(3);
    for (versions, kept) in [(1..11, ["8", "9", "10"]), (11..12, ["9", "10", "11"]), (1..3, ["9", "10", "11"])] {
        redis.cache_events(1.into(), &events(versions)).await.unwrap();
        assert_eq!(redis.cached_events(1.into(), 0).await.unwrap(), kept);
    }
}

#[tokio::test]
async fn cached_data_expires() {
    let redis = unused().cache_expiry(Duration::from_millis(30));
    redis.cache_snapshot(1.into(), "state").await.unwrap();
    redis.cache_events(1.into(), &events(1..3)).await.unwrap();
    eventually(async || redis.cached_snapshot(1.into()).await.unwrap().is_none()).await;
    eventually(async || redis.cached_events(1.into(), 0).await.unwrap().is_empty()).await;
}

#[tokio::test]
async fn prefixes_keep_stores_apart() {
    let (one, another) = (unused().lock_expiry(Duration::MAX), unused());
    one.cache_snapshot(1.into(), "state").await.unwrap();
    one.cache_events(1.into(), &events(1..3)).await.unwrap();
    let _held = one.lock(&account("A")).await.unwrap();
    assert_eq!(another.cached_snapshot(1.into()).await.unwrap(), None);
    assert_eq!(another.cached_events(1.into(), 0).await.unwrap(), [""; 0]);
    timeout(Duration::from_secs(60), another.lock(&account("A"))).await.unwrap().unwrap();
}

#[tokio::test]
async fn an_expired_lock_cannot_free_its_successor() {
    let (redis, name) = (unused().lock_expiry(Duration::MAX), account("A"));
    let expired = redis.clone().lock_expiry(Duration::from_millis(20)).lock(&name).await.unwrap();
    let successor = redis.lock(&name).await.unwrap();
    expired.release().await;
    assert!(timeout(Duration::from_millis(100), redis.lock(&name)).await.is_err());
    successor.release().await;
    redis.lock(&name).await.unwrap();
}
