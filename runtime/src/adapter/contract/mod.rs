//! The tests that every adapter must pass. [`contract_tests!`](crate::contract_tests) adds them to your crate.

#![expect(clippy::unwrap_used, clippy::panic, reason = "these are tests, which fail by panicking")]

#[doc(hidden)]
pub mod archives;
mod author;
#[doc(hidden)]
pub mod caches;
#[doc(hidden)]
pub mod checkpoints;
#[doc(hidden)]
pub mod commits;
#[doc(hidden)]
pub mod indexes;
#[doc(hidden)]
pub mod locks;
#[doc(hidden)]
pub mod reads;
#[doc(hidden)]
pub mod searches;
#[doc(hidden)]
pub mod snapshots;

use std::any::Any;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

pub use author::Author;

/// Text that an adapter might mangle, or mistake for its own syntax. None of it holds U+0000.
const AWKWARD: [&str; 12] =
    ["'; DROP TABLE x; --", "\"", "\\", "a\r\nb\t", "%_*?[", "{$1,NULL}", "é", "e\u{301}", "É", "🦀", " a ", "007"];

/// An empty adapter for one test.
#[must_use]
pub struct Subject<A: ?Sized> {
    first: Arc<A>,
    second: Arc<A>,
    kept: Vec<Box<dyn Any>>,
}

impl<A> Subject<A> {
    /// Tests one adapter, which also plays the part of other processes.
    pub fn new(adapter: A) -> Self {
        let adapter = Arc::new(adapter);
        Self::shared(adapter.clone(), adapter)
    }

    /// Tests two adapters on the same storage, opened apart as two processes would.
    pub fn pair(first: A, second: A) -> Self {
        Self::shared(Arc::new(first), Arc::new(second))
    }
}

impl<A: ?Sized> Subject<A> {
    /// Like [`Subject::pair`], for adapters that come in an `Arc`, as a cluster's partitions do.
    pub fn shared(first: Arc<A>, second: Arc<A>) -> Self {
        Self { first, second, kept: Vec::new() }
    }

    /// Keeps something, such as a temporary folder, until the test ends.
    pub fn keeping(mut self, guard: impl Any) -> Self {
        self.kept.push(Box::new(guard));
        self
    }
}

/// Runs one case, and fails it if it hangs.
#[doc(hidden)]
pub fn run<A: ?Sized, F: Future>(subject: impl Future<Output = Subject<A>>, case: impl FnOnce(Arc<A>, Arc<A>) -> F) {
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap();
    runtime.block_on(async {
        let Subject { first, second, kept: _kept } = subject.await;
        if tokio::time::timeout(Duration::from_secs(300), case(first, second)).await.is_err() {
            panic!("the adapter hung");
        }
    });
}

/// Drops a future once it has been polled a number of times, unless it finishes first.
async fn poll_times<F: Future>(mut polls: usize, future: F) -> Option<F::Output> {
    let mut future = pin!(future);
    std::future::poll_fn(|context| {
        polls = polls.saturating_sub(1);
        match future.as_mut().poll(context) {
            Poll::Pending if polls == 0 => Poll::Ready(None),
            outcome => outcome.map(Some),
        }
    })
    .await
}

/// Text that does not compress, so that a database cannot shrink it to fit under a size limit.
fn random_text(seed: u64, bytes: usize) -> String {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..bytes).map(|_| random.alphanumeric()).collect()
}

