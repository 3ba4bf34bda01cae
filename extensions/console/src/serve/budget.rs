//! The memory that all pages may hold between being read and being taken by their clients.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A page of up to this size is not counted, so that clients with large pages cannot shut the others out.
const FREE_BYTES: usize = 64 << 10;
/// The budget for pages' first items. An item that is larger still is served while no other page is counted.
const BYTES: usize = 64 << 20;
/// Further items stop sooner, since a page can end early and cannot be empty.
const FURTHER_ITEMS_BYTES: usize = BYTES / 2;

/// The bytes that are taken.
#[derive(Default)]
pub(super) struct Budget(Arc<AtomicUsize>);

/// One page's part of the budget, which is given back when this is dropped.
pub(super) struct Share {
    taken: Arc<AtomicUsize>,
    bytes: usize,
}

impl Budget {
    pub(super) fn share(&self) -> Share {
        Share { taken: Arc::clone(&self.0), bytes: 0 }
    }
}

impl Share {
    /// Makes room for an item, and says whether there was any.
    pub(super) fn grow(&mut self, item: usize) -> bool {
        let more = counted(self.bytes + item) - counted(self.bytes);
        let most = if self.bytes == 0 { BYTES } else { FURTHER_ITEMS_BYTES };
        let take = |taken: usize| (more == 0 || taken == 0 || taken + more <= most).then_some(taken + more);
        let has_room = self.taken.fetch_update(Relaxed, Relaxed, take).is_ok();
        if has_room {
            self.bytes += item;
        }
        has_room
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.taken.fetch_sub(counted(self.bytes), Relaxed);
    }
}

fn counted(bytes: usize) -> usize {
    bytes.saturating_sub(FREE_BYTES)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spent_budget_still_serves_small_pages_and_comes_back() {
        let budget = Budget::default();
        let mut huge = budget.share();
        assert!(huge.grow(2 * BYTES) && !huge.grow(1));
        assert!(budget.share().grow(FREE_BYTES) && !budget.share().grow(FREE_BYTES + 1));
        drop(huge);
        assert_eq!(budget.0.load(Relaxed), 0);
    }
}
