//! The optional adapters as the runtime uses them: caches are checked, and locks spare conflicts.

use ensue::Builder;
use ensue::adapter::*;
use ensue::stores::MemoryStore;
use ensue_tests::cache::Cache;

use crate::lab::counter::Counter;
use crate::support::*;

/// Snapshots go to a store that is then forgotten, so only the cache can supply one.
fn cached<C: SnapshotCache + EventCache + Clone>(cache: &C) -> impl FnOnce(Builder) -> Builder {
    move |builder| {
        let builder = builder.snapshot_cache(cache.clone()).event_cache(cache.clone());
        builder.snapshot_store(MemoryStore::default()).event_threshold::<Counter>(5)
    }
}

async fn add_and_stop(place: &Place, configure: impl FnOnce(Builder) -> Builder, amounts: &[i64]) {
    let runtime = place.start(configure).await;
    for amount in amounts {
        add(&runtime, "c", *amount).await;
    }
    runtime.shutdown().await;
}

/// The total, and the count of events that came from the store.
async fn cold_fetch(place: &Place, configure: impl FnOnce(Builder) -> Builder) -> (i64, usize) {
    let (runtime, probe) = place.probed(configure).await;
    let total = total(&runtime, "c").await;
    runtime.shutdown().await;
    (total, probe.events_read())
}

async fn a_cache_serves_a_load_only_when_it_has_every_event(place: Place) {
    let cache = Cache::default();
    add_and_stop(&place, cached(&cache), &[1; 8]).await;
    assert_eq!(cold_fetch(&place, cached(&cache)).await, (8, 0));

    add_and_stop(&place, |builder| builder, &[10]).await;
    assert_eq!(cold_fetch(&place, cached(&cache)).await, (18, 4));
    assert_eq!(cold_fetch(&place, cached(&cache)).await, (18, 0));

    cache.events.lock().unwrap().retain(|(_, version), _| *version != 7);
    assert_eq!(cold_fetch(&place, cached(&cache)).await, (18, 4));
    cache.events.lock().unwrap().values_mut().for_each(|text| *text = text.replace(":10}", ":11}"));
    assert_eq!(cold_fetch(&place, cached(&cache)).await, (18, 4));
    cache.snapshots.lock().unwrap().values_mut().for_each(|text| *text = "garbage".into());
    cache.events.lock().unwrap().clear();
    assert_eq!(cold_fetch(&place, cached(&cache)).await, (18, 9));
}

async fn a_cache_that_outlives_a_restore_is_not_believed(place: Place) {
    let (cache, lost) = (Cache::default(), MemoryStore::default());
    let (runtime, probe) = place.probed(|builder| builder).await;
    add(&runtime, "c", 1).await;
    probe.copy_to(&lost).await;
    add_and_stop(&place, |builder| cached(&cache)(builder.store(lost)), &[100; 5]).await;

    add_and_stop(&place, |builder| builder, &[1, 1]).await;
    assert_eq!(cold_fetch(&place, cached(&cache)).await, (3, 3));
}

async fn a_cache_that_hangs_only_slows_things(place: Place) {
    let cache = Cache { hangs: true, ..Cache::default() };
    add_and_stop(&place, cached(&cache), &[1; 8]).await;
    assert_eq!(cold_fetch(&place, cached(&cache)).await, (8, 8));
}

in_every_place!(
    a_cache_serves_a_load_only_when_it_has_every_event,
    a_cache_that_outlives_a_restore_is_not_believed,
    a_cache_that_hangs_only_slows_things,
);

#[cfg(feature = "servers")]
mod servers {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use ensue::stores::PostgresStore;
    use ensue_test_servers::Redis;
    use futures_util::future::{join_all, try_join_all};

    use super::*;
    use crate::lab::robot::{Robot, Run};

    /// Races 40 commands through two runtimes, and returns how often their handler ran.
    async fn race(place: &Place, locks: [impl Locks; 2]) -> usize {
        let calls = Arc::new(AtomicUsize::new(0));
        let start = |locks| {
            let script = Script::counting(&calls);
            place.start(|builder| builder.locks(locks).dependency(script))
        };
        let runtimes = join_all(locks.map(start)).await;
        try_join_all((0..40).map(|n| spawn(runtimes[n % 2].send("r", Run {})))).await.unwrap();
        assert_eq!(runtimes[0].fetch::<Robot>("r").await.unwrap().state.runs, 40);
        calls.load(SeqCst)
    }

    #[tokio::test(flavor = "multi_thread")]
    async fn with_advisory_locks_no_command_is_decided_twice() {
        let store = ensue_tests::empty_store!(postgres);
        let locks = async || PostgresStore::connect(store.url()).await.unwrap().locks();
        assert_eq!(race(&Place::at(store.url()), [locks().await, locks().await]).await, 40);
    }

    #[tokio::test(flavor = "multi_thread")]
    async fn redis_caches_and_coordinates_and_its_death_loses_nothing() {
        let (mut server, place) = (Redis::start(), Place::at("memory:"));
        let redis = ensue_redis::Redis::new(&server.url()).unwrap();
        add_and_stop(&place, cached(&redis), &[1; 8]).await;
        assert_eq!(cold_fetch(&place, cached(&redis)).await, (8, 0));
        assert_eq!(race(&place, [redis.clone(), redis.clone()]).await, 40);

        server.stop();
        add_and_stop(&place, cached(&redis), &[1]).await;
        assert_eq!(cold_fetch(&place, cached(&redis)).await, (9, 9));
        assert!(race(&place.another(), [redis.clone(), redis]).await >= 40);
    }
}