/// Makes a module of tests for each named part of the adapter contract.
///
/// The expression is a future that yields an empty [`Subject`](crate::adapter::contract::Subject). Each test evaluates
/// it once, inside a Tokio runtime of its own.
///
/// ```
/// use ensue::adapter::contract::Subject;
/// use ensue::stores::MemoryStore;
///
/// ensue::contract_tests!(event_store, snapshot_store => async { Subject::new(MemoryStore::new()) });
/// ```
///
/// | Part | For |
/// |---|---|
/// | `event_store` | an [`EventStore`](crate::adapter::EventStore) |
/// | `checkpoints` | one that also keeps checkpoints |
/// | `checkpoint_transactions` | one that lends their transactions to projections |
/// | `erasure` | one that can [`erase`](crate::adapter::EventStore::erase), for a replica's retention |
/// | `snapshot_store` | a [`SnapshotStore`](crate::adapter::SnapshotStore) |
/// | `event_packs` | one that also keeps packs |
/// | `search_index` | any [`SearchIndex`](crate::adapter::SearchIndex) |
/// | `index_inside_store` | one that is part of a [`Store`](crate::adapter::Store) |
/// | `index_outside_store` | one that is not |
/// | `archive` | a [`Store`](crate::adapter::Store) that can be exported, imported and verified |
/// | `snapshot_cache` | a [`SnapshotCache`](crate::adapter::SnapshotCache) |
/// | `event_cache` | an [`EventCache`](crate::adapter::EventCache) with room for 20 events of an actor |
/// | `locks` | [`Locks`](crate::adapter::Locks) |
#[macro_export]
macro_rules! contract_tests {
    ($($part:ident),+ => $subject:expr) => {$(
        #[cfg(test)]
        mod $part {
            #[allow(unused_imports, reason = "the subject may name nothing from outside")]
            use super::*;

            $crate::contract_tests!(@$part $subject);
        }
    )+};
    (@event_store $subject:expr) => {
        $crate::contract_tests!(@cases $subject, commits:
            an_empty_store_holds_nothing
            events_read_back_exactly
            batches_of_any_size_are_numbered_without_a_gap
            a_conflict_lists_every_cause_and_writes_nothing
            a_head_is_compared_by_event_id_and_holder
            a_read_only_batch_is_checked_too
            a_vouched_head_is_checked_once_the_log_has_moved
            an_expected_length_is_a_condition
            a_command_id_is_unique_for_its_name
            a_rename_moves_the_head_and_keeps_the_stream
            a_name_may_change_hands_within_a_batch
            a_name_may_be_taken_without_an_event
            rival_writers_take_one_place_each
            a_turn_stops_neither_its_holder_nor_reads
        );
        $crate::contract_tests!(@cases $subject, reads:
            every_read_agrees_with_a_random_history
            reads_made_at_once_each_get_their_own_answer
            a_read_that_is_left_unpolled_holds_up_no_other
            readers_see_whole_batches
            dropped_reads_leave_the_store_usable
            a_waiter_wakes_when_the_log_grows
            closing_loses_nothing
        );
    };
    (@checkpoints $subject:expr) => {
        $crate::contract_tests!(@cases $subject, checkpoints:
            a_checkpoint_is_saved_only_over_the_revision_before
            one_of_rival_saves_wins
        );
    };
    (@checkpoint_transactions $subject:expr) => {
        $crate::contract_tests!(@cases $subject, checkpoints: a_transaction_counts_only_once_it_commits);
    };
    (@erasure $subject:expr) => {
        $crate::contract_tests!(@cases $subject, reads: erased_events_leave_the_others_in_place);
    };
    (@snapshot_store $subject:expr) => {
        $crate::contract_tests!(@cases $subject, snapshots:
            snapshots_read_back_exactly
            a_snapshot_replaces_the_one_in_its_slot
            removal_takes_only_the_named_slots
        );
    };
    (@event_packs $subject:expr) => {
        $crate::contract_tests!(@cases $subject, snapshots: packs_are_kept_by_vector_and_chosen_by_version);
    };
    (@search_index $subject:expr) => {
        $crate::contract_tests!(@cases $subject, indexes:
            an_update_needs_the_expected_state
            an_entry_replaces_the_keys_of_its_field
            clearing_empties_one_index
            one_of_rival_updates_wins
            a_dropped_update_is_whole_or_absent
            a_search_returns_the_state_that_it_read
        );
        $crate::contract_tests!(@cases $subject, searches:
            random_searches_agree_with_their_definition
            searches_of_a_large_index_agree_too
            ids_and_keys_sort_by_bytes
            long_keys_are_told_apart
            numbers_compare_exactly
            a_search_may_be_as_large_as_the_limits
        );
    };
    (@index_inside_store $subject:expr) => {
        $crate::contract_tests!(@cases $subject, indexes:
            live_is_granted_only_at_the_end_of_the_log
            commits_write_to_a_live_index_only
            another_fingerprint_leaves_an_index_behind
            going_live_never_misses_a_commit
        );
    };
    (@index_outside_store $subject:expr) => {
        $crate::contract_tests!(@cases $subject, indexes: live_is_never_granted);
    };
    (@archive $subject:expr) => {
        $crate::contract_tests!(@cases $subject, archives:
            lists_are_in_order_of_bytes
            restored_rows_are_as_committed_ones
            a_restore_needs_its_length_and_revision
            entries_are_listed_by_id
        );
    };
    (@snapshot_cache $subject:expr) => {
        $crate::contract_tests!(@cases $subject, caches: the_last_snapshot_put_is_returned);
    };
    (@event_cache $subject:expr) => {
        $crate::contract_tests!(@cases $subject, caches:
            events_come_back_in_order_of_version
            an_event_replaces_the_one_with_its_version
        );
    };
    (@locks $subject:expr) => {
        $crate::contract_tests!(@cases $subject, locks:
            a_lock_has_one_holder_at_a_time
            many_names_are_held_at_once
            a_dropped_lock_comes_free
            a_dropped_wait_leaves_no_lock_held
        );
    };
    (@cases $subject:expr, $file:ident: $($case:ident)+) => {$(
        #[test]
        fn $case() {
            $crate::adapter::contract::run(async { $subject.await }, |first, second| {
                $crate::adapter::contract::$file::$case(first, second)
            });
        }
    )+};
}
