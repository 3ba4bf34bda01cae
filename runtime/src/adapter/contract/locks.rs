//! What locks between processes do.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::future::{join_all, try_join_all};
use tokio::time::{sleep, timeout};

use super::author::account;
use super::{AWKWARD, Author, poll_times, random_text};
use crate::adapter::Locks;

type Shared = Arc<dyn Locks>;

pub async fn a_lock_has_one_holder_at_a_time(locks: Shared, other: Shared) {
    let held = Arc::new(AtomicBool::new(false));
    let rivals = [&locks, &locks, &other, &other].map(|locks| {
        let (locks, held) = (locks.clone(), held.clone());
        tokio::spawn(async move {
            for _ in 0..10 {
                let lock = locks.lock(&account("A")).await.unwrap();
                assert!(!held.swap(true, Ordering::SeqCst), "two hold one lock");
                sleep(Duration::from_millis(2)).await;
                held.store(false, Ordering::SeqCst);
                lock.release().await;
            }
        })
    });
    try_join_all(rivals).await.unwrap();
}

pub async fn many_names_are_held_at_once(locks: Shared, other: Shared) {
    let mut names: Vec<_> = (0..100).map(account).chain(AWKWARD.map(account)).collect();
    names.extend([
        Author::name("a", "b:c"),
        Author::name("a:b", "c"),
        Author::name("ab", ":c"),
        account(random_text(1, 512)),
    ]);
    for locks in [locks, other] {
        let held = try_join_all(names.iter().map(|name| locks.lock(name))).await.unwrap();
        join_all(held.into_iter().map(|lock| lock.release())).await;
    }
}

pub async fn a_dropped_lock_comes_free(locks: Shared, other: Shared) {
    drop(locks.lock(&account("A")).await.unwrap());
    other.lock(&account("A")).await.unwrap().release().await;
}

pub async fn a_dropped_wait_leaves_no_lock_held(locks: Shared, other: Shared) {
    let name = account("A");
    let lock = locks.lock(&name).await.unwrap();
    assert!(timeout(Duration::from_millis(30), other.lock(&name)).await.is_err(), "two hold one lock");
    lock.release().await;
    for polls in 1..=4 {
        locks.lock(&name).await.unwrap().release().await;
        poll_times(polls, other.lock(&name)).await;
    }
    locks.lock(&name).await.unwrap().release().await;
}
