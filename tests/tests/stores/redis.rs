//! What is particular to Redis.

use std::time::Duration;

use ensue::adapter::{CachedEvent, EventCache, Locks, SnapshotCache, StoreErrorKind};
use ensue_redis::Redis;
use ensue_test_servers::Proxy;
use futures_util::FutureExt;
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

#[tokio::test]
async fn a_silent_server_is_waited_for_only_once() {
    let server = ensue_test_servers::Redis::shared();
    let link = Proxy::to(server.port());
    let url = server.url().replace(&format!("1:{}", server.port()), &format!("1:{}", link.port()));
    let (redis, name) = (Redis::new(&url).unwrap().prefix(&server.unused_prefix()), account("A"));
    let held = redis.lock(&account("B")).await.unwrap();

    link.cut();
    assert_eq!(redis.lock(&name).await.map(drop).unwrap_err().kind(), StoreErrorKind::Unavailable);
    assert!(held.release().now_or_never().is_some());
    // Long enough for an attempt to connect again to fail too.
    for _ in 0..30 {
        let refusal = redis.lock(&name).now_or_never().expect("the lock waits").map(drop).unwrap_err();
        assert_error(&refusal, StoreErrorKind::Unavailable, "127.0.0.1");
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    link.mend();
    eventually(async || redis.lock(&name).await.is_ok()).await;
}

#[tokio::test]
async fn a_cluster_is_used_through_any_one_of_its_servers() {
    let servers = ensue_test_servers::Redis::cluster();
    let connect = |server: usize| Redis::new(&servers[server].url()).unwrap().lock_expiry(Duration::MAX);
    // Each meets its first redirect in another kind of call.
    let [of_snapshots, of_events, of_locks] = [0, 1, 2].map(connect);
    for actor in 0..20_u128 {
        of_snapshots.cache_snapshot(actor.into(), "state").await.unwrap();
        of_events.cache_events(actor.into(), &events(1..3)).await.unwrap();
        of_locks.lock(&account(&actor.to_string())).await.unwrap().release().await;
    }
    for actor in 0..20_u128 {
        assert_eq!(of_events.cached_snapshot(actor.into()).await.unwrap().unwrap(), "state");
        assert_eq!(of_locks.cached_events(actor.into(), 0).await.unwrap(), ["1", "2"]);
    }
    assert!(servers.iter().all(|server| server.ask("DBSIZE") != "0"));

    let held = of_locks.lock(&account("A")).await.unwrap();
    assert!(timeout(Duration::from_millis(100), of_events.lock(&account("A"))).await.is_err());
    held.release().await;
    of_events.lock(&account("A")).await.unwrap();
}

#[tokio::test]
async fn a_silent_server_of_a_cluster_is_waited_for_only_once() {
    let servers = ensue_test_servers::Redis::cluster();
    let redis = Redis::new(&servers[0].url()).unwrap();
    let lock_on_every_server = async || {
        for id in 0..20 {
            redis.lock(&account(&id.to_string())).await?.release().await;
        }
        Ok::<_, ensue::adapter::StoreError>(())
    };
    lock_on_every_server().await.unwrap();

    assert_eq!(servers[2].ask("CLIENT PAUSE 600000 ALL"), "OK");
    assert_eq!(lock_on_every_server().await.unwrap_err().kind(), StoreErrorKind::Unavailable);
    // Long enough for attempts to connect again to reach the other two.
    for _ in 0..80 {
        lock_on_every_server().now_or_never().expect("a lock waits").unwrap_err();
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}
