//! The store at an address, with standbys that can fall behind and take its place.

use std::sync::{Arc, Mutex};

use ensue::adapter::Store;
use ensue::stores::MemoryStore;

#[derive(Clone)]
pub struct Address(Arc<Mutex<Servers>>);

struct Servers {
    primary: Arc<dyn Store>,
    /// They all hold the same.
    standbys: Vec<Arc<dyn Store>>,
    are_following: bool,
}

impl Address {
    pub fn of(primary: Arc<dyn Store>) -> Self {
        Self(Arc::new(Mutex::new(Servers { primary, standbys: Vec::new(), are_following: true })))
    }

    pub fn with_standbys(count: usize) -> Self {
        let address = Self::of(Arc::new(MemoryStore::new()));
        address.0.lock().unwrap().standbys.extend((0..count).map(|_| Arc::new(MemoryStore::new()) as Arc<dyn Store>));
        address
    }

    pub fn primary(&self) -> Arc<dyn Store> {
        Arc::clone(&self.0.lock().unwrap().primary)
    }

    pub fn is_primary(&self, store: &Arc<dyn Store>) -> bool {
        Arc::ptr_eq(store, &self.primary())
    }

    /// Writes to a store and, if that is still the primary, to the standbys that follow it.
    pub async fn write<F: Future>(&self, store: Arc<dyn Store>, write: impl Fn(Arc<dyn Store>) -> F) -> F::Output {
        let is_copied = self.is_primary(&store) && self.0.lock().unwrap().are_following;
        let standbys = self.0.lock().unwrap().standbys.clone();
        for standby in standbys.into_iter().filter(|_| is_copied) {
            write(standby).await;
        }
        write(store).await
    }

    /// Whatever is written from now until the next failover is lost in it.
    pub fn stop_standbys(&self) {
        self.0.lock().unwrap().are_following = false;
    }

    pub fn fail_over(&self) {
        let servers = &mut *self.0.lock().unwrap();
        (servers.primary, servers.are_following) = (servers.standbys.pop().unwrap(), true);
    }
}
