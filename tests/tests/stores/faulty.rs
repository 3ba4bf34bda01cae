//! The contract suite catches adapters with the faults that real ones have had.

use std::sync::Arc;

use ensue::adapter::contract::{Subject, commits, indexes, locks, reads, run, searches};
use ensue::adapter::*;
use ensue::search::Key;
use ensue::stores::MemoryStore;
use ensue::{EventId, SystemId, Timestamp};

type Result<T> = std::result::Result<T, StoreError>;

/// A memory store that tampers with what it is given.
struct Faulty {
    inner: MemoryStore,
    batch: fn(&mut Batch),
    range: fn(&mut Range),
    update: fn(&mut IndexUpdate),
}

fn sound() -> Faulty {
    Faulty { inner: MemoryStore::new(), batch: |_| {}, range: |_| {}, update: |_| {} }
}

fn tampered<T: Clone>(value: &T, tamper: fn(&mut T)) -> T {
    let mut value = value.clone();
    tamper(&mut value);
    value
}

#[async_trait]
impl EventStore for Faulty {
    async fn commit(&self, batch: &Batch) -> Result<Commit> {
        self.inner.commit(&tampered(batch, self.batch)).await
    }

    async fn heads(&self, names: &[Name]) -> Result<(Position, Vec<Head>)> {
        self.inner.heads(names).await
    }

    async fn read(&self, range: &Range) -> Result<Vec<Logged>> {
        self.inner.read(&tampered(range, self.range)).await
    }

    async fn position_of(&self, event: EventId) -> Result<Option<Position>> {
        self.inner.position_of(event).await
    }

    async fn holders(&self, name: &Name) -> Result<Vec<Tenure>> {
        self.inner.holders(name).await
    }

    async fn names(&self, actor: SystemId) -> Result<Vec<Tenure>> {
        self.inner.names(actor).await
    }

    async fn command(&self, key: &CommandKey) -> Result<Option<Arc<str>>> {
        self.inner.command(key).await
    }
}

#[async_trait]
impl SearchIndex for Faulty {
    async fn index_state(&self, index: &str) -> Result<Option<IndexState>> {
        self.inner.index_state(index).await
    }

    async fn update_index(&self, update: &IndexUpdate) -> Result<bool> {
        self.inner.update_index(&tampered(update, self.update)).await
    }

    async fn search(&self, search: &Search) -> Result<(Option<IndexState>, Vec<String>)> {
        self.inner.search(search).await
    }

    async fn count(&self, search: &Search) -> Result<(Option<IndexState>, u64)> {
        self.inner.count(search).await
    }
}

/// Grants every lock at once.
#[async_trait]
impl Locks for Faulty {
    async fn lock(&self, _: &Name) -> Result<Box<dyn Lock>> {
        Ok(Box::new(sound()))
    }
}

#[async_trait]
impl Lock for Faulty {
    async fn release(self: Box<Self>) {}
}

// With the traits' defaults, and an index that knows itself to be outside the store, the wrapper itself passes.
ensue::contract_tests!(event_store, index_outside_store => async {
    Subject::new(Faulty { update: |update| update.next.live = false, ..sound() })
});

macro_rules! caught {
    ($($fault:ident: $faulty:expr => $case:path, $words:literal;)+) => {$(
        #[test]
        #[should_panic(expected = $words)]
        fn $fault() {
            run(async { Subject::new($faulty) }, |first, second| $case(first, second));
        }
    )+};
}

caught! {
    unconditional_commits: Faulty { batch: |batch| batch.expected.clear(), ..sound() }
        => commits::rival_writers_take_one_place_each, "a place was given twice";
    unchecked_command_ids: Faulty { batch: |batch| batch.unused_commands.clear(), ..sound() }
        => commits::a_command_id_is_unique_for_its_name, "was accepted";
    times_in_milliseconds: Faulty { batch: round_times, ..sound() } => commits::events_read_back_exactly, "left == right";
    pages_cut_short: Faulty { range: |range| range.limit = range.limit.min(50_000), ..sound() }
        => commits::batches_of_any_size_are_numbered_without_a_gap, "the log differs";
    an_exclusive_upper_bound: Faulty { range: |range| range.until = range.until.saturating_sub(1), ..sound() }
        => reads::every_read_agrees_with_a_random_history, "Range {";
    truncated_keys: Faulty { update: truncate_keys, ..sound() } => searches::long_keys_are_told_apart, "Search {";
    never_clearing: Faulty { update: |update| update.clear = false, ..sound() }
        => indexes::clearing_empties_one_index, "left == right";
    going_live_outside_a_store: sound() => indexes::live_is_never_granted, "live: true";
    locks_that_exclude_nobody: sound() => locks::a_dropped_wait_leaves_no_lock_held, "two hold one lock";
}

fn round_times(batch: &mut Batch) {
    for event in batch.events.iter_mut().map(Arc::make_mut) {
        event.created_at = Timestamp::from_millisecond(event.created_at.as_millisecond()).unwrap();
    }
}

fn truncate_keys(update: &mut IndexUpdate) {
    for key in update.entries.iter_mut().flat_map(|entry| &mut entry.keys) {
        *key = Key::from_bytes(key.as_bytes().iter().copied().take(2000).collect());
    }
}
